package revisit

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/prefetchfs/prefetchfs/monitor"
	"github.com/prefetchfs/prefetchfs/predict"
)

// rig is a world with one file, whose checks take no time.
type rig struct {
	predict.World
	predictor predict.Predictor
	horizon   predict.Horizon
	ttl       time.Duration
	rate      float64 // of the file's growth behind the mount

	now    time.Time
	file   monitor.File
	term   predict.Term
	events []monitor.Event
	offers []predict.Prediction
	waits  int
	read   int64
}

var start = time.Unix(1e9, 0)

func newRig(p predict.Predictor, ttl time.Duration) *rig {
	horizon := predict.Horizon{Latency: 10 * time.Millisecond, Bandwidth: 125e6, PoolBytes: 1 << 30, RefreshThreshold: 0.1}
	return &rig{predictor: p, horizon: horizon, ttl: ttl, now: start, file: monitor.FileAt("file", 1000)}
}

func (r *rig) Horizon() predict.Horizon            { return r.horizon }
func (r *rig) Term(string) (predict.Term, bool)    { return r.term, true }
func (r *rig) WakeAt(_ monitor.File, at time.Time) { r.post(monitor.Timer, at) }

func (r *rig) post(op monitor.Op, at time.Time) {
	r.events = append(r.events, monitor.Event{Op: op, Time: at})
	slices.SortStableFunc(r.events, func(a, b monitor.Event) int { return a.Time.Compare(b.Time) })
}

func (r *rig) Offer(p predict.Prediction) bool {
	if r.offers = append(r.offers, p); p.Want == predict.Refresh {
		r.check()
	}
	return true
}

func (r *rig) check() {
	r.term = predict.Term{Checked: r.now, Expires: r.now.Add(r.ttl)}
	if size := 1000 + int64(r.rate*r.now.Sub(start).Seconds()); size != r.file.Size {
		r.file.Size = size
		r.post(monitor.Changed, r.now)
	}
}

func (r *rig) observe(op monitor.Op, span monitor.Range) {
	r.predictor.Observe(&monitor.Event{Time: r.now, Op: op, File: r.file, Range: span}, r)
}

func (r *rig) pass(d time.Duration) {
	end := r.now.Add(d)
	for len(r.events) > 0 && !r.events[0].Time.After(end) {
		e := r.events[0]
		r.events, r.now = r.events[1:], e.Time
		r.observe(e.Op, monitor.Range{})
	}
	r.now = end
}

// visit comes after a gap, and reads what is new.
func (r *rig) visit(gap time.Duration) {
	if r.pass(gap); !r.now.Before(r.term.Expires) {
		r.waits++
		r.check()
		r.pass(0)
	}
	r.observe(monitor.Open, monitor.Range{})
	if r.read < r.file.Size {
		r.observe(monitor.Read, monitor.Range{Start: r.read, End: r.file.Size})
		r.read = r.file.Size
	}
}

func (r *rig) offered(want predict.Want) []predict.Prediction {
	return slices.DeleteFunc(slices.Clone(r.offers), func(p predict.Prediction) bool { return p.Want != want })
}

func TestRegularVisitsCostOneCheckEachAndNoWait(t *testing.T) {
	for _, gap := range []time.Duration{2 * time.Second, 7 * time.Second, 5 * time.Minute} {
		for name, p := range map[string]predict.Predictor{"growth": NewGrowth(), "refresh": NewRefresh()} {
			r := newRig(p, time.Second)
			r.rate = 1000
			for range 50 {
				r.visit(gap)
			}
			if checks := len(r.offered(predict.Refresh)); r.waits > 3 || checks > 50 {
				t.Errorf("%s, every %v: %d waits and %d checks in 50 visits", name, gap, r.waits, checks)
			}
		}
	}
}

func TestARhythmThatOnlyARIMAFindsIsFollowed(t *testing.T) {
	r := newRig(NewRefresh(), time.Second)
	for i := range 150 {
		if i == 100 {
			r.waits, r.offers = 0, nil
		}
		r.visit([]time.Duration{5 * time.Second, 20 * time.Second, 60 * time.Second}[i%3])
	}
	if r.waits > 0 || len(r.offers) > 55 {
		t.Errorf("%d waits and %d checks in 50 visits", r.waits, len(r.offers))
	}
}

func TestChecksStopWithTheVisits(t *testing.T) {
	for seed := range uint64(20) {
		r, random := newRig(NewRefresh(), 30*time.Second), rand.New(rand.NewPCG(seed, 0))
		for range 200 {
			r.visit(seconds(10 * random.ExpFloat64()))
		}
		before := len(r.offers)
		if r.pass(maxGap); r.waits > 10 || len(r.offers)-before > 15 || len(r.events) > 0 {
			t.Errorf("seed %d: %d waits, then %d checks, and %d alarms are left", seed, r.waits, len(r.offers)-before, len(r.events))
		}
	}
}

func TestAHigherThresholdMakesFewerChecks(t *testing.T) {
	var checks []int
	for _, threshold := range []float64{1, 0.4, 0.1} {
		r, random := newRig(NewRefresh(), 5*time.Second), rand.New(rand.NewPCG(1, 0))
		r.horizon.RefreshThreshold = threshold
		for range 200 {
			r.visit(seconds(10 * random.ExpFloat64()))
		}
		checks = append(checks, len(r.offers))
	}
	if checks[0] != 0 || checks[1] == 0 || checks[2] < 2*checks[1] {
		t.Errorf("checks: %v", checks)
	}
}

func TestAFasterFileIsCheckedEarlierAndOnlyItsTailFetched(t *testing.T) {
	lead := func(rate float64) time.Duration {
		r := newRig(NewGrowth(), time.Second)
		r.rate = rate
		for range 10 {
			r.visit(2 * time.Second)
		}
		r.pass(2 * time.Second)
		tails := r.offered(predict.Data)
		if got, want := tails[len(tails)-1].Range, (monitor.Range{Start: r.read, End: r.file.Size}); got != want {
			t.Errorf("the tail is %v, not %v", got, want)
		}
		return r.now.Sub(r.term.Checked)
	}
	if slow, fast := lead(1e3), lead(1e7); fast < slow+160*time.Millisecond { // 20 MB at 125 MB/s
		t.Errorf("checked %v ahead at 1 kB/s, and %v at 10 MB/s", slow, fast)
	}
}

func TestSmallFilesAreDueFirst(t *testing.T) {
	due := func(rate float64) time.Duration {
		r := newRig(NewRefresh(), 10*time.Second)
		r.rate = rate
		for range 20 {
			r.read = 0
			r.visit(time.Second)
		}
		r.pass(time.Second)
		offers := r.offered(predict.Data)
		return offers[len(offers)-1].In
	}
	if small, large := due(10), due(1e6); small >= large {
		t.Errorf("a small file is due in %v, and a large one in %v", small, large)
	}
}

func TestAWalkIsNeitherRefreshedNorRemembered(t *testing.T) {
	p := NewRefresh()
	r := newRig(p, time.Second)
	for i := range 100_000 {
		r.file = monitor.FileAt(fmt.Sprint(i), 1)
		r.visit(time.Millisecond)
	}
	if entries := len(maps.Collect(p.wanted.All)); len(r.offers)+entries > 0 {
		t.Errorf("%d offers, %d entries", len(r.offers), entries)
	}
}
