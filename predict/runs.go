package predict

import (
	"slices"

	"github.com/prefetchfs/prefetchfs/monitor"
)

const (
	runSlots = 1 << 8
	// longRun is a run for which a stream's slow start costs several round trips.
	longRun = 512 << 10
)

// Runs spares each jump a stream's slow start, in a file that is read in long
// pieces but in no order, as model weights are. It expects a piece as long as
// the shortest of the last three.
type Runs struct {
	files [runSlots]runs
}

type runs struct {
	file    monitor.FileID
	lengths [3]int64 // the latest first
}

// Observe implements Predictor.
func (p *Runs) Observe(e *monitor.Event, w World) {
	s := streamOf(e, w)
	if s == nil || w.Activity().Type != monitor.Other { // a format's predictor knows better
		return
	}
	r := &p.files[e.File.ID%runSlots]
	if r.file != e.File.ID {
		*r = runs{file: e.File.ID}
	}
	if s.Reads == 1 {
		if usual := slices.Min(r.lengths[:]); usual >= longRun {
			offerRun(e, w, min(usual, w.Horizon().StreamBytes))
		}
		r.lengths = [3]int64{0, r.lengths[0], r.lengths[1]}
	}
	r.lengths[0] = max(r.lengths[0], s.Bytes)
}

func offerRun(e *monitor.Event, w World, length int64) {
	const slowStart = 3 // round trips
	w.Offer(Prediction{
		File: e.File, Range: monitor.Span(e.Range.End, length), Confidence: 0.8, Reads: slowStart,
		Class: class(0).magnitude(4, int(length/longRun)).id(),
	})
}
