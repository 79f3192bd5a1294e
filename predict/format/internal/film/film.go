// Package film is what the containers of sound and picture have in common: an
// index from times of playback to bytes.
package film

import (
	"cmp"
	"errors"
	"slices"
	"sort"
	"time"
	"unsafe"

	"github.com/prefetchfs/prefetchfs/monitor"
)

const (
	// MaxSlices is a slice a second for three hours of two dozen tracks. What lies beyond is left out.
	MaxSlices = 1 << 18
	// MaxTracks leaves room for a disc's worth of languages.
	MaxTracks = 128
	maxTime   = 1000 * time.Hour

	// skew is how far before the picture a player starts on the other tracks.
	skew = 250 * time.Millisecond
	// nearby is the gap that is cheaper to fetch than to skip.
	nearby = 64 << 10
)

// A parser's step returns nil when the index is complete, one of these when it is
// not yet, and any other error when the file lies.
var (
	ErrMissing = errors.New("bytes are missing")
	ErrPaused  = errors.New("a step's work is done")
)

// A Parser builds an index in steps of about a millisecond.
type Parser interface {
	Step(source Source, index *Index) error
	// Size returns the bytes of memory in the tracks that are not in the index yet.
	Size() int
}

// Source is the part of a file that is in memory.
type Source interface {
	Size() int64
	// Read fills p, which lies within the file, or else asks for it and reports false.
	Read(p []byte, offset int64) bool
	// Table says that a range holds header or index, which is wanted whole.
	Table(r monitor.Range)
}

// Index says where a film's tracks lie.
type Index struct {
	Tracks []Track // the largest first
	// Fragmented is set if each slice starts with its own part of the index.
	Fragmented bool

	slices int
}

// A Track is slices in order of both time and place.
type Track struct {
	Slices []Slice
	End    time.Duration

	bytes int64
}

// A Slice is bytes that play from Time until the next slice does.
type Slice struct {
	Time time.Duration
	monitor.Range
}

// Time converts ticks, of which there are so many a second.
func Time(ticks uint64, scale float64) time.Duration {
	return time.Duration(min(float64(ticks)/scale, maxTime.Seconds()) * float64(time.Second))
}

// Append adds a slice, unless it is out of order or there are too many.
func (t *Track) Append(s Slice) {
	if n := len(t.Slices); s.Empty() || n == MaxSlices || n > 0 && (s.Time < t.Slices[n-1].Time || s.Start < t.Slices[n-1].End) {
		return
	}
	t.Slices, t.End = append(t.Slices, s), max(t.End, s.Time)
	t.bytes += s.Len()
}

// Mark starts a slice that lasts until the next mark, or else until end.
func (t *Track) Mark(at time.Duration, offset, end int64) {
	if n := len(t.Slices); n > 0 && offset < end {
		last := &t.Slices[n-1]
		if offset <= last.Start || at < last.Time {
			return
		}
		t.bytes -= last.End - offset
		last.End = offset
	}
	t.Append(Slice{at, monitor.Range{Start: offset, End: end}})
}

// Size returns the bytes of memory that the track holds.
func (t *Track) Size() int { return cap(t.Slices) * int(unsafe.Sizeof(Slice{})) }

// Add takes a finished track.
func (x *Index) Add(t Track) {
	n := len(t.Slices)
	if n == 0 || len(x.Tracks) == MaxTracks || x.slices+n > MaxSlices {
		return
	}
	if last := t.Slices[n-1]; t.End <= last.Time { // it is taken to go on at the same rate
		t.End = last.Time + max(Time(uint64(last.Len()), float64(t.bytes-last.Len()+1)/max(last.Time.Seconds(), 1e-3)), 1)
	}
	t.Slices = slices.Clone(t.Slices)
	x.Tracks, x.slices = append(x.Tracks, t), x.slices+n
	slices.SortStableFunc(x.Tracks, func(a, b Track) int { return cmp.Compare(b.bytes, a.bytes) })
}

// Size returns the bytes of memory that the index holds.
func (x *Index) Size() int { return x.slices * int(unsafe.Sizeof(Slice{})) }

// Duration returns how long the largest track plays, or 0 without one.
func (x *Index) Duration() time.Duration {
	if len(x.Tracks) == 0 {
		return 0
	}
	return x.Tracks[0].End - x.Tracks[0].Slices[0].Time
}

// TimeAt returns when a byte plays, if it belongs to a track.
func (x *Index) TimeAt(offset int64) (time.Duration, bool) {
	for i := range x.Tracks {
		t := &x.Tracks[i]
		if j := t.After(offset+1) - 1; j >= 0 && offset < t.Slices[j].End {
			s := t.Slices[j]
			return s.Time + time.Duration(float64(t.length(j))*float64(offset-s.Start)/float64(s.Len())), true
		}
	}
	return 0, false
}

// After returns the first slice that starts at offset or later.
func (t *Track) After(offset int64) int {
	return sort.Search(len(t.Slices), func(i int) bool { return t.Slices[i].Start >= offset })
}

func (t *Track) length(i int) time.Duration {
	if i+1 < len(t.Slices) {
		return t.Slices[i+1].Time - t.Slices[i].Time
	}
	return t.End - t.Slices[i].Time
}

// Runs returns the bytes that play between two times, in order of place.
func (x *Index) Runs(from, to time.Duration) (runs []monitor.Range) {
	for i := range x.Tracks {
		runs = x.Tracks[i].appendRuns(runs, from-time.Duration(min(i, 1))*skew, to)
	}
	slices.SortFunc(runs, func(a, b monitor.Range) int { return cmp.Compare(a.Start, b.Start) })
	merged := runs[:0]
	for _, r := range runs {
		if n := len(merged); n > 0 && r.Start <= merged[n-1].End+nearby {
			merged[n-1].End = max(merged[n-1].End, r.End)
		} else {
			merged = append(merged, r)
		}
	}
	return merged
}

func (t *Track) appendRuns(runs []monitor.Range, from, to time.Duration) []monitor.Range {
	const most = 128 // a lying index may put any number at one time
	first := max(sort.Search(len(t.Slices), func(i int) bool { return t.Slices[i].Time > from })-1, 0)
	for i := first; i < min(len(t.Slices), first+most) && t.Slices[i].Time < to; i++ {
		if r := (monitor.Range{Start: t.offsetAt(i, from), End: t.offsetAt(i, to)}); !r.Empty() {
			runs = append(runs, r)
		}
	}
	return runs
}

// offsetAt takes a slice to play at an even rate.
func (t *Track) offsetAt(i int, at time.Duration) int64 {
	s := t.Slices[i]
	share := min(max(float64(at-s.Time)/float64(max(t.length(i), 1)), 0), 1)
	return s.Start + int64(share*float64(s.Len()))
}
