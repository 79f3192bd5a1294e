package replay

import (
	"time"

	"github.com/prefetchfs/prefetchfs/monitor"
)

// machine is a model of a pool in front of a store, with one reader. A read
// starts at its time in the trace, or when the one before it ends if that is later.
type machine struct {
	store  Store
	cache  *cache
	result Result
	chart  *Chart // may be nil

	now      time.Duration
	linkFree time.Duration // when all that has been asked for will have arrived
	busy     float64       // the link's recent utilisation
	absent   []monitor.Range
}

func newMachine(store Store, poolBytes int64) *machine {
	m := &machine{store: store, cache: newCache(poolBytes), result: Result{PoolBytes: poolBytes}}
	m.cache.wasted = func(p *page) {
		m.result.Predictors[p.source].WastedBytes += monitor.PageSize
		m.chart.addWaste(p)
	}
	return m
}

// advance moves the clock forward to then.
func (m *machine) advance(then time.Duration) {
	const memory = 250 * time.Millisecond
	if elapsed := then - m.now; elapsed > 0 {
		m.busy *= float64(memory) / float64(memory+elapsed)
		m.now = then
	}
}

// transfer takes the link for so many bytes, and returns when they arrive if they
// wait their turn.
func (m *machine) transfer(bytes int64) time.Duration {
	takes := m.store.timeFor(bytes)
	m.linkFree = max(m.linkFree, m.now+m.store.Latency) + takes
	m.busy += takes.Seconds() * 4
	m.result.StoreBytes += bytes
	return m.linkFree
}

// read starts a read, and returns when it ends. What it needs goes ahead of guesses.
func (m *machine) read(e *monitor.Event) (done time.Duration) {
	first, end := e.Range.Pages()
	direct := m.now + m.store.Latency + m.store.timeFor((end-first)*monitor.PageSize)
	done, missed := m.now, int64(0)
	for index := first; index < end; index++ {
		if slot := m.cache.find(e.File.ID, index); slot != 0 {
			done = max(done, m.use(slot, direct))
		} else {
			m.cache.insert(page{file: e.File.ID, index: index, arrival: direct})
			done, missed = direct, missed+monitor.PageSize
		}
	}
	if missed > 0 {
		m.transfer(missed)
	}
	m.result.count(missed > 0, done-m.now)
	m.chart.addRead(m.now, e, done > m.now)
	return done
}

// use reads a page that is in the pool or on its way, and returns when it is there.
func (m *machine) use(slot int32, latest time.Duration) time.Duration {
	m.cache.touch(slot)
	p := &m.cache.pages[slot]
	if p.unread {
		p.unread = false
		m.cache.unread--
		m.result.Predictors[p.source].UsedBytes += monitor.PageSize
	}
	p.arrival = min(p.arrival, latest)
	return p.arrival
}

// finish counts what is still unread as wasted.
func (m *machine) finish() Result {
	for i := range m.cache.pages {
		m.cache.giveUp(&m.cache.pages[i])
	}
	return m.result
}
