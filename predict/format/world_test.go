package format

import (
	"time"

	"github.com/prefetchfs/prefetchfs/monitor"
	"github.com/prefetchfs/prefetchfs/predict"
)

// rig runs one format over one file in memory. It admits every guess, and
// fetches it before the next read.
type rig struct {
	predictor *Predictor
	monitor   *monitor.Monitor
	activity  *monitor.Activity
	file      monitor.File
	data      []byte
	now       time.Time

	cached  map[int64]bool // by page
	pending []monitor.Range
	offers  []predict.Prediction // that named something not in memory
	as      monitor.FileType
	misses  int
	guessed int64 // bytes
}

func newRig(format Format, name string, data []byte) *rig {
	return &rig{
		predictor: New(format), monitor: monitor.New(), file: monitor.FileAt(name, int64(len(data))), data: data,
		now: time.Unix(1e9, 0), cached: map[int64]bool{},
	}
}

// event shows the predictor one event, and then the arrival of what it asks for.
func (r *rig) event(op monitor.Op, span monitor.Range) {
	r.show(monitor.Event{Op: op, Range: span})
	r.deliver()
}

func (r *rig) read(offset, length int64) {
	span := monitor.Span(offset, length).Intersect(monitor.Range{End: r.file.Size})
	if span.Empty() {
		return
	}
	waited := !r.has(span)
	if waited {
		r.misses++
		r.pending = append(r.pending, span)
	}
	r.show(monitor.Event{Op: monitor.Read, Range: span, Waited: waited})
	r.deliver()
}

func (r *rig) show(e monitor.Event) {
	r.now = r.now.Add(100 * time.Microsecond)
	e.Time, e.File = r.now, r.file
	r.activity = r.monitor.Observe(&e)
	r.predictor.Observe(&e, r)
}

func (r *rig) deliver() {
	for len(r.pending) > 0 {
		span := r.pending[0]
		r.pending = r.pending[1:]
		if r.has(span) {
			continue
		}
		first, end := span.Pages()
		for page := first; page < end; page++ {
			r.cached[page] = true
		}
		r.show(monitor.Event{Op: monitor.Arrived, Range: monitor.Range{Start: first * monitor.PageSize, End: min(end*monitor.PageSize, r.file.Size)}})
	}
}

func (r *rig) has(span monitor.Range) bool {
	for page, end := span.Pages(); page < end; page++ {
		if !r.cached[page] {
			return false
		}
	}
	return true
}

func (r *rig) Peek(_ monitor.FileID, p []byte, offset int64) bool {
	return r.has(monitor.Span(offset, int64(len(p)))) && copy(p, r.data[offset:]) == len(p)
}

func (r *rig) Offer(p predict.Prediction) bool {
	if p.File.ID != r.file.ID {
		r.offers = append(r.offers, p)
	} else if p.Range = p.Range.Intersect(monitor.Range{End: r.file.Size}); !r.has(p.Range) {
		r.offers, r.pending, r.guessed = append(r.offers, p), append(r.pending, p.Range), r.guessed+p.Range.Len()
	}
	return true
}

func (r *rig) Horizon() predict.Horizon {
	return predict.Horizon{Latency: 10 * time.Millisecond, Bandwidth: 125e6, StreamBytes: 4 << 20, Steps: 256, PoolBytes: 256 << 20}
}

func (r *rig) Listing(string) ([]predict.Entry, bool)          { return nil, false }
func (r *rig) Activity() *monitor.Activity                     { return r.activity }
func (r *rig) Foreseen() bool                                  { return false }
func (r *rig) WakeAt(monitor.File, time.Time)                  {}
func (r *rig) Recognise(_ monitor.FileID, as monitor.FileType) { r.as = as }
