package format

import (
	"time"

	"github.com/prefetchfs/prefetchfs/monitor"
	"github.com/prefetchfs/prefetchfs/predict"
)

// usualRead is about what the kernel asks for at a time on behalf of a buffered reader.
const usualRead = 64 << 10

func readsIn(r monitor.Range) int { return int(r.Len()/usualRead) + 1 }

// timeToRead returns how long a stream would take over so many more bytes.
func timeToRead(s *monitor.Stream, now time.Time, bytes int64) time.Duration {
	return time.Duration(float64(now.Sub(s.Began)) * float64(bytes) / float64(max(s.Bytes, 1)))
}

// offerInPieces offers a range a megabyte at a time, so that the gate can stop
// anywhere and an early piece can be used before the last has come. It returns
// where it got to.
func offerInPieces(f *File, r monitor.Range, p predict.Prediction) int64 {
	const piece = 1 << 20
	for !r.Empty() {
		p.Range = r.Intersect(monitor.Span(r.Start, piece))
		if p.Reads = readsIn(p.Range); !f.Offer(p) {
			break
		}
		r.Start = p.Range.End
		p.In += time.Duration(piece / max(f.World.Horizon().Bandwidth, 1) * float64(time.Second))
	}
	return r.Start
}

// A footer is a directory near the end of a file. It is fetched in one go, and
// parsed a slice at a time so that no event takes long.
type footer struct {
	monitor.Range
	asked bool
}

// footerSlice is parsed in about a third of a millisecond.
const footerSlice = 64 << 10

func (t *footer) ask(f *File, class uint16) {
	if !t.asked {
		t.asked = true
		offerInPieces(f, t.Range, predict.Prediction{Confidence: 0.95, Class: class})
	}
}

// seeks reports whether the file's latest reader has jumped into it, as one that
// goes by the footer does. One that reads it all in order has no use for that.
func seeks(f *File) bool {
	a := f.World.Activity()
	if a == nil || a.Stream == nil {
		return false
	}
	s := a.Stream
	return s.Run.Start > s.Bytes+2*usualRead || s.Run.Start > 0 && s.Run.End >= f.Size && s.Reads == 1
}

// jumped reports whether the event is a read that does not just carry on from another.
func jumped(f *File) bool {
	s := f.World.Activity().Stream
	return s != nil && s.Run.Start == f.Event.Range.Start
}
