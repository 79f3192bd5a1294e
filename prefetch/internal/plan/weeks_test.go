package plan

import (
	"cmp"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"time"
)

const day = 24 * time.Hour

// shift is the hours of the day, and whether only of weekdays, in which something happens.
type shift struct {
	from, to int
	weekdays bool
}

var (
	always  = shift{0, 24, false}
	office  = shift{9, 17, true}
	late    = shift{13, 21, true}
	night   = shift{1, 4, false}
	dawn    = shift{5, 8, false}
	evening = shift{18, 23, false}
)

func (s shift) covers(at time.Duration) bool {
	hour := int(at % day / time.Hour)
	return hour >= s.from && hour < s.to && (!s.weekdays || at/day%7 < 5)
}

// custom is how often, and when, something happens.
type custom struct {
	shift
	every   time.Duration
	regular bool // a timer with some jitter, and not chance
	burst   int  // the mean number of times in a row, about ten seconds apart
}

// share is a synthetic file server: directories whose files are changed by
// other hosts and read here, with one habit in the first half and another in the second.
var share = []struct {
	pattern        string
	files          int
	changes, reads [2]custom
}{
	{"films/%d.mkv", 4, both(custom{shift: always, every: 30 * day}), both(custom{shift: evening, every: 20 * time.Minute, burst: 6})},
	{"site/%d.html", 6, both(custom{shift: office, every: 8 * time.Hour, burst: 3}), both(custom{shift: always, every: 40 * time.Second})},
	{"etc/%d.conf", 2, both(custom{shift: office, every: 2 * day}), both(custom{shift: always, every: 20 * time.Second, regular: true})},
	{
		"docs/%d.odt", 4,
		[2]custom{{shift: office, every: time.Hour, burst: 5}, {shift: late, every: time.Hour, burst: 5}},
		[2]custom{{shift: office, every: 3 * time.Minute, burst: 3}, {shift: late, every: 3 * time.Minute, burst: 3}},
	},
	{
		"logs/%d.log", 1,
		[2]custom{{shift: office, every: 10 * time.Second}, {shift: late, every: 10 * time.Second}},
		both(custom{shift: always, every: 10 * time.Second, regular: true}),
	},
	{
		"reports/%d.csv", 2,
		[2]custom{{shift: night, every: 30 * time.Second}, {shift: dawn, every: 30 * time.Second}},
		both(custom{shift: always, every: 30 * time.Second}),
	},
	{
		"old-project/%d.json", 1,
		[2]custom{{shift: office, every: time.Minute}, {shift: always, every: 30 * day}},
		both(custom{shift: always, every: 15 * time.Second}),
	},
	{
		"new-project/%d.json", 1,
		[2]custom{{shift: always, every: 30 * day}, {shift: late, every: time.Minute}},
		both(custom{shift: always, every: 15 * time.Second}),
	},
}

func both(c custom) [2]custom { return [2]custom{c, c} }

// history is what happens to one file, as times since a Monday's midnight.
type history struct {
	path           string
	changes, reads []time.Duration
}

// changedAt returns the time of the last change up to at.
func (h *history) changedAt(at time.Duration) time.Duration {
	if i, _ := slices.BinarySearch(h.changes, at+1); i > 0 {
		return h.changes[i-1]
	}
	return -30 * day
}

type read struct {
	at   time.Duration
	file int
}

// weeks is a workload.
type weeks struct {
	files []history
	reads []read // in order
}

func newWeeks(length time.Duration, seed uint64) *weeks {
	w, random := new(weeks), rand.New(rand.NewPCG(seed, 0))
	for _, dir := range share {
		for i := range dir.files {
			h := history{fmt.Sprintf(dir.pattern, i), occasions(dir.changes, length, random), occasions(dir.reads, length, random)}
			for _, at := range h.reads {
				w.reads = append(w.reads, read{at, len(w.files)})
			}
			w.files = append(w.files, h)
		}
	}
	slices.SortFunc(w.reads, func(a, b read) int { return cmp.Compare(a.at, b.at) })
	return w
}

// occasions draws times from two customs. For noise, each hour has its own
// intensity, and one in fifty outside the shift is busy all the same.
func occasions(customs [2]custom, length time.Duration, random *rand.Rand) (times []time.Duration) {
	scaled := func(d time.Duration, by float64) time.Duration { return time.Duration(float64(d) * by) }
	for hour := time.Duration(0); hour < length; hour += time.Hour {
		c, intensity := customs[2*hour/length], math.Exp(0.5*random.NormFloat64())
		if !c.covers(hour) && random.IntN(50) > 0 {
			continue
		}
		gap := func() time.Duration {
			if c.regular {
				return scaled(c.every, 1+0.02*random.NormFloat64())
			}
			return scaled(c.every, random.ExpFloat64()/intensity)
		}
		for at := hour + gap(); at < hour+time.Hour; at += gap() {
			times = append(times, at)
			for next := at; random.IntN(max(c.burst, 1)) > 0; {
				next += scaled(10*time.Second, random.ExpFloat64())
				times = append(times, next)
			}
		}
	}
	slices.Sort(times)
	return times
}
