package prefetch

import (
	"time"

	"github.com/prefetchfs/prefetchfs/monitor"
	"github.com/prefetchfs/prefetchfs/pool/fleet"
	"github.com/prefetchfs/prefetchfs/prefetch/internal/link"
)

// untriedPenalty keeps a store that has never been read from looking cheaper than a busy Redis.
const untriedPenalty = 25 * time.Millisecond

// Expirer is a Store that can act on changes made through other mounts.
type Expirer interface {
	// Expire stops trusting what is known of a path: of its file, or if
	// rebound, of which file it names. It may wait for the store and the kernel.
	Expire(path string, rebound bool)
}

// membership is the engine's part in a fleet. It is nil without one.
type membership struct {
	*fleet.Fleet
	engine *Engine
	quit   chan struct{}
}

func joinFleet(e *Engine, config fleet.Config) (*membership, error) {
	if config == (fleet.Config{}) {
		return nil, nil
	}
	joined, err := fleet.Join(config, e.log)
	if err != nil {
		return nil, err
	}
	return &membership{Fleet: joined, engine: e, quit: make(chan struct{})}, nil
}

func (m *membership) start() {
	if m == nil {
		return
	}
	if store, ok := m.engine.store.(Expirer); ok {
		go m.followChanges(store)
	}
}

func (m *membership) followChanges(store Expirer) {
	for change, ok := m.NextChange(m.quit); ok; change, ok = m.NextChange(m.quit) {
		store.Expire(change.Path, change.Rebound)
	}
}

func (m *membership) leave() {
	if m != nil {
		close(m.quit)
		m.Leave(func() {})
	}
}

// Changed tells the fleet, if there is one, of a change made through this mount. It never blocks.
func (e *Engine) Changed(subject fleet.Subject, rebound bool) {
	if e.fleet != nil {
		e.fleet.Changed(subject, rebound)
	}
}

// readShared reads what this host does not have: from the fleet where it can, and otherwise from the store.
func (e extent) readShared(buffers [][]byte, demand bool) (int64, error) {
	if m := e.file.engine.fleet; m != nil && e.version != nil {
		return m.Read(e.request(demand), buffers)
	}
	return e.file.readStore(buffers, e.span, demand)
}

func (e extent) request(demand bool) fleet.Request {
	v := e.version
	object := fleet.Object{Path: e.file.name.Load().Path, Size: v.Size, ModTime: v.ModTime, ChangeTime: v.ChangeTime}
	return fleet.Request{Object: object, Span: e.span, Origin: origin{e, demand}}
}

// origin implements fleet.Origin.
type origin struct {
	extent
	demand bool
}

func (o origin) Read(buffers [][]byte, r monitor.Range) (int64, error) {
	return o.file.readStore(buffers, r, o.demand)
}

func (o origin) Unchanged() bool {
	now := o.file.version.Load()
	return now != nil && *now == *o.version
}

func (o origin) Cost(bytes int64) (cost time.Duration) {
	o.file.engine.link.with(func(m *link.Meter) {
		cost = m.Latency() + m.Seek() + time.Duration(float64(bytes)/m.Bandwidth()*float64(time.Second))
	})
	if o.file.engine.counters.storeBytes.Load() == 0 {
		return cost + untriedPenalty
	}
	return cost
}

// FleetStats describes this host's part in a fleet.
type FleetStats struct {
	fleet.Stats
}

func (m *membership) stats() *FleetStats {
	if m == nil {
		return nil
	}
	return &FleetStats{m.Stats()}
}
