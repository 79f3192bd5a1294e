package replay

import (
	"time"

	"github.com/prefetchfs/prefetchfs/prefetch/internal/plan"
)

// Result is how a trace fared with one size of pool.
type Result struct {
	PoolBytes int64 `json:"pool_bytes"`
	Outcome
	Plain      Outcome     `json:"without_prefetch"`
	Predictors []Tally     `json:"predictors"`
	Tuning     plan.Tuning `json:"tuning"` // at the end
	Chart      *Chart      `json:"-"`
}

// Outcome is what the reader and the store saw. Each read is a hit, late or a miss.
type Outcome struct {
	Reads      int64         `json:"reads"`
	Hits       int64         `json:"hits"`
	Late       int64         `json:"late"` // waited for a guess that was on its way
	Misses     int64         `json:"misses"`
	Waiting    time.Duration `json:"waiting_ns"`
	StoreBytes int64         `json:"store_bytes"`
}

func (o *Outcome) count(missed bool, wait time.Duration) {
	o.Reads++
	o.Waiting += wait
	switch {
	case missed:
		o.Misses++
	case wait > 0:
		o.Late++
	default:
		o.Hits++
	}
}

// Waits returns the share of reads that waited.
func (o Outcome) Waits() float64 { return ratio(o.Late+o.Misses, o.Reads) }

// Traffic returns the bytes taken from the store, as a multiple of those without prefetching.
func (r *Result) Traffic() float64 { return ratio(r.StoreBytes, r.Plain.StoreBytes) }

// Tally is what one predictor fetched. Each byte ends as used or wasted.
type Tally struct {
	Name         string `json:"name"`
	FetchedBytes int64  `json:"fetched_bytes"`
	UsedBytes    int64  `json:"used_bytes"`
	WastedBytes  int64  `json:"wasted_bytes"`
}

func ratio(part, whole int64) float64 { return float64(part) / float64(max(whole, 1)) }
