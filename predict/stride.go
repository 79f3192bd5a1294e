package predict

import (
	"time"

	"github.com/prefetchfs/prefetchfs/monitor"
)

// maxSlack is what a guess may add to a record whose place is in doubt. A vaguer one waits for more strides.
const maxSlack = 3 * monitor.PageSize

// Stride runs ahead of streams that read records a fixed distance apart, in
// either direction.
type Stride struct{}

// Observe implements Predictor. It keeps in the stream's Frontier the number of
// the next record to offer.
func (Stride) Observe(e *monitor.Event, w World) {
	s := streamOf(e, w)
	if s == nil || s.Pattern != monitor.Strided {
		return
	}
	h, current := w.Horizon(), int64(s.Jumps)
	steps := min(int64(h.Steps), max(h.StreamBytes/s.Record, 1), 2*growth*current)
	if s.Limit > 0 {
		steps = min(steps, (s.Limit-1)/s.Record)
	}
	for s.Frontier = max(s.Frontier, current); s.Frontier <= current+steps; s.Frontier++ {
		guess := record(e, s, int(s.Frontier-current))
		if guess.Range.End <= 0 || guess.Range.Start >= e.File.Size || guess.Range.Len() > s.Record+maxSlack {
			return
		}
		if !guess.Range.Empty() && !w.Offer(guess) {
			return
		}
	}
}

// record predicts the record that lies step strides on. Step 0 is the rest of
// the present one.
func record(e *monitor.Event, s *monitor.Stream, step int) Prediction {
	r := s.Ahead(step)
	if step == 0 {
		r = monitor.Range{Start: s.Run.End, End: s.Run.Start + s.Record}
	}
	seen := float64(s.Jumps + 1)
	return Prediction{
		File: e.File, Range: r, Step: step,
		In:         e.Time.Sub(s.Began) / time.Duration(s.Jumps) * time.Duration(step),
		Confidence: seen / (seen + float64(step+1)/2),
		Class:      class(0).magnitude(3, s.Jumps-1).magnitude(3, int(s.Record/monitor.PageSize)).magnitude(4, step).id(),
	}
}
