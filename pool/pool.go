// Package pool holds a bounded amount of file data in memory.
//
// Bytes are held and accounted in pages, and evicted in blocks of up to 32
// neighbouring pages. A fetch first claims its pages, which reserves their
// memory and lets other readers wait for it; it publishes them only where the
// file has not changed meanwhile. A read leases pages, which keeps their memory
// from reuse until the reply has been sent.
//
// Locks are taken in the order File.mu, Pool.mu, arena.mu. A hit takes only the first.
package pool

import (
	"fmt"
	"sync"
	"time"

	"github.com/prefetchfs/prefetchfs/monitor"
)

const (
	pageSize = monitor.PageSize
	// MinCapacity holds one request of the largest size that FUSE sends.
	MinCapacity = 1 << 20
	maxCapacity = 1 << 43 // frame numbers have 32 bits
)

// Pool is a bounded cache of pages. It is safe for concurrent use.
type Pool struct {
	arena  *arena
	keeper *keeper
	ledger [Accounts]accountTotals
	// Unread guesses are on one of two shelves, so that preloads never take the room of readahead.
	soon, later shelf

	mu       sync.Mutex
	segments [Classes]segment
	passing  blockList // of all classes
	turn     uint64    // counts the blocks that have joined a list
	ghosts   ghosts
}

// New returns a pool that never holds more than capacity bytes.
func New(capacity int64) (*Pool, error) {
	if err := checkCapacity(capacity, maxCapacity); err != nil {
		return nil, err
	}
	arena, err := newArena(capacity / pageSize)
	if err != nil {
		return nil, err
	}
	p := &Pool{arena: arena, ghosts: newGhosts(capacity)}
	p.keeper, err = newKeeper(capacity, p.demote)
	return p, err
}

func checkCapacity(capacity, most int64) error {
	if capacity < MinCapacity {
		return fmt.Errorf("a pool size of %d bytes is too small: the least is 1 MiB", capacity)
	}
	if capacity > most {
		return fmt.Errorf("a pool size of %d bytes is too large: the most is %d", capacity, most)
	}
	return nil
}

// Close stops the pool's background work. Its memory stays mapped, since a
// fetch from a hung store may yet write to it.
func (p *Pool) Close() { p.keeper.close() }

// Resize changes the capacity. Pages on loan or in flight leave when they return.
func (p *Pool) Resize(capacity int64) error {
	if err := checkCapacity(capacity, int64(len(p.arena.info)-1)*pageSize); err != nil {
		return err
	}
	shrinks := capacity < p.Usage().Capacity
	p.arena.limit.Store(capacity / pageSize)
	p.keeper.resize(capacity)
	if shrinks {
		p.shrink()
	}
	return nil
}

func (p *Pool) shrink() {
	for p.arena.inUse.Load() > p.arena.limit.Load() {
		if !p.evictOne(anyClass) && !p.writeOffOne(&p.soon, never) {
			break
		}
	}
	p.arena.trim()
}

// Usage is how full the pool is, in bytes.
type Usage struct {
	Capacity  int64
	Used      int64
	Unread    int64
	Preloaded int64 // unread too, but not counted as such
}

// Usage returns the present figures.
func (p *Pool) Usage() Usage {
	return Usage{
		Capacity:  p.arena.limit.Load() * pageSize,
		Used:      p.arena.inUse.Load() * pageSize,
		Unread:    p.soon.pages.Load() * pageSize,
		Preloaded: p.later.pages.Load() * pageSize,
	}
}

// reserve fills frames for a class, evicting as needed.
func (p *Pool) reserve(frames []frame, class Class) bool {
	for !p.arena.take(frames) {
		if !p.evictOne(class) {
			return p.arena.take(frames)
		}
	}
	return true
}

// allowUnread reports whether a shelf may hold more pages. Each gets half of
// the pool, and overdue guesses make way. Demand can always take the room of preloads.
func (p *Pool) allowUnread(s *shelf, pages int64, now time.Time) bool {
	for s.pages.Load()+pages > p.arena.limit.Load()/2 {
		if !p.writeOffOne(s, now.UnixNano()) {
			return false
		}
	}
	return true
}

// GuessRoom returns how many more bytes guesses may hold, after overdue ones
// have made way for as many as are wanted.
func (p *Pool) GuessRoom(wanted int64, now time.Time) int64 {
	p.allowUnread(&p.soon, wanted/pageSize, now)
	return max(p.arena.limit.Load()/2-p.soon.pages.Load(), 0) * pageSize
}
