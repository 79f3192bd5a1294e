package predict

import (
	"time"

	"github.com/prefetchfs/prefetchfs/monitor"
)

// growth is how many times its own length a stream may run ahead, so its window
// reaches any link's size in a few round trips.
const growth = 4

// Sequential runs ahead of streams that move forwards, with or without gaps.
type Sequential struct{}

// Observe implements Predictor.
func (Sequential) Observe(e *monitor.Event, w World) {
	if s := streamOf(e, w); s != nil && (s.Pattern == monitor.Sequential || s.Pattern == monitor.Random) {
		s.Frontier = s.Run.End + extend(e, w, s, s.Frontier-s.Run.End, e.File.Size-s.Run.End)
	}
}

// Backward runs ahead of streams that move towards the start of the file.
type Backward struct{}

// Observe implements Predictor.
func (Backward) Observe(e *monitor.Event, w World) {
	s := streamOf(e, w)
	if s == nil || s.Pattern != monitor.Backward {
		return
	}
	// The frontier is kept plus one, since zero means that there is none.
	lead := int64(0)
	if s.Frontier > 0 {
		lead = s.Run.Start - (s.Frontier - 1)
	}
	s.Frontier = s.Run.Start - extend(e, w, s, lead, s.Run.Start) + 1
}

func streamOf(e *monitor.Event, w World) *monitor.Stream {
	if e.Op != monitor.Read || e.Range.Empty() {
		return nil
	}
	return w.Activity().Stream
}

// extend offers what lies beyond the lead that a stream already has, in pieces
// that grow with their distance, until the gate refuses one or the window or the
// room in the file is used up. It returns the new lead.
func extend(e *monitor.Event, w World, s *monitor.Stream, lead, room int64) int64 {
	h, unit := w.Horizon(), max(s.Bytes/int64(s.Reads), monitor.PageSize)
	window := min(h.StreamBytes, growth*s.Bytes, room)
	if s.Limit > 0 {
		window = min(window, s.Limit)
	}
	run := min(h.RunBytes, window/2)
	for lead = max(lead, 0); lead < window; {
		length := min(max(unit, lead/4/unit*unit, run), h.StreamBytes, room-lead)
		if lead > 0 && lead+length > window && window < room {
			break
		}
		if !w.Offer(piece(e, s, lead, length, unit)) {
			break
		}
		lead += length
	}
	return lead
}

func piece(e *monitor.Event, s *monitor.Stream, lead, length, unit int64) Prediction {
	r := monitor.Span(s.Run.End+lead, length)
	if s.Pattern == monitor.Backward {
		r = monitor.Span(s.Run.Start-lead-length, length)
	}
	step := int(lead/unit) + 1
	return Prediction{
		File: e.File, Range: r, In: s.Pace(e.Time) * time.Duration(step),
		Confidence: survival(s, float64(lead+length/2)/float64(s.Bytes)),
		Reads:      int(length / unit), Step: step, Class: streamClass(e, s, unit, step),
	}
}

// survival estimates the chance that a stream goes on for so many times its
// length so far. The longer it has run, the longer it is likely to.
func survival(s *monitor.Stream, lengths float64) float64 {
	switch {
	case s.Reads == 1 && s.Run.Start == 0:
		return 0.3 / (1 + lengths)
	case s.Reads == 1:
		return 0.02 / (1 + lengths)
	case s.Reads == 2 && s.Jumps > 0:
		return 0.2 / (1 + lengths)
	}
	return 1 / (1 + lengths)
}

// streamClass tells apart what bears on whether a stream goes on. A read that is
// short or oddly sized is often the last of a file within a disk image.
func streamClass(e *monitor.Event, s *monitor.Stream, unit int64, step int) uint16 {
	length := e.Range.Len()
	return class(0).with(2, shape(s)).flag(e.Waited).
		flag(length < unit*7/8).flag(length&(length-1) != 0).
		magnitude(3, s.Reads-1).magnitude(3, int(unit/monitor.PageSize)).magnitude(4, step-1).id()
}

// shape is 0 for a stream without gaps, up to 2 for one that is mostly gaps, and
// 3 for a first read at the start of a file.
func shape(s *monitor.Stream) int {
	switch {
	case s.Reads == 1 && s.Run.Start == 0:
		return 3
	case s.Jumps*2 >= s.Reads:
		return 2
	case s.Jumps*8 >= s.Reads:
		return 1
	}
	return 0
}
