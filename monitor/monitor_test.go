package monitor

import (
	"fmt"
	"math"
	"math/rand/v2"
	"testing"
	"time"
)

const KiB, MiB = 1 << 10, 1 << 20

var start = time.Unix(1e9, 0)

// records returns count records, each cut into pieces as the kernel would.
func records(first, stride, length, piece int64, count int) (reads []Range) {
	for i := range int64(count) {
		for at := int64(0); at < length; at += piece {
			reads = append(reads, Span(first+i*stride+at, min(piece, length-at)))
		}
	}
	return reads
}

// swapped exchanges about one pair of neighbours in twenty, but not the first or last few.
func swapped(reads []Range) []Range {
	random := rand.New(rand.NewPCG(1, 2))
	for i := 40; i < len(reads)-4; i++ {
		if random.IntN(20) == 0 {
			reads[i], reads[i+1] = reads[i+1], reads[i]
			i++
		}
	}
	return reads
}

func observe(m *Monitor, op Op, path string, reads ...Range) (a *Activity) {
	for _, r := range reads {
		a = m.Observe(&Event{Time: start, Op: op, File: FileAt(path, UnknownSize), Range: r})
	}
	return a
}

func TestAStrideThatTheKernelRoundsIsForeseen(t *testing.T) {
	for _, stride := range []int64{100_000, -100_000, 40_961, 1<<20 + 2048} {
		const first, length, seen = 1 << 30, 5000, 20
		var reads []Range
		for _, r := range records(first, stride, length, length, seen) {
			page, end := r.Pages()
			reads = append(reads, Range{Start: page * PageSize, End: end * PageSize})
		}
		s := observe(New(), Read, "f", reads...).Stream
		for strides := 1; strides <= seen; strides++ {
			got, want := s.Ahead(strides), Span(first+int64(seen-1+strides)*stride, length)
			if got.Intersect(want) != want || got.Len() > 7*PageSize {
				t.Errorf("%d strides of %d on: %v, want %v", strides, stride, got, want)
			}
		}
	}
}

func TestAChangeUnderAStreamEndsItsLead(t *testing.T) {
	m := New()
	s := observe(m, Read, "f", records(0, PageSize, PageSize, PageSize, 4)...).Stream
	s.Frontier = 1 << 20
	if observe(m, Changed, "f", Span(1<<30, PageSize)); s.Frontier == 0 {
		t.Error("a change elsewhere ended it")
	}
	if observe(m, Changed, "f", Span(0, 1<<30)); s.Frontier != 0 {
		t.Error("it outlived a change of the whole file")
	}
}

func TestPatterns(t *testing.T) {
	for name, c := range map[string]struct {
		reads  []Range
		want   Pattern
		stride int64
	}{
		"forward":               {records(0, 0, 32*MiB, 128*KiB, 1), Sequential, 0},
		"forward, reordered":    {swapped(records(0, 0, 32*MiB, 32*KiB, 1)), Sequential, 0},
		"backward":              {records(64*MiB, -8*KiB, 8*KiB, 8*KiB, 200), Backward, -8 * KiB},
		"backward in pieces":    {records(64*MiB, -MiB, MiB, 128*KiB, 40), Strided, -MiB},
		"strided":               {records(0, 400*KiB, 32*KiB, 32*KiB, 200), Strided, 400 * KiB},
		"closely strided":       {records(0, 16*KiB, 4*KiB, 4*KiB, 200), Strided, 16 * KiB},
		"strided in pieces":     {records(0, 3*MiB, 256*KiB, 32*KiB, 50), Strided, 3 * MiB},
		"strided and reordered": {swapped(records(0, 3*MiB, 256*KiB, 32*KiB, 50)), Strided, 3 * MiB},
	} {
		a := observe(New(), Read, "f", c.reads...)
		if s := a.Stream; a.Pattern() != c.want || s.Reads < len(c.reads)*3/4 || c.stride != 0 && s.Stride != c.stride {
			t.Errorf("%s: the file is %v and its stream %+v, want %v with stride %d", name, a.Pattern(), *s, c.want, c.stride)
		}
	}
}

func TestStreamsSurviveEachOtherNoiseAndReopening(t *testing.T) {
	const lanes, steps = 200, 20
	m, random := New(), rand.New(rand.NewPCG(3, 4))
	for step := range int64(steps) {
		for lane := range int64(lanes) {
			observe(m, Open, "f", Range{})
			if s := observe(m, Read, "f", Span(lane*lane<<20+step*64*KiB, 64*KiB)).Stream; step > 1 && s.Reads != int(step)+1 {
				t.Fatalf("lane %d at step %d is %+v", lane, step, *s)
			}
			observe(m, Close, "f", Range{})
			if step > 1 {
				observe(m, Read, "f", Span(1<<40+random.Int64N(1<<40), PageSize))
			}
		}
	}
}

func TestScatteredReadsAreRandom(t *testing.T) {
	m, random := New(), rand.New(rand.NewPCG(5, 6))
	for range 500 {
		observe(m, Read, "f", Span(random.Int64N(1<<20)*PageSize, PageSize))
	}
	if got := m.Activity(FileAt("f", 0).ID).Pattern(); got != Random {
		t.Errorf("the pattern is %v", got)
	}
}

func TestRatesAndOrder(t *testing.T) {
	m := New()
	before := observe(m, Open, "before", Range{}).ID
	var a *Activity
	now := start
	for i := range int64(6000) {
		now = now.Add(10 * time.Millisecond)
		a = m.Observe(&Event{Time: now, Op: Write, File: FileAt("log", (i+1)*1000), Range: Span(i*1000, 1000)})
	}
	if a.Pattern() != Appending || a.Previous != before {
		t.Errorf("%v, after file %d", a.Pattern(), a.Previous)
	}
	if math.Abs(a.Frequency(now)-100) > 3 || math.Abs(a.Growth(now)-1e5) > 3e3 || a.Growth(now.Add(time.Hour)) > 1 {
		t.Errorf("%.0f accesses and %.0f bytes a second, want 100 and 100000", a.Frequency(now), a.Growth(now))
	}
}

func TestMemoryIsBounded(t *testing.T) {
	m := New()
	for i := range maxFiles + 1000 {
		for j := range int64(20) {
			observe(m, Read, fmt.Sprint(i), Span(j*j*j<<30, PageSize))
		}
		observe(m, Open, "busy", Range{})
	}
	streams := 0
	for _, a := range m.files {
		streams += len(a.streams)
	}
	if len(m.files) != maxFiles || streams > maxFiles*minStreams+sharedStreams || m.Activity(FileAt("busy", 0).ID) == nil {
		t.Errorf("%d files with %d streams", len(m.files), streams)
	}
}
