package gate

import "github.com/prefetchfs/prefetchfs/predict"

const (
	// priorWeight is how many verdicts a predictor's own confidence counts for.
	priorWeight = 4
	// maxClasses is far above what the predictors use. Any more share one record.
	maxClasses = 1 << 14
)

// Smoothings are the weights that a class may give its latest verdict. Each
// class keeps an average with each, so that the tuner can compare them.
var Smoothings = [...]float64{1.0 / 512, 1.0 / 128, 1.0 / 32}

// payoff is what a guess delivers, as shares from 0 to 1.
type payoff struct {
	yield float64 // of the waits that it could save
	used  float64 // of its bytes
}

// class is the record of guesses that fare alike.
type class struct {
	sums    [len(Smoothings)]payoff
	weights [len(Smoothings)]float64
}

// judge counts a verdict.
func (c *class) judge(p payoff) {
	for i, alpha := range Smoothings {
		c.weights[i] = c.weights[i]*(1-alpha) + 1
		c.sums[i] = payoff{fade(c.sums[i].yield, alpha) + p.yield, fade(c.sums[i].used, alpha) + p.used}
	}
}

// fade stops short of denormal numbers, which are slow.
func fade(sum, alpha float64) float64 { return max(sum*(1-alpha), 1e-9) }

// amend improves a verdict that has been counted, after a late use.
func (c *class) amend(before, after payoff) {
	for i := range c.sums {
		c.sums[i].yield = min(c.sums[i].yield+after.yield-before.yield, c.weights[i])
		c.sums[i].used = min(c.sums[i].used+after.used-before.used, c.weights[i])
	}
}

// expect blends the record with a prior.
func (c *class) expect(prior payoff, smoothing int) payoff {
	sum, weight := c.sums[smoothing], c.weights[smoothing]
	// The prior fades, or it would cap what a class can learn.
	trust := priorWeight * (1 - weight*Smoothings[smoothing])
	return payoff{(sum.yield + trust*prior.yield) / (weight + trust), (sum.used + trust*prior.used) / (weight + trust)}
}

type classes map[uint32]*class

func (cs classes) of(p *predict.Prediction) *class {
	key := uint32(p.Source)<<24 | uint32(p.Want)<<16 | uint32(p.Class)
	if c := cs[key]; c != nil {
		return c
	}
	if len(cs) >= maxClasses {
		key = ^uint32(0)
	}
	if cs[key] == nil {
		cs[key] = new(class)
	}
	return cs[key]
}
