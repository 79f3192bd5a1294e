package replay

import (
	"slices"
	"time"

	"github.com/prefetchfs/prefetchfs/monitor"
	"github.com/prefetchfs/prefetchfs/monitor/trace"
	"github.com/prefetchfs/prefetchfs/predict"
	"github.com/prefetchfs/prefetchfs/predict/catalog"
	"github.com/prefetchfs/prefetchfs/prefetch/internal/plan"
)

const maxAlarms = 8192

// host is a machine with a planner. A trace has no content and no listings, so
// the predictors that need those stay quiet.
type host struct {
	*machine
	planner *plan.Planner
	alarms  []monitor.Event // earliest first
	decided func(monitor.File, monitor.Range)
}

func newHost(config Config, poolBytes int64) (h *host, err error) {
	h = &host{machine: newMachine(config.Store, poolBytes), decided: func(monitor.File, monitor.Range) {}}
	for _, name := range catalog.Names() {
		h.result.Predictors = append(h.result.Predictors, Tally{Name: name})
	}
	h.planner, err = plan.New(plan.Config{MarkovOrder: config.MarkovOrder, Predictors: config.Predictors}, h)
	return h, err
}

// play runs one row of the trace.
func (h *host) play(e monitor.Event) {
	at := max(e.Time.Sub(trace.Epoch), h.now)
	h.soundAlarms(trace.Epoch.Add(at))
	h.advance(at)
	done := at
	if e.Op == monitor.Read {
		done = h.read(&e)
	}
	e.Time, e.Waited = trace.Epoch.Add(at), done > at
	h.planner.Observe(&e)
	h.advance(done)
}

// soundAlarms is bounded, since an alarm may set another.
func (h *host) soundAlarms(until time.Time) {
	for n := 0; n < maxAlarms && len(h.alarms) > 0 && !h.alarms[0].Time.After(until); n++ {
		alarm := h.alarms[0]
		h.alarms = h.alarms[1:]
		h.advance(alarm.Time.Sub(trace.Epoch))
		alarm.Time = trace.Epoch.Add(h.now)
		h.planner.Observe(&alarm)
	}
}

func (h *host) WakeAt(file monitor.File, at time.Time) {
	i, _ := slices.BinarySearchFunc(h.alarms, at, func(e monitor.Event, at time.Time) int { return e.Time.Compare(at) })
	h.alarms = slices.Insert(h.alarms, i, monitor.Event{Time: at, File: file, Op: monitor.Timer})
	h.alarms = h.alarms[:min(len(h.alarms), maxAlarms)]
}

func (h *host) Fetch(p predict.Prediction) {
	if p.Want != predict.Data {
		return
	}
	h.absent = h.cache.missing(h.absent[:0], p.File.ID, p.Range)
	for _, r := range h.absent {
		h.decided(p.File, r)
		h.result.Predictors[p.Source].FetchedBytes += r.Len()
		last := h.transfer(r.Len())
		for index, end := r.Pages(); index < end; index++ {
			arrival := last - h.store.timeFor((end-1-index)*monitor.PageSize)
			h.cache.insert(page{file: p.File.ID, index: index, arrival: arrival, source: p.Source, unread: true})
		}
	}
}

func (h *host) Missing(dst []monitor.Range, file monitor.FileID, r monitor.Range) []monitor.Range {
	return h.cache.missing(dst, file, r)
}

func (h *host) Load() plan.Load {
	return plan.Load{
		Latency: h.store.Latency, DemandLatency: h.store.Latency,
		Bandwidth: h.store.Bandwidth, Utilisation: min(h.busy, 1),
		PoolCapacity: h.result.PoolBytes,
		PoolUsed:     int64(h.cache.used()) * monitor.PageSize,
		PoolUnread:   h.cache.unread * monitor.PageSize,
	}
}

func (*host) Peek(monitor.FileID, []byte, int64) bool    { return false }
func (*host) Listing(string) ([]predict.Entry, bool)     { return nil, false }
func (*host) Recognise(monitor.FileID, monitor.FileType) {}
