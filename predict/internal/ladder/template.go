package ladder

import (
	"fmt"
	"sort"
	"strconv"
	"strings"
	"time"
	"unsafe"

	"github.com/cespare/xxhash/v2"

	"github.com/prefetchfs/prefetchfs/monitor"
)

const digits = "0123456789"

// Template is Segments whose paths differ in one number.
type Template struct {
	Prefix, Suffix string
	Width          int  // to which the number is padded with zeros
	ByTime         bool // the number in a path is the segment's time
	First          int64
	Timescale      int64 // ticks a second
	Runs           []Run // at least one, in order
	// Began is when a live title's first segment began to be made, if only the
	// clock tells how many there are.
	Began time.Time
}

// Run is so many segments of one length, in ticks.
type Run struct{ Before, Count, Time, Length int64 }

// Numbers implements Segments.
func (t *Template) Numbers(now time.Time) (first, end int64) {
	last := t.Runs[len(t.Runs)-1]
	count := last.Before + last.Count
	if !t.Began.IsZero() {
		// One segment's grace: a guess at a file that is not finished would be remembered.
		made := now.Sub(t.Began).Seconds()*float64(t.Timescale) - float64(last.Time-t.Runs[0].Time)
		count = last.Before + int64(min(max(made/float64(last.Length)-1, 0), float64(last.Count)))
	}
	return t.First, t.First + count
}

// At implements Segments.
func (t *Template) At(number int64) Segment {
	place := number - t.First
	run := t.Runs[sort.Search(len(t.Runs), func(i int) bool { return t.Runs[i].Before > place })-1]
	if t.ByTime {
		number = run.Time + (place-run.Before)*run.Length
	}
	return Segment{
		Path: fmt.Sprintf("%s%0*d%s", t.Prefix, t.Width, number, t.Suffix), Range: Whole,
		Duration: time.Duration(float64(run.Length) / float64(t.Timescale) * float64(time.Second)),
	}
}

func (t *Template) find(file monitor.File, _ int64) (int64, bool) {
	middle, begins := strings.CutPrefix(file.Path, t.Prefix)
	middle, ends := strings.CutSuffix(middle, t.Suffix)
	n, err := strconv.ParseInt(middle, 10, 64)
	if !begins || !ends || err != nil {
		return 0, false
	}
	if !t.ByTime {
		last := t.Runs[len(t.Runs)-1]
		return n, n >= t.First && n-t.First < last.Before+last.Count
	}
	run := t.Runs[max(sort.Search(len(t.Runs), func(i int) bool { return t.Runs[i].Time > n })-1, 0)]
	place := (n - run.Time) / run.Length
	return t.First + run.Before + place, n >= run.Time && place < run.Count
}

func (t *Template) keys() []key {
	return []key{around(strings.TrimRight(t.Prefix, digits), strings.TrimLeft(t.Suffix, digits))}
}

func (t *Template) size() int {
	return len(t.Prefix) + len(t.Suffix) + len(t.Runs)*int(unsafe.Sizeof(Run{}))
}

// around returns the key of the paths that have any number between prefix and suffix.
func around(prefix, suffix string) key {
	return key(xxhash.Sum64String(prefix)*31 + xxhash.Sum64String(suffix))
}
