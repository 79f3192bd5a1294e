package place

import (
	"cmp"
	"slices"
)

// exchangeSteps bounds the search for exchanges to a fraction of a millisecond.
const exchangeSteps = 20_000

// views are the weights of the limits on the pool, the shared tier and the link.
// The last goes by value alone, so that small segments do not keep out a large one.
var views = [...][3]float64{{1, 1, 1}, {1, 1, 0}, {0, 0, 1}, {1, 0.1, 0.3}, {0.1, 1, 0.3}, {0, 0, 0}}

// Solve returns a place for each segment, within the limits.
func Solve(segments []Segment, limits Limits, objective Objective) []Place {
	k := make(knapsack, len(segments))
	for i, s := range segments {
		for p := range places {
			k[i][p] = s.option(p, objective)
		}
	}
	best := k.empty(limits)
	if best.takeAll(segments) {
		return best.places
	}
	best = k.empty(limits)
	for _, view := range views {
		s := k.greedy(limits, view)
		if s.improve(exchangeSteps / len(views)); s.value > best.value {
			best = s
		}
	}
	return best.places
}

// knapsack holds each segment's options.
type knapsack [][places]option

type solution struct {
	knapsack
	places []Place
	value  float64
	left   Limits
}

func (k knapsack) empty(limits Limits) *solution {
	return &solution{k, make([]Place, len(k)), 0, Limits{max(limits.Pool, 0), max(limits.Shared, 0), max(limits.Link, 0)}}
}

type move struct {
	segment int
	to      Place
}

// effect returns what a move would gain and use up, and whether it is a move at all.
func (s *solution) effect(m move) (option, bool) {
	from, to := &s.knapsack[m.segment][s.places[m.segment]], &s.knapsack[m.segment][m.to]
	return option{to.value - from.value, to.cost.minus(from.cost)}, to.value >= 0 && from != to
}

func (s *solution) apply(m move) {
	e, _ := s.effect(m)
	s.places[m.segment], s.value, s.left = m.to, s.value+e.value, s.left.minus(e.cost)
}

func (s *solution) takeAll(segments []Segment) bool {
	for i, segment := range segments {
		s.apply(move{i, segment.Best()})
	}
	return s.left.holds(Limits{})
}

func (k knapsack) greedy(limits Limits, view [3]float64) *solution {
	s := k.empty(limits)
	for _, m := range k.ranked(s.left, view) {
		if e, _ := s.effect(m.move); e.value > 0 && s.left.holds(e.cost) {
			s.apply(m.move)
		}
	}
	return s
}

type rankedMove struct {
	move
	density float64
}

// ranked orders the moves that could fit by value for cost, best first.
func (k knapsack) ranked(limits Limits, view [3]float64) []rankedMove {
	moves := make([]rankedMove, 0, 2*len(k))
	share := func(part, whole int64) float64 { return float64(part) / float64(whole+1) }
	for i := range k {
		for p, o := range k[i] {
			if o.value > 0 && limits.holds(o.cost) {
				price := view[0]*share(o.cost.Pool, limits.Pool) + view[1]*share(o.cost.Shared, limits.Shared) + view[2]*share(o.cost.Link, limits.Link)
				moves = append(moves, rankedMove{move{i, Place(p)}, o.value / (price + 1e-9)})
			}
		}
	}
	slices.SortFunc(moves, func(a, b rankedMove) int { return cmp.Compare(b.density, a.density) })
	return moves
}

func (s *solution) improve(steps int) {
	for improved := true; improved && steps > 0; {
		improved = s.exchange(&steps)
	}
}

// exchange makes each gainful move that fits, alone or with one other, and reports whether there was any.
func (s *solution) exchange(steps *int) (improved bool) {
	for i := 0; i < len(s.knapsack) && *steps > 0; i++ {
		for _, p := range [...]Place{Pool, Shared} {
			if e, ok := s.effect(move{i, p}); ok && e.value > 0 {
				improved = s.makeWay(move{i, p}, e) || improved
				*steps -= len(s.knapsack) * int(places)
			}
		}
	}
	return improved
}

func (s *solution) makeWay(m move, e option) bool {
	if s.left.holds(e.cost) {
		s.apply(m)
		return true
	}
	best, gain := m, 1e-9
	for j, at := range s.places {
		for p := Nowhere; p < places && at != Nowhere && j != m.segment; p++ {
			if other, ok := s.effect(move{j, p}); ok && e.value+other.value > gain && s.left.holds(e.cost.plus(other.cost)) {
				best, gain = move{j, p}, e.value+other.value
			}
		}
	}
	if best != m {
		s.apply(best)
		s.apply(m)
	}
	return best != m
}
