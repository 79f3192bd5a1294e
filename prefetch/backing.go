package prefetch

import (
	"sync"
	"time"

	"github.com/prefetchfs/prefetchfs/monitor"
	"github.com/prefetchfs/prefetchfs/prefetch/internal/link"
)

// sharedMeter is the link's meter, for readers and workers alike. Hits never touch it.
type sharedMeter struct {
	mu    *sync.Mutex
	meter *link.Meter
}

func newSharedMeter() sharedMeter { return sharedMeter{new(sync.Mutex), link.New()} }

func (s sharedMeter) with(use func(*link.Meter)) {
	s.mu.Lock()
	defer s.mu.Unlock()
	use(s.meter)
}

// readStore is the only reader of the store, so it counts and times every byte.
func (f *File) readStore(buffers [][]byte, r monitor.Range, demand bool) (int64, error) {
	e := f.engine
	var trip link.Trip
	e.link.with(func(m *link.Meter) { trip = m.Start(time.Now(), f.name.Load().ID, r, demand) })
	start := time.Now()
	e.counters.silence.ask(start)
	n, err := f.source.ReadAt(buffers, r.Start)
	e.counters.silence.answer(time.Now())
	e.link.with(func(m *link.Meter) {
		if err != nil || int64(n) < r.Len() {
			m.Abandon(trip)
		} else {
			m.Finish(time.Now(), trip)
		}
	})
	if err != nil {
		e.counters.storeErrors.Add(1)
		return 0, err
	}
	e.counters.storeBytes.Add(int64(n))
	e.counters.storeTime.observe(time.Since(start))
	return int64(n), nil
}
