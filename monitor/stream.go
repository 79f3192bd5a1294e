package monitor

import "time"

const (
	// reorderWindow is how far behind its stream a request may arrive. The
	// kernel has several in flight, of up to 1 MiB each.
	reorderWindow = 2 << 20
	// minGap is how much any stream may skip and still be the same stream.
	minGap = 64 << 10
)

// Pattern is a way of moving through a file.
type Pattern uint8

// The patterns. Appending describes only files, never streams.
const (
	Idle Pattern = iota
	Random
	Sequential
	Backward
	Strided
	Appending

	patterns = iota
)

var patternNames = [patterns]string{"idle", "random", "sequential", "backward", "strided", "appending"}

func (p Pattern) String() string { return patternNames[p] }

// Stream is one reader's way through a file, seen as runs of adjacent bytes
// with jumps between them. Runs hide how the kernel cut up the program's reads.
type Stream struct {
	Run     Range   // the run that is being read
	Stride  int64   // from the start of the previous run to the start of this one
	Record  int64   // the length of the previous run
	Pattern Pattern // Random until a second read has joined the first
	Reads   int     // that have kept to Pattern
	Jumps   int     // among those reads
	Bytes   int64   // in those reads
	Began   time.Time

	// Frontier is for the stream's predictor to mark how far it has got. It is
	// zeroed when what has been offered is of no more use.
	Frontier int64
	// Limit is for a predictor that knows the file to say how far the general ones
	// may run ahead of this read. Each read sets it back to 0, which is no limit.
	Limit int64

	lastUse uint64 // the file's count of reads
	origin  int64  // the start of the run before the first jump
	wobbles bool   // the jumps have not all been alike
}

// fit is how a read relates to a stream. A higher one is a better explanation.
type fit uint8

const (
	unrelated fit = iota
	skipsBack
	skipsAhead
	straggles
	precedes
	strides
	continues
)

func (s *Stream) fit(r Range) fit {
	gap := max(minGap, 2*r.Len())
	switch {
	case r.End > s.Run.End && r.Start >= s.Run.Start && (r.Start <= s.Run.End || s.inRecord(r)):
		return continues
	case s.startsNextRecord(r):
		return strides
	case s.trails(r):
		return straggles
	case r.Start < s.Run.Start && r.End >= s.Run.Start && r.End <= s.Run.End:
		return precedes
	case r.Start > s.Run.End && r.Start-s.Run.End <= gap:
		return skipsAhead
	case r.End < s.Run.Start && s.Run.Start-r.End <= gap && s.Pattern != Sequential:
		return skipsBack
	}
	return unrelated
}

// inRecord reports whether r lies in the record that a strided stream is at.
func (s *Stream) inRecord(r Range) bool {
	return s.Pattern == Strided && r.End-s.Run.Start <= s.Record
}

// startsNextRecord allows a page either way, since the kernel rounds offsets,
// and any piece of a known record, since it reorders them.
func (s *Stream) startsNextRecord(r Range) bool {
	off := r.Start - s.Run.Start - s.Stride
	if off == 0 || max(s.Stride, -s.Stride) < 8*PageSize {
		return off == 0 && s.Stride != 0
	}
	return max(off, -off) <= PageSize || s.Pattern == Strided && off > 0 && off+r.Len() <= s.Run.Len()
}

// trails reports whether r is a late or repeated read of what s has just passed.
func (s *Stream) trails(r Range) bool {
	from := s.Run.Start
	if s.Pattern == Sequential {
		from = min(from, s.Run.End-s.Bytes-r.Len())
	}
	return r.End <= s.Run.End && r.Start >= max(from, s.Run.End-reorderWindow)
}

func (s *Stream) advance(r Range, how fit, now time.Time) {
	switch how {
	case continues:
		s.Run.End = r.End
		if s.Pattern == Random || s.Run.Len() > 2*s.Record {
			s.become(Sequential, now)
		}
	case strides:
		s.stride(r, now)
	case skipsAhead:
		s.become(Sequential, now)
		s.jump(r)
	case precedes, skipsBack:
		s.become(Backward, now)
		s.jump(r)
	default:
		return
	}
	s.Reads++
	s.Bytes += r.Len()
}

func (s *Stream) stride(r Range, now time.Time) {
	if expected := s.Run.Start + s.Stride; r.Start > expected+PageSize {
		r.Start = expected
	}
	switch {
	case s.Pattern == Backward && r.End >= s.Run.Start:
	case s.Pattern == Sequential && s.Stride > 0 && s.Reads > 8*(s.Jumps+1) && r.Start-s.Run.End < s.Run.Len():
		// Two swapped pairs in a long stream are no stride.
	default:
		s.become(Strided, now)
	}
	s.jump(r)
}

func (s *Stream) jump(r Range) {
	if s.Jumps == 0 {
		s.origin, s.wobbles = s.Run.Start, false
	}
	if s.Pattern == Strided && !s.wobbles && r.Start-s.Run.Start != s.Stride {
		s.wobbles, s.Frontier = true, 0
	}
	s.Stride, s.Record, s.Run = r.Start-s.Run.Start, s.Run.Len(), r
	s.Jumps++
}

func (s *Stream) become(p Pattern, now time.Time) {
	if s.Pattern != p {
		s.Pattern, s.Began = p, now
		s.Reads, s.Jumps, s.Bytes, s.Frontier = 1, 0, s.Run.Len(), 0
	}
}

// Ahead returns a range that holds the record which a strided stream reads so
// many strides on. A stride that is no multiple of a page wobbles, since the
// kernel rounds offsets: its mean is then known to a page over all the jumps.
func (s *Stream) Ahead(strides int) Range {
	if !s.wobbles {
		return Span(s.Run.Start+int64(strides)*s.Stride, s.Record)
	}
	lengths := float64(strides) / float64(s.Jumps)
	start, doubt := s.Run.Start+int64(lengths*float64(s.Run.Start-s.origin)), int64(lengths*PageSize)
	return Range{Start: start - doubt, End: start + s.Record + PageSize + doubt}
}

// Pace returns the mean time between the stream's reads.
func (s *Stream) Pace(now time.Time) time.Duration {
	return now.Sub(s.Began) / time.Duration(s.Reads)
}
