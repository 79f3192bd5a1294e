package shape

import (
	"cmp"
	"math"
	"slices"
)

// Class numbers a group of sources that behave alike. Class 0 holds what has not been sorted.
type Class uint8

// Classes bounds their number.
const Classes = 16

// The gap between these two keeps a source from changing sides each hour.
const (
	mergeLikeness = 0.85
	splitLikeness = 0.6
)

// behaviour is when a source reads, and how much of that it reads again.
type behaviour struct {
	hours  [2 * day]float64 // of a weekday and of a weekend day, as a vector of length 1
	reread float64
	weight float64
}

func (h hour) weekend() bool {
	const thursday = 3 // the first day of 1970, counted from Monday
	return (h/day+thursday)%7 >= 5
}

// behaviour halves the weight of history every two days, so that classes follow a change of habit.
func (src *source) behaviour(now hour) (b behaviour) {
	fade, weight := math.Exp2(-1/float64(2*day)), 1.0
	for h := now; h > now-memory; h, weight = h-1, weight*fade {
		slot := h.slot() % int(day)
		if h.weekend() {
			slot += int(day)
		}
		b.hours[slot] += weight * src.Volume.at(h)
		b.weight += weight * src.Volume.at(h)
		b.reread += weight * src.Reread.at(h)
	}
	length := math.Sqrt(dot(&b, &b))
	for i := range b.hours {
		b.hours[i] /= max(length, math.SmallestNonzeroFloat64)
	}
	b.reread = min(b.reread/max(b.weight, 1), 1)
	return b
}

func dot(a, b *behaviour) (sum float64) {
	for i := range a.hours {
		sum += a.hours[i] * b.hours[i]
	}
	return sum
}

func likeness(a, b *behaviour) float64 { return dot(a, b) * (1 - math.Abs(a.reread-b.reread)) }

// leaders holds the behaviour of each class's busiest source.
type leaders [Classes]*behaviour

func (l *leaders) nearest(b *behaviour) (class Class, best float64) {
	for c, leader := range l {
		if leader != nil && (class == 0 || likeness(leader, b) > best) {
			class, best = Class(c), likeness(leader, b)
		}
	}
	return class, best
}

// regroup takes the sources busiest first. Each stays with its class's leader
// while they are alike, joins another's that is much like it, or else leads a class.
func (s *Shaper) regroup() {
	sources, behaviours := s.sorted(), map[*source]*behaviour{}
	for _, src := range sources {
		behaviours[src] = new(src.behaviour(s.clock.hour))
	}
	slices.SortStableFunc(sources, func(a, b *source) int { return cmp.Compare(behaviours[b].weight, behaviours[a].weight) })
	var l leaders
	for _, src := range sources {
		b := behaviours[src]
		if own := l[src.Class]; own != nil && likeness(own, b) >= splitLikeness {
			continue
		}
		switch nearest, likeness := l.nearest(b); {
		case likeness >= mergeLikeness:
			src.Class = nearest
			s.merges++
		case src.Class != 0 && l[src.Class] == nil:
			l[src.Class] = b
		case s.freeClass() != 0:
			src.Class = s.freeClass()
			l[src.Class] = b
			s.splits++
		default:
			src.Class = nearest
		}
	}
}

// freeClass returns a class that has no source, or 0.
func (s *Shaper) freeClass() Class {
	taken := [Classes]bool{0: true}
	for _, src := range s.sources {
		taken[src.Class] = true
	}
	return Class(max(slices.Index(taken[:], false), 0))
}
