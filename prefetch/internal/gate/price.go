package gate

import (
	"math"

	"github.com/prefetchfs/prefetchfs/monitor"
	"github.com/prefetchfs/prefetchfs/predict"
)

const (
	// roomPrice is the round trips that wasting a read's worth of a contended
	// pool costs. It applies in full once the waste is fullPriceWaste of the bytes
	// needed, and those have lately come to contendedShare of the pool.
	roomPrice      = 0.82
	fullPriceWaste = 0.1
	contendedShare = 0.5

	// Whatever the contention, waste beyond freeShare of the pool has a surcharge
	// that rises with its cube, to one round trip at surchargedWaste.
	freeShare       = 0.25
	surchargedWaste = 0.9
)

// Terms are the tuner's part of each decision. Prices are in round trips.
type Terms struct {
	TripBytes    float64 // what the link carries in the time of one round trip
	LinkPrice    float64 // of wasting TripBytes
	RequestPrice float64 // of a request that was not needed, whatever its size
	PoolBytes    int64
	Smoothing    int // an index into Smoothings
}

// worthwhile weighs the wait that a guess is expected to save against its cost.
func (g *Gate) worthwhile(p *predict.Prediction, bytes int64, expected payoff) bool {
	used := expected.used * float64(bytes)
	wasted := float64(bytes) - used
	// A far step is worth less, since a later offer might still be in time.
	saved := expected.yield*float64(max(p.Reads, 1))/math.Sqrt(float64(max(p.Step, 1))) + used/g.Terms.TripBytes
	if p.Held {
		return saved > (1-expected.yield)*g.Terms.RequestPrice+wasted*g.Terms.LinkPrice/g.Terms.TripBytes
	}
	cost := (1-expected.yield)*g.Terms.RequestPrice + wasted*g.WastePrice(wasted)
	return saved > cost
}

// WastePrice returns the round trips that a wasted byte would cost, after so
// many more. It is the link's time, plus the room that it takes in the pool.
func (g *Gate) WastePrice(more float64) float64 {
	needed, waste, pool := g.Ledger.Needed+monitor.PageSize, g.Ledger.Unused+more, float64(g.Terms.PoolBytes)
	contention := min(needed/pool/contendedShare, 1)
	room := roomPrice * contention * contention * min(waste/needed/fullPriceWaste, 1)
	excess := max(waste-freeShare*pool, 0) / (needed + freeShare*pool) / surchargedWaste
	readSize := needed / (g.Ledger.Reads + 1)
	return g.Terms.LinkPrice/g.Terms.TripBytes + (room+excess*excess*excess)/readSize
}
