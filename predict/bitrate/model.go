// Package bitrate predicts which rung of a ladder a player asks for next, from
// what a filesystem sees: its recent rungs, the sizes of its segments and the
// gaps between them, and the throughput and buffer that those imply.
//
// Players choose by rules of their own, so nothing here assumes one. The model
// is a softmax over the rungs, with hashed features, learned online by AdaGrad.
package bitrate

import "math"

const (
	// MaxRungs is well above the dozen that the longest published ladders have.
	MaxRungs = 32

	tableBits    = 18
	learningRate = 0.12
	// stickiness is how unlikely each rung of a switch is before anything has been learned.
	stickiness = 2.0
)

// Model is what has been learned of all players. The zero value knows only that they seldom switch.
type Model struct {
	table *[1 << tableBits]weight
}

type weight struct{ value, squaredGradients float32 }

// Guess is a rung, and its chance of being asked for next.
type Guess struct {
	Rung   int
	Chance float64
}

// Observe learns from a viewer's request, and returns the two likeliest rungs
// for its next. The ladder holds bits a second in rising order, at most MaxRungs.
func (m *Model) Observe(v *Viewer, ladder []int64, r Request) [2]Guess {
	m.allocate()
	if len(v.chances) == len(ladder) {
		m.learn(v, r.Rung)
	}
	v.advance(r)
	v.describe(ladder)
	m.predict(v, len(ladder))
	return v.best()
}

// allocate is put off so that a mount without ladders pays nothing.
func (m *Model) allocate() {
	if m.table == nil {
		m.table = new([1 << tableBits]weight)
	}
}

func (m *Model) weightOf(feature uint64, step int) *weight {
	return &m.table[(feature+uint64(step))*golden>>(64-tableBits)]
}

func (m *Model) predict(v *Viewer, rungs int) {
	v.chances = v.chances[:0]
	var sum float64
	for rung := range rungs {
		step := rung - v.rungs[0]
		score := -stickiness * math.Sqrt(math.Abs(float64(step)))
		for _, feature := range v.features {
			score += float64(m.weightOf(feature, step).value)
		}
		odds := math.Exp(min(max(score, -50), 50))
		v.chances, sum = append(v.chances, odds), sum+odds
	}
	for rung := range v.chances {
		v.chances[rung] /= sum
	}
}

func (m *Model) learn(v *Viewer, chosen int) {
	for rung, gradient := range v.chances {
		if rung == chosen {
			gradient--
		}
		if math.Abs(gradient) < 1e-3 {
			continue
		}
		for _, feature := range v.features {
			w := m.weightOf(feature, rung-v.rungs[0])
			// The slow decay keeps the model able to follow a new generation of players.
			w.squaredGradients = 0.9999*w.squaredGradients + float32(gradient*gradient)
			w.value -= float32(learningRate * gradient / math.Sqrt(float64(w.squaredGradients)+0.3))
		}
	}
}
