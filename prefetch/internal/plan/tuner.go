package plan

import (
	"cmp"
	"math"
	"slices"
	"time"

	"github.com/prefetchfs/prefetchfs/monitor"
	"github.com/prefetchfs/prefetchfs/predict"
	"github.com/prefetchfs/prefetchfs/predict/forecast"
	"github.com/prefetchfs/prefetchfs/prefetch/internal/gate"
)

const (
	// The tuner runs after so much time or so many events, whichever is first.
	tuneInterval = 20 * time.Millisecond
	tuneEvents   = 256

	// The ledger forgets over so much time, or so many pools of needed bytes.
	ledgerTime  = 10 * time.Minute
	ledgerPools = 8

	// minWindow rides out the scheduler's pauses on a store that has next to no latency.
	minWindow = 4 << 20
	maxSteps  = 256
	// seeksPerRun makes a run last so many seeks' time, so a disk mostly transfers.
	seeksPerRun = 10

	defaultOrder = 2
	// orderGain is the accuracy for which a longer context is worth its lookups.
	orderGain = 0.005
)

// Tuning is what the tuner has chosen.
type Tuning struct {
	Rate          float64 `json:"rate_bytes_per_second" help:"Rate chosen for guesses; 0 is the link's own."`
	MarkovOrder   int     `json:"markov_order" help:"Past reads that a learned sequence looks back on."`
	Smoothing     float64 `json:"smoothing" help:"Weight of the latest verdict on a class of guesses."`
	StreamBytes   int64   `json:"stream_depth_bytes" help:"The most that one stream runs ahead."`
	RunBytes      int64   `json:"run_bytes" help:"The least worth fetching after a seek; 0 unless seeks cost."`
	Steps         int     `json:"chain_depth" help:"The most separate reads that one chain runs ahead."`
	WastePerWait  int64   `json:"waste_bytes_per_wait" help:"The waste that one saved wait pays for."`
	MinConfidence float64 `json:"min_confidence" help:"The least chance at which a small guess is fetched."`

	RefreshThreshold float64                    `json:"refresh_threshold" help:"The chance of a visit above which an entry is refreshed, at the present load."`
	Forecasts        map[string]forecast.Tuning `json:"forecasts" label:"series"`
}

// ordered is a predictor that measures how well each Markov order would do.
type ordered interface {
	Accuracy() [predict.MaxOrder]float64
}

// tuner sets the horizon, the rate and the gate's terms from load and accuracy.
type tuner struct {
	gate   *gate.Gate
	markov ordered

	horizon     predict.Horizon
	rate        float64
	idleRefresh float64

	last   time.Time
	events int     // since last
	needed float64 // in the ledger at last
}

func newTuner(g *gate.Gate, predictors []predict.Predictor, load Load) *tuner {
	t := &tuner{gate: g, horizon: predict.Horizon{MarkovOrder: defaultOrder}}
	for _, p := range predictors {
		if markov, ok := p.(ordered); ok {
			t.markov = markov
		}
	}
	t.tune(load, time.Time{})
	return t
}

func (t *tuner) pin(order int) {
	t.horizon.MarkovOrder, t.horizon.OrderPinned = cmp.Or(order, t.horizon.MarkovOrder), order != 0
}

func (t *tuner) due(now time.Time) bool {
	t.events++
	return t.events >= tuneEvents || now.Sub(t.last) >= tuneInterval || t.last.IsZero()
}

func (t *tuner) tune(load Load, now time.Time) {
	load = withDefaults(load)
	elapsed := max(now.Sub(t.last), 0)
	t.fadeLedger(load, elapsed)
	t.chooseTerms(load)
	t.chooseDepth(load)
	t.chooseRate(load, elapsed)
	t.chooseOrder()
	t.chooseRefresh(load)
	t.last, t.events = now, 0
}

// withDefaults assumes a gigabit network share until the store has been measured.
func withDefaults(load Load) Load {
	if load.Latency <= 0 {
		load.Latency = 5 * time.Millisecond
	}
	if load.Bandwidth <= 0 {
		load.Bandwidth = 125e6
	}
	load.PoolCapacity = max(load.PoolCapacity, monitor.PageSize)
	return load
}

