package prefetch

import (
	"sync/atomic"
	"time"

	"github.com/prefetchfs/prefetchfs/pool/fleet"
	"github.com/prefetchfs/prefetchfs/predict"
)

// budget holds this host's guesses to its part of what the fleet may take from
// the store. Workers pay as they read it, so the shared tier's bytes are free.
type budget struct {
	throttle
	grant  atomic.Pointer[fleet.Grant]
	weight atomic.Int64 // since the last report
	spent  atomic.Int64

	// The exchange's alone.
	congestion fleet.Congestion
	storeTime  Histogram
	reported   time.Time
}

func (b *budget) accept(now time.Time, grant fleet.Grant) {
	b.grant.Store(&grant)
	b.setRate(now, float64(grant.Rate))
}

func (b *budget) pay(now time.Time, bytes int64) {
	b.spent.Add(bytes)
	for most := b.largestFetch(); bytes > 0; bytes -= most {
		b.spend(now, min(bytes, most))
	}
}

// usage sums up the time since it was last called, but no idle time before the last interval.
func (b *budget) usage(now time.Time, interval time.Duration, storeTime Histogram) fleet.Usage {
	seconds := now.Sub(b.reported).Seconds()
	if seconds > 2*interval.Seconds() {
		seconds = interval.Seconds()
	}
	took := time.Duration((storeTime.Sum - b.storeTime.Sum) * float64(time.Second))
	congested := b.congestion.Judge(storeTime.Count-b.storeTime.Count, took)
	b.reported, b.storeTime = now, storeTime
	return fleet.Usage{Weight: int64(float64(b.weight.Swap(0)) / seconds), Rate: int64(float64(b.spent.Swap(0)) / seconds), Congested: congested}
}

// guessed counts an admitted guess towards this host's claim on the budget.
func (m *membership) guessed(p predict.Prediction) {
	if m != nil && p.Want == predict.Data {
		m.budget.weight.Add(int64(p.Confidence * float64(p.Range.Len())))
	}
}

func (m *membership) accepts() bool { return m != nil && m.Accepts() }

func (m *membership) room() int64 {
	if m == nil {
		return 0
	}
	return m.budget.grant.Load().Room
}
