package prefetch

import (
	"slices"
	"sync"
	"time"

	"github.com/prefetchfs/prefetchfs/monitor"
	"github.com/prefetchfs/prefetchfs/pool/fleet"
	"github.com/prefetchfs/prefetchfs/prefetch/internal/link"
)

// Expirer is a Store that can act on changes made through other mounts.
type Expirer interface {
	// Expire stops trusting what is known of a path: of its file, or if
	// rebound, of which file it names. It may wait for the store and the kernel.
	Expire(path string, rebound bool)
}

// membership is the engine's part in a fleet. It is nil without one.
type membership struct {
	*fleet.Fleet
	engine   *Engine
	config   fleet.Config
	quit     chan struct{}
	atWork   chan struct{}
	budget   budget
	progress progress
	teaching sync.Mutex // lets an unmount wait for a lesson under way
}

func joinFleet(e *Engine, config fleet.Config) (*membership, error) {
	if !config.Wanted() {
		return nil, nil
	}
	joined, err := fleet.Join(config, e.log)
	if err != nil {
		return nil, err
	}
	if !config.TrustModTime && !keepsChangeTimes(config.StoreTypes) {
		e.log.Warn("this store may not keep change times, so hosts may share no blocks; see --disk-trust-mtime")
	}
	m := &membership{Fleet: joined, engine: e, config: config, quit: make(chan struct{}), atWork: make(chan struct{}, 1)}
	m.budget.throttle, e.scheduler.throttle.fleet = newThrottle(), &m.budget.throttle
	m.budget.accept(time.Now(), m.EvenGrant())
	m.loadProgress()
	for _, model := range m.sharedModels() {
		model.Teach() // from now on it gathers lessons
	}
	return m, nil
}

func (m *membership) start() {
	if m == nil {
		return
	}
	go m.exchange()
	go m.followHints()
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
		m.Leave(m.teach)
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
	if m := e.file.engine.fleet; m.shares(e.version) {
		return m.Read(m.request(e, demand), buffers)
	}
	return origin{e, demand}.Read(buffers, e.span)
}

// shares reports whether a revision, which may be nil, tells the file's content to other hosts.
func (m *membership) shares(r *revision) bool {
	return m != nil && r != nil && (m.config.TrustModTime || provesContent(m.config.StoreTypes, r.Version))
}

func (m *membership) request(e extent, demand bool) fleet.Request {
	v := e.version
	object := fleet.Object{Path: v.path, Size: v.Size, ModTime: v.ModTime, ChangeTime: v.ChangeTime}
	if hostsAgreeOnInodes(m.config.StoreTypes) {
		object.Inode = v.Inode // a renamed directory puts other files under the same paths
	}
	return fleet.Request{Object: object, Span: e.span, Origin: origin{e, demand}}
}

// hostsAgreeOnInodes reports whether all of the store has its inode numbers from a server.
func hostsAgreeOnInodes(storeTypes []string) bool {
	for _, name := range storeTypes {
		if !slices.Contains([]string{"nfs", "nfs4", "ceph", "lustre", "gpfs"}, name) {
			return false
		}
	}
	return len(storeTypes) > 0
}

// origin implements fleet.Origin.
type origin struct {
	extent
	demand bool
}

func (o origin) Read(buffers [][]byte, r monitor.Range) (int64, error) {
	if m := o.file.engine.fleet; m != nil && !o.demand {
		m.budget.pay(time.Now(), r.Len())
	}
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
	return cost
}

// FleetStats describes this host's part in a fleet.
type FleetStats struct {
	fleet.Stats
	Budget int64 `json:"budget_bytes_per_second" help:"What all hosts together may prefetch from the store; 0 means no limit."`
	Share  int64 `json:"share_bytes_per_second" help:"This host's part of that budget."`
}

func (m *membership) stats() *FleetStats {
	if m == nil {
		return nil
	}
	grant := m.budget.grant.Load()
	return &FleetStats{m.Stats(), grant.Budget, grant.Rate}
}
