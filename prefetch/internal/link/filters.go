package link

import (
	"cmp"
	"math"
	"slices"
	"time"
)

// recent is the median of the last few samples: a stall or a hit in the
// store's own cache does not move it, and a lasting change does.
type recent[T cmp.Ordered] struct {
	samples [9]T
	count   int
	middle  T
}

func (r *recent[T]) add(sample T) {
	r.samples[r.count%len(r.samples)] = sample
	r.count++
	sorted := r.samples
	n := min(r.count, len(sorted))
	slices.Sort(sorted[:n])
	r.middle = sorted[(n-1)/2]
}

func (r *recent[T]) median(prior T) T {
	if r.count == 0 {
		return prior
	}
	return r.middle
}

// peak is the highest sample of this period and the one before. Any sample can
// raise it, but only conclusive ones end a period, and so let it fall.
type peak struct {
	current, previous float64
	began             time.Time
}

func (p *peak) add(now time.Time, sample float64, conclusive bool, period time.Duration) {
	if conclusive && now.Sub(p.began) > period {
		if !p.began.IsZero() {
			p.previous, p.current = p.current, 0
		}
		p.began = now
	}
	if conclusive || sample > p.value() {
		p.current = max(p.current, sample)
	}
}

func (p *peak) value() float64 { return max(p.current, p.previous) }

// decayingRate is bytes a second over about the last quarter of a second.
type decayingRate struct {
	rate float64
	last time.Time
}

const rateMemory = 0.25 // seconds

func (d *decayingRate) add(now time.Time, bytes int64) {
	d.rate, d.last = d.at(now)+float64(bytes)/rateMemory, now
}

func (d *decayingRate) at(now time.Time) float64 {
	return d.rate * math.Exp(-max(now.Sub(d.last).Seconds(), 0)/rateMemory)
}
