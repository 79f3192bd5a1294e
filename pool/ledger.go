package pool

import "sync/atomic"

// Account is who a prefetched page is charged to.
type Account uint16

// Accounts is the number of accounts.
const Accounts = 1024

// Outcome is what became of an account's bytes. Each fetched byte ends as used
// or wasted; the difference is still waiting to be read.
type Outcome struct {
	Fetched, Used, Wasted int64
}

type accountTotals struct {
	fetched, used, wasted atomic.Int64
}

// Outcome returns the totals of an account.
func (p *Pool) Outcome(account Account) Outcome {
	totals := &p.ledger[account]
	// Fetched is raised first and read last, so it is never below the others' sum.
	outcome := Outcome{Used: totals.used.Load(), Wasted: totals.wasted.Load()}
	outcome.Fetched = totals.fetched.Load()
	return outcome
}

type fate bool

const (
	used   fate = true
	wasted fate = false
)

// settleLocked closes the books on those of a block's pages that are unread.
func (f *File) settleLocked(b *block, pages pageMask, as fate) {
	if pages &= b.unread; pages == 0 {
		return
	}
	b.unread &^= pages
	for i := range pages.each {
		totals := &f.pool.ledger[f.pool.arena.info[b.frames[i]].account]
		if bytes := f.pageBytesLocked(b.firstPage() + i); as == used {
			totals.used.Add(bytes)
		} else {
			totals.wasted.Add(bytes)
		}
	}
	b.shelf.pages.Add(-pages.count())
}
