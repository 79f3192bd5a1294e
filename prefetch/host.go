package prefetch

import (
	"time"

	"github.com/prefetchfs/prefetchfs/monitor"
	"github.com/prefetchfs/prefetchfs/pool"
	"github.com/prefetchfs/prefetchfs/predict"
	"github.com/prefetchfs/prefetchfs/prefetch/internal/link"
	"github.com/prefetchfs/prefetchfs/prefetch/internal/plan"
)

// host is the live mount as the planner sees it. It runs within the scheduler's turn.
type host struct {
	*scheduler
	scratch pool.Lease
	load    plan.Load
	loadAt  time.Time
}

func (h *host) Peek(id monitor.FileID, p []byte, offset int64) bool {
	f := h.engine.files.find(id)
	return f != nil && f.cache.Peek(p, offset, &h.scratch)
}

func (h *host) Listing(dir string) ([]predict.Entry, bool) {
	if h.engine.store == nil {
		return nil, false
	}
	return h.engine.store.Listing(dir)
}

func (h *host) Missing(dst []monitor.Range, id monitor.FileID, r monitor.Range) []monitor.Range {
	if f := h.engine.files.find(id); f != nil {
		return f.cache.Missing(dst, r)
	}
	first, end := r.Pages()
	if first == end {
		return dst
	}
	return append(dst, monitor.Range{Start: first * monitor.PageSize, End: max(end*monitor.PageSize, r.End)})
}

// Load is measured once for each turn.
func (h *host) Load() plan.Load {
	if !h.loadAt.Equal(h.now) {
		h.load, h.loadAt = h.engine.load(h.now), h.now
		h.engine.inbox.relaxed.Store(h.load.Latency < wakeTime)
	}
	return h.load
}

func (e *Engine) load(now time.Time) plan.Load {
	usage := e.pool.Usage()
	load := plan.Load{PoolCapacity: usage.Capacity, PoolUsed: usage.Used, PoolUnread: usage.Unread}
	e.link.with(func(m *link.Meter) {
		load.Latency, load.Seek, load.DemandLatency = m.Latency(), m.Seek(), m.DemandLatency()
		load.Bandwidth, load.Utilisation = m.Bandwidth(), m.Utilisation(now)
	})
	return load
}

func (h *host) Fetch(p predict.Prediction) {
	h.engine.fleet.guessed(p)
	h.route(p)
}

func (h *host) WakeAt(file monitor.File, at time.Time) { h.alarms.add(file, at) }

func (h *host) Recognise(id monitor.FileID, as monitor.FileType) {
	if f := h.engine.files.find(id); f != nil {
		f.fileType.Store(uint32(as))
	}
}
