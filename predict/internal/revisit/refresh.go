package revisit

import (
	"time"

	"github.com/prefetchfs/prefetchfs/monitor"
	"github.com/prefetchfs/prefetchfs/predict"
	"github.com/prefetchfs/prefetchfs/predict/forecast"
	"github.com/prefetchfs/prefetchfs/predict/internal/recent"
)

const (
	maxWanted = 4096
	// minGaps is how many gaps between visits show a lasting interest.
	minGaps = 2
	// refetchShare is the part of the pool that is refetched of one changed file.
	refetchShare = 16
)

// Refresh has a file or directory checked shortly before it expires, if a visit
// is likely within its next term. If it has changed, what visits read of it is
// fetched again.
type Refresh struct {
	wanted    recent.Map[monitor.FileID, *wanted]
	strangers notes[stranger]
	visits    forecast.Family
}

// stranger is a file that has had one visit.
type stranger struct {
	seen time.Time
	read reading
}

type wanted struct {
	watch
	read     reading // by the latest visit whose reads reached us
	previous reading // by the one before
	newVisit bool    // no read of the present visit has reached us yet
}

// reading is what one visit read.
type reading struct {
	span  monitor.Range
	bytes int64
	toEnd bool
}

func (r *reading) add(e *monitor.Event) {
	if r.bytes == 0 {
		r.span = e.Range
	}
	r.span = monitor.Range{Start: min(r.span.Start, e.Range.Start), End: max(r.span.End, e.Range.End)}
	r.bytes += e.Range.Len()
	r.toEnd = r.toEnd || e.Range.End >= e.File.Size
}

// NewRefresh returns a predictor that has seen no visit.
func NewRefresh() *Refresh { return &Refresh{wanted: recent.New[monitor.FileID, *wanted](maxWanted)} }

// Forecasts returns the choices made for each kind of series.
func (r *Refresh) Forecasts() map[string]forecast.Tuning {
	return map[string]forecast.Tuning{"access_frequency": r.visits.Tuning()}
}

// Observe implements predict.Predictor.
func (r *Refresh) Observe(e *monitor.Event, w predict.World) {
	f, _ := r.wanted.Get(e.File.ID)
	switch {
	case isAccess(e.Op):
		r.access(f, e, w)
	case f == nil:
	case e.Op == monitor.Changed:
		f.refetch(e, w)
		f.refresh(e, w)
	case f.rings(e):
		f.refresh(e, w)
	}
}

func (r *Refresh) access(f *wanted, e *monitor.Event, w predict.World) {
	if f == nil {
		if f = r.meet(e); f == nil {
			return
		}
		r.wanted.Put(e.File.ID, f, 1)
	}
	if f.visit(&r.visits, e.Time) {
		f.newVisit = true
		f.refresh(e, w)
	}
	if e.Op == monitor.Read {
		if f.newVisit {
			f.previous, f.read, f.newVisit = f.read, reading{}, false
		}
		f.read.add(e)
	}
}

// meet returns an entry for a file on its second visit.
func (r *Refresh) meet(e *monitor.Event) *wanted {
	s := r.strangers.on(e.File.ID)
	switch since := e.Time.Sub(s.seen); {
	case since > maxGap:
		*s = stranger{seen: e.Time}
	case since >= pause:
		return &wanted{watch: watch{rhythm: rhythm{began: s.seen}}, read: s.read}
	}
	if e.Op == monitor.Read {
		s.read.add(e)
	}
	return nil
}

// refresh asks for a check if one is due. A large file's waits behind those of small ones.
func (f *wanted) refresh(e *monitor.Event, w predict.World) {
	if f.gaps.Len() < minGaps {
		return
	}
	term, ok := termOf(e, w)
	if !ok {
		return
	}
	h := w.Horizon()
	lead := checkTime(h, f.likelyRead(e.File.Size, h).Len())
	if chance := f.plan(e, w, term, max(lead, term.TTL()/32)); chance > 0 {
		w.Offer(predict.Prediction{File: e.File, Want: predict.Refresh, In: f.until(e.Time) + lead, Confidence: chance, Class: band(chance)})
	}
}

// refetch follows a change that was found ahead of a visit.
func (f *wanted) refetch(e *monitor.Event, w predict.World) {
	term, ok := termOf(e, w)
	if !ok || f.gaps.Len() < minGaps {
		return
	}
	h := w.Horizon()
	span := f.likelyRead(e.File.Size, h)
	if chance := f.chance(e.Time, term.TTL()); chance > h.RefreshThreshold && !span.Empty() {
		in := f.until(e.Time) + checkTime(h, span.Len())
		w.Offer(predict.Prediction{File: e.File, Range: span, In: in, Confidence: chance, Class: band(chance)})
	}
}

// likelyRead returns what the next visit will read. It is empty if visits read
// scattered pages, or move on through the file.
func (f *wanted) likelyRead(size int64, h predict.Horizon) monitor.Range {
	span := f.read.span
	movesOn := f.previous.bytes > 0 && 2*f.previous.span.Intersect(span).Len() < min(span.Len(), f.previous.span.Len())
	if 2*f.read.bytes < span.Len() || movesOn {
		return monitor.Range{}
	}
	if f.read.toEnd && size != monitor.UnknownSize {
		span.End = size
	}
	return monitor.Span(span.Start, min(span.Len(), h.PoolBytes/refetchShare))
}
