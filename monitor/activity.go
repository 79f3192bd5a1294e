package monitor

import (
	"math"
	"time"
)

const (
	// rateWindow is the time over which frequency and growth are averaged.
	rateWindow = 10 * time.Second
	// strideMemory is how many reads back a new run looks for its predecessor.
	strideMemory = 32
)

// Activity is what the monitor knows of one file.
type Activity struct {
	ID       FileID
	Type     FileType // Other until a predictor has recognised it
	Previous FileID   // the file that was in use before this one last was

	Reads   uint64
	LastUse time.Time

	// Stream is the one that the latest read belongs to, or nil before any read.
	Stream *Stream

	streams  []Stream
	shares   [patterns]float32 // of recent accesses
	accesses decaying
	grown    decaying
	size     int64
	writeEnd int64

	newer, older *Activity
}

// Frequency returns the recent reads and writes a second.
func (a *Activity) Frequency(now time.Time) float64 { return a.accesses.rate(now) }

// Growth returns the bytes a second by which the file has lately grown.
func (a *Activity) Growth(now time.Time) float64 { return a.grown.rate(now) }

// Pattern returns what most of the recent accesses have followed.
func (a *Activity) Pattern() Pattern {
	best := Idle
	for p, share := range a.shares {
		if share > a.shares[best] {
			best = Pattern(p)
		}
	}
	return best
}

func (a *Activity) count(p Pattern, now time.Time) {
	for i := range a.shares {
		a.shares[i] = max(a.shares[i]*0.9, 1e-6) // denormals are slow
	}
	a.shares[p]++
	a.accesses.add(1, now)
}

func (a *Activity) resize(size int64, now time.Time) {
	if size > a.size && size != UnknownSize {
		a.grown.add(float64(size-a.size), now)
	}
	a.size = size
}

func (a *Activity) write(r Range, now time.Time) {
	pattern := Random
	if r.Start == a.writeEnd {
		pattern = Appending
	}
	a.writeEnd = r.End
	a.count(pattern, now)
}

// change has the predictors start again on the streams whose guesses have been dropped.
func (a *Activity) change(r Range) {
	for i := range a.streams {
		if s := &a.streams[i]; s.Run.Overlaps(r) {
			s.Frontier = 0
		}
	}
}

// read adds r to the stream that explains it best, or else starts one, in a new
// slot if mayGrow.
func (a *Activity) read(r Range, now time.Time, mayGrow bool) {
	a.Reads++
	stream, how := a.match(r)
	if how == unrelated {
		stride := a.strideTo(r)
		stream = a.vacancy(mayGrow)
		*stream = Stream{Run: r, Stride: stride, Pattern: Random, Reads: 1, Bytes: r.Len(), Began: now}
	}
	stream.advance(r, how, now)
	stream.lastUse, stream.Limit = a.Reads, 0
	a.Stream = stream
	a.count(stream.Pattern, now)
}

func (a *Activity) match(r Range) (best *Stream, how fit) {
	reach := reorderWindow + 2*r.Len()
	for i := range a.streams {
		s := &a.streams[i]
		next := s.Run.Start + s.Stride
		if (r.Start-s.Run.End > reach || s.Run.Start-r.End > reach) && max(r.Start-next, next-r.Start) > reach {
			continue
		}
		if f := s.fit(r); f > how || f == how && f != unrelated && s.lastUse > best.lastUse {
			best, how = s, f
		}
	}
	return best, how
}

// strideTo returns the distance to r from the nearest recent run. A third run
// at the same distance makes it a stride.
func (a *Activity) strideTo(r Range) (stride int64) {
	nearest := int64(math.MaxInt64)
	for i := range a.streams {
		if s := &a.streams[i]; a.Reads-s.lastUse <= strideMemory {
			if d := r.Start - s.Run.Start; max(d, -d) < nearest {
				stride, nearest = d, max(d, -d)
			}
		}
	}
	return stride
}

// vacancy prefers to give up lone reads, so that noise does not end streams.
func (a *Activity) vacancy(mayGrow bool) *Stream {
	if mayGrow {
		a.streams = append(a.streams, Stream{})
		return &a.streams[len(a.streams)-1]
	}
	victim, least := 0, uint64(math.MaxUint64)
	for i := range a.streams {
		s := &a.streams[i]
		if worth := s.lastUse + uint64(min(s.Reads, 3)*2*len(a.streams)); worth < least {
			victim, least = i, worth
		}
	}
	return &a.streams[victim]
}

// decaying is a sum whose terms fade over rateWindow.
type decaying struct {
	sum float64
	at  time.Time
}

func (d *decaying) add(n float64, now time.Time) {
	if now.Sub(d.at) > rateWindow/100 {
		d.sum, d.at = d.rate(now)*rateWindow.Seconds(), now
	}
	d.sum += n
}

func (d *decaying) rate(now time.Time) float64 {
	age := max(now.Sub(d.at), 0)
	return d.sum * math.Exp(-age.Seconds()/rateWindow.Seconds()) / rateWindow.Seconds()
}
