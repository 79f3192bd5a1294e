package gate

import (
	"math"

	"github.com/prefetchfs/prefetchfs/predict"
)

const (
	// wasteTarget is the waste, over the bytes needed, at which a wasted read
	// costs targetPrice round trips. The price rises with the cube of the waste.
	wasteTarget = 0.35
	targetPrice = 0.15
	// freeShare of the pool may hold unread guesses before they are charged for.
	freeShare = 0.25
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
	// A chain that is n steps ahead already waits only once in n reads.
	saved := expected.yield*float64(max(p.Reads, 1))/float64(max(p.Step, 1)) + used/g.Terms.TripBytes
	cost := (1-expected.yield)*g.Terms.RequestPrice + wasted*g.WastePrice(wasted)
	return saved > cost
}

// WastePrice returns the round trips that a wasted byte would cost, after so
// many more. It is the link's time, plus the room that it takes in the pool.
func (g *Gate) WastePrice(more float64) float64 {
	free := freeShare * float64(g.Terms.PoolBytes)
	waste := math.Max(g.Ledger.Unused+more-free, 0) / (g.Ledger.Needed + free) / wasteTarget
	readSize := (g.Ledger.Needed + 4096) / (g.Ledger.Reads + 1)
	return g.Terms.LinkPrice/g.Terms.TripBytes + targetPrice*waste*waste*waste/readSize
}
