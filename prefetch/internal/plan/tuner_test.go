package plan

import (
	"math/rand/v2"
	"testing"
	"time"

	"github.com/prefetchfs/prefetchfs/monitor"
	"github.com/prefetchfs/prefetchfs/predict"
)

// bareHost has an empty pool, and counts what it is asked to fetch.
type bareHost struct {
	planner *Planner
	load    Load
	event   monitor.Event
	fetches int
	latest  monitor.Range
}

func newBareHost(t testing.TB, config Config) *bareHost {
	t.Helper()
	h := &bareHost{
		load:  Load{Latency: 10 * time.Millisecond, Bandwidth: 125e6, PoolCapacity: 1 << 30},
		event: monitor.Event{Time: time.Unix(1e9, 0), File: monitor.FileAt("f", 1<<50), Waited: true},
	}
	var err error
	if h.planner, err = New(config, h); err != nil {
		t.Fatal(err)
	}
	return h
}

func (*bareHost) Peek(monitor.FileID, []byte, int64) bool    { return false }
func (*bareHost) Listing(string) ([]predict.Entry, bool)     { return nil, false }
func (*bareHost) WakeAt(monitor.File, time.Time)             {}
func (*bareHost) Recognise(monitor.FileID, monitor.FileType) {}
func (h *bareHost) Load() Load                               { return h.load }
func (h *bareHost) Fetch(p predict.Prediction)               { h.fetches, h.latest = h.fetches+1, p.Range }

func (*bareHost) Missing(dst []monitor.Range, _ monitor.FileID, r monitor.Range) []monitor.Range {
	return append(dst, r)
}

func (h *bareHost) read(offset, length int64) {
	h.event.Time, h.event.Range = h.event.Time.Add(time.Millisecond), monitor.Span(offset, length)
	h.planner.Observe(&h.event)
}

func (h *bareHost) stream(first, reads int64) {
	for i := range reads {
		h.read(first+i<<17, 1<<17)
	}
}

func TestDepthFollowsTheLinkAndThePool(t *testing.T) {
	lead := func(change func(*Load)) int64 {
		h := newBareHost(t, Config{})
		change(&h.load)
		h.stream(0, 1000)
		return h.latest.End - h.event.Range.End
	}
	near := lead(func(*Load) {})
	far := lead(func(l *Load) { l.Latency = 100 * time.Millisecond })
	tight := lead(func(l *Load) { l.PoolCapacity = 4 << 20 })
	if near < 2<<20 || near > 5<<20 || far < 20<<20 || tight > 1<<20 || tight <= 0 {
		t.Errorf("a stream runs %d bytes ahead at 10 ms, %d at 100 ms and %d in a 4 MiB pool", near, far, tight)
	}
}

func TestASpinningDiskGetsLongRuns(t *testing.T) {
	h := newBareHost(t, Config{})
	h.load.Latency, h.load.Seek = time.Millisecond, 8*time.Millisecond
	if h.stream(0, 1000); h.latest.Len() < 8<<20 || h.fetches > 40 {
		t.Errorf("%d fetches, the last of %d bytes", h.fetches, h.latest.Len())
	}
}

func TestRateFallsWhileWasteCongestsTheLink(t *testing.T) {
	h := newBareHost(t, Config{})
	h.load.DemandLatency, h.load.Utilisation = 200*time.Millisecond, 1
	h.stream(0, 3000)
	if rate := h.planner.Tuning().Rate; rate != 0 {
		t.Errorf("accurate guesses are held to %.0f", rate)
	}
	load := h.load
	h = newBareHost(t, Config{})
	h.load = load
	for i := range int64(600) { // streams that stop just as they look sure
		h.stream((i*i+1)<<30, 8)
	}
	if rate := h.planner.Tuning().Rate; rate == 0 || rate > h.load.Bandwidth*3/4 {
		t.Errorf("wasteful guesses are held to %.0f", rate)
	}
	h.load.DemandLatency = h.load.Latency
	if h.stream(1<<41, 2000); h.planner.Tuning().Rate != 0 {
		t.Errorf("still held to %.0f after the congestion", h.planner.Tuning().Rate)
	}
}

func TestOrderFollowsAccuracyUnlessPinned(t *testing.T) {
	// Each phrase has the same two pages in its middle, so only order 3 knows its end.
	phrases := func(h *bareHost, shared int64) int {
		random := rand.New(rand.NewPCG(1, 2))
		for range 3000 {
			n := random.Int64N(8) + 2
			for _, page := range []int64{n, 100 * n * (1 - shared), 1 + 1000*n*(1-shared), 10000 * n} {
				h.read(page<<30, monitor.PageSize)
			}
		}
		return h.planner.Tuning().MarkovOrder
	}
	h := newBareHost(t, Config{})
	if long, short := phrases(h, 1), phrases(h, 0); long < 3 || short > 2 {
		t.Errorf("chose order %d where 3 is needed, and then %d where 1 would do", long, short)
	}
	if got := phrases(newBareHost(t, Config{MarkovOrder: 1}), 1); got != 1 {
		t.Errorf("a pinned order of 1 became %d", got)
	}
}

func TestConfigure(t *testing.T) {
	h := newBareHost(t, Config{Predictors: []string{}})
	for _, bad := range []Config{{MarkovOrder: 5}, {Predictors: []string{"sequential", "psychic"}}} {
		if h.planner.Configure(bad) == nil {
			t.Errorf("accepted %+v", bad)
		}
	}
	if h.stream(0, 100); h.fetches != 0 || h.planner.Activity(h.event.File.ID).Pattern() != monitor.Sequential {
		t.Errorf("with no predictors: %d fetches, and the pattern %s", h.fetches, h.planner.Activity(h.event.File.ID).Pattern())
	}
	if err := h.planner.Configure(Config{}); err != nil {
		t.Fatal(err)
	}
	if h.stream(100<<17, 1); h.fetches == 0 {
		t.Error("no fetch after the predictors were switched on")
	}
}

// steadyReads give the offset of the nth read of a page.
var steadyReads = map[string]func(n int64) int64{
	"stream":   func(n int64) int64 { return n * monitor.PageSize },
	"sequence": func(n int64) int64 { return scramble(n % 5000) },
	"noise":    scramble,
}

func scramble(n int64) int64 { return int64(rand.NewPCG(uint64(n), 0).Uint64()>>36) * monitor.PageSize }

func TestObserveDoesNotAllocate(t *testing.T) {
	for name, offset := range steadyReads {
		h, n := newBareHost(t, Config{}), int64(0)
		read := func() { h.read(offset(n), monitor.PageSize); n++ }
		for range 10000 {
			read()
		}
		if allocs := testing.AllocsPerRun(1000, read); allocs > 0 {
			t.Errorf("%s: %v allocations for each read", name, allocs)
		}
	}
}

func BenchmarkObserve(b *testing.B) {
	for name, offset := range steadyReads {
		b.Run(name, func(b *testing.B) {
			h := newBareHost(b, Config{})
			for n := int64(0); b.Loop(); n++ {
				h.read(offset(n), monitor.PageSize)
			}
		})
	}
}