func (l Load) trip() time.Duration { return l.Latency + l.Seek }
func (l Load) tripBytes() float64  { return max(l.trip().Seconds()*l.Bandwidth, monitor.PageSize) }

func (t *tuner) fadeLedger(load Load, elapsed time.Duration) {
	ledger := &t.gate.Ledger
	pools := (ledger.Needed - t.needed) / float64(load.PoolCapacity)
	ledger.Fade(math.Exp(-elapsed.Seconds()/ledgerTime.Seconds() - pools/ledgerPools))
	t.needed = ledger.Needed
}

// chooseTerms makes waste cheap on an idle link and dear on a full one. On a
// spinning disk, a needless request also takes the head from the others.
func (t *tuner) chooseTerms(load Load) {
	errors := t.gate.Errors[:]
	t.gate.Terms = gate.Terms{
		TripBytes:    load.tripBytes(),
		LinkPrice:    0.2 + 0.8*load.Utilisation*load.Utilisation,
		RequestPrice: 0.05 + 0.5*float64(load.Seek)/float64(load.trip()),
		PoolBytes:    load.PoolCapacity,
		Smoothing:    slices.Index(errors, slices.Min(errors)),
	}
}

// chooseDepth lets a stream cover a few round trips, within a share of the pool
// that shrinks as unread guesses fill it.
func (t *tuner) chooseDepth(load Load) {
	room := max(load.PoolCapacity-load.PoolUnread, load.PoolCapacity/8) / 8
	run := int64(seeksPerRun * load.Seek.Seconds() * load.Bandwidth)
	h := &t.horizon
	h.Latency, h.Bandwidth, h.PoolBytes = load.Latency, load.Bandwidth, load.PoolCapacity
	h.StreamBytes = max(min(max(int64(2.5*load.tripBytes()), 2*run, minWindow), room), monitor.PageSize)
	h.RunBytes = min(run, h.StreamBytes/2)
	h.Steps = int(min(max(room/(8*monitor.PageSize), 4), maxSteps))
}

// chooseRate slows guesses while misses queue behind them, down to the share of
// the link that their accuracy earns, and lets go once the queue has.
func (t *tuner) chooseRate(load Load, elapsed time.Duration) {
	change := math.Exp2(min(elapsed.Seconds(), 1))
	earned := load.Bandwidth * max(t.gate.Ledger.Accuracy(), 0.25)
	congested := load.DemandLatency > 4*load.trip()+seeksPerRun*load.Seek+5*time.Millisecond && load.Utilisation > 0.5
	switch {
	case congested && earned < 0.75*load.Bandwidth:
		t.rate = max(cmp.Or(t.rate, load.Bandwidth)/change, earned)
	case t.rate*change*change < load.Bandwidth:
		t.rate *= change * change
	default:
		t.rate = 0
	}
}

// chooseOrder moves towards the shortest context that no longer one clearly beats.
func (t *tuner) chooseOrder() {
	order := &t.horizon.MarkovOrder
	if t.markov == nil || t.horizon.OrderPinned {
		return
	}
	accuracy := t.markov.Accuracy()
	switch now := accuracy[*order-1]; {
	case slices.Max(accuracy[*order-1:]) > now+orderGain:
		*order++
	case *order > 1 && accuracy[*order-2] > 0 && accuracy[*order-2] > slices.Max(accuracy[:])-orderGain/4:
		*order--
	}
}

func (t *tuner) tuning() Tuning {
	terms := t.gate.Terms
	return Tuning{
		Rate: t.rate, MarkovOrder: t.horizon.MarkovOrder, Smoothing: gate.Smoothings[terms.Smoothing],
		StreamBytes: t.horizon.StreamBytes, RunBytes: t.horizon.RunBytes, Steps: t.horizon.Steps,
		WastePerWait:     int64(1 / t.gate.WastePrice(0)),
		RefreshThreshold: t.horizon.RefreshThreshold,
		MinConfidence:    terms.RequestPrice / (1 + terms.RequestPrice),
	}
}
