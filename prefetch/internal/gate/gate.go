// Package gate decides which guesses are fetched.
//
// Every guess at something that is not in memory becomes a claim, whether it is
// fetched or not. A claim is judged when reads have used all of it, when its
// time has passed, or when the pool would have evicted it. Verdicts add up to
// each class's payoff, so a class that is shut out can earn its way back. A
// guess is admitted when the wait that its class saves exceeds the price of what
// its class wastes. That price rises steeply with the waste of all classes
// together, which bounds the traffic whatever the predictors offer.
package gate

import (
	"time"

	"github.com/prefetchfs/prefetchfs/monitor"
	"github.com/prefetchfs/prefetchfs/predict"
)

// repeatWindow is how long an admitted guess is taken to be on its way.
const repeatWindow = time.Second

// Pool tells the gate what would have to be fetched.
type Pool interface {
	Missing(dst []monitor.Range, file monitor.FileID, r monitor.Range) []monitor.Range
}

// Verdict is the gate's answer to a guess.
type Verdict uint8

// The verdicts.
const (
	Refused  Verdict = iota
	Admitted         // the caller must fetch it
	Needless         // it is in memory or on its way
)

// Gate is not safe for concurrent use. Terms must be set before its first use.
type Gate struct {
	Terms  Terms
	Ledger Ledger
	// Errors holds the recent squared error of each of the Smoothings.
	Errors [len(Smoothings)]float64

	pool    Pool
	claims  claims
	classes classes
	recent  recentReads
	epoch   time.Time
	now     time.Duration // since epoch
	changed time.Duration // when the pool last dropped bytes that had changed on the store
	missing []monitor.Range
}

// New returns a gate that has learned nothing.
func New(pool Pool) *Gate {
	return &Gate{pool: pool, claims: newClaims(), classes: classes{}}
}

// Decide rules on a guess. It cuts the range to the file, and replaces the
// confidence with its own.
func (g *Gate) Decide(p *predict.Prediction) Verdict {
	c, needed := g.claimFor(p)
	if !needed {
		return Needless
	}
	twin := g.claims.twin(&c)
	if twin != nil && g.underWay(twin) && p.Want != predict.Refresh {
		return Needless
	}
	expected := c.class.expect(priorOf(p), g.Terms.Smoothing)
	c.fetched = c.bytes <= g.Terms.PoolBytes/2 && g.worthwhile(p, c.bytes, expected)
	if twin == nil || twin.judged || twin.fetched {
		g.watch(&c, p)
	} else if c.fetched {
		twin.fetched, twin.bytes, twin.used, twin.made, twin.volume = true, c.bytes, 0, c.made, c.volume
	}
	if !c.fetched {
		return Refused
	}
	if !c.held {
		g.Ledger.admit(c.bytes)
	}
	p.Confidence = expected.yield
	return Admitted
}

// underWay reports whether c has been admitted so lately that its bytes may be yet to come.
func (g *Gate) underWay(c *claim) bool {
	return c.fetched && g.now-c.made < repeatWindow && c.made >= g.changed && !g.evicted(c)
}

func priorOf(p *predict.Prediction) payoff {
	confidence := 0.0
	if p.Confidence > 0 { // false for NaN too
		confidence = min(p.Confidence, 0.99)
	}
	if p.Density > 0 && p.Density < 1 {
		return payoff{confidence, confidence * p.Density}
	}
	return payoff{confidence, confidence}
}

// claimFor describes what p would fetch, and reports whether that is anything.
func (g *Gate) claimFor(p *predict.Prediction) (claim, bool) {
	c := claim{
		file: p.File.ID, span: monitor.Span(0, 1), bytes: 1, want: p.Want, reads: int32(min(max(p.Reads, 1), 1<<30)),
		held: p.Held, sparse: p.Density > 0, made: g.now, due: g.now + p.In, volume: g.Ledger.Turnover,
	}
	if p.Want == predict.Data {
		p.Range = p.Range.Intersect(monitor.Range{End: min(p.File.Size, 1<<62)})
		if p.Range.Empty() {
			return c, false
		}
		p.Range.End = p.Range.Start + min(p.Range.Len(), g.Terms.PoolBytes, maxClaim/2)
		if c.span, c.bytes = g.absent(p); c.bytes == 0 {
			return c, false
		}
	}
	c.class = g.classes.of(p)
	return c, true
}

// absent returns the range that spans what is missing of p, and how much is.
func (g *Gate) absent(p *predict.Prediction) (span monitor.Range, bytes int64) {
	g.missing = g.pool.Missing(g.missing[:0], p.File.ID, p.Range)
	for _, r := range g.missing {
		if bytes == 0 {
			span.Start = r.Start
		}
		span.End = r.End
		bytes += r.Len()
	}
	return span, bytes
}

// watch records a claim. The one that it displaces is judged, unless it is not due yet.
func (g *Gate) watch(c *claim, p *predict.Prediction) {
	for i := range c.forecasts {
		c.forecasts[i] = float32(c.class.expect(priorOf(p), i).yield)
	}
	r := g.claims.ringFor(p.In)
	if r.added-r.judged == r.size {
		if oldest := &g.claims.slots[r.slot(r.judged)]; oldest.due <= g.now {
			g.judge(oldest)
		}
		r.judged++
	}
	g.claims.add(r, c)
}
