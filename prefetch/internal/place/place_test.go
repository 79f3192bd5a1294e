package place

import (
	"math/rand/v2"
	"slices"
	"testing"
	"time"
)

// instance has segments of a ladder's sizes, and limits of a tenth to three fifths of them all.
func instance(seed uint64, count int) (segments []Segment, limits Limits) {
	rng := rand.New(rand.NewPCG(seed, 0))
	var total float64
	for range count {
		s := Segment{
			Bytes: (100_000 + rng.Int64N(100_000)) << rng.IntN(5), Chance: 1 - rng.Float64()*rng.Float64(),
			In: time.Duration(rng.Float64() * rng.Float64() * float64(4*Soon)), Shareable: seed%4 != 0,
		}
		s.Staged = s.Shareable && rng.IntN(6) == 0
		segments, total = append(segments, s), total+float64(s.Bytes)
	}
	part := func() int64 { return int64(total * (0.1 + rng.Float64()/2)) }
	return segments, Limits{part() / 2, part() / 2, part()}
}

func optimum(segments []Segment, left Limits, objective Objective) (best float64) {
	if len(segments) == 0 {
		return 0
	}
	for p := range places {
		if o := segments[0].option(p, objective); o.value >= 0 && left.holds(o.cost) {
			best = max(best, o.value+optimum(segments[1:], left.minus(o.cost), objective))
		}
	}
	return best
}

func worth(t *testing.T, segments []Segment, chosen []Place, left Limits, objective Objective) (value float64) {
	t.Helper()
	for i, p := range chosen {
		o := segments[i].option(p, objective)
		if left = left.minus(o.cost); o.value < 0 || !left.holds(Limits{}) {
			t.Fatalf("%+v may not go to %d, or does not fit", segments[i], p)
		}
		value += o.value
	}
	return value
}

func TestSolveIsNearTheOptimum(t *testing.T) {
	const instances = 200
	for _, objective := range []Objective{Hits, Bytes} {
		var mean, worst float64
		for seed := range uint64(instances) {
			segments, limits := instance(seed, 8+int(seed%7))
			got, best := worth(t, segments, Solve(segments, limits, objective), limits, objective), optimum(segments, limits, objective)
			gap := (best - got) / max(best, 1e-9)
			mean, worst = mean+gap/instances, max(worst, gap)
		}
		t.Logf("%v: %.2f%% below the optimum on average, and %.1f%% at worst", objective, 100*mean, 100*worst)
		if mean > 0.03 {
			t.Errorf("%v is too far from the optimum", objective)
		}
	}
}

func TestPlaces(t *testing.T) {
	plenty := Limits{1000, 1000, 1000}
	sizes := []Segment{{Bytes: 100, Chance: 0.9}, {Bytes: 30, Chance: 0.8}, {Bytes: 30, Chance: 0.8}}
	for name, c := range map[string]struct {
		segments  []Segment
		limits    Limits
		objective Objective
		want      []Place
	}{
		"by confidence and urgency": {[]Segment{
			{Bytes: 1, Chance: 0.9, Shareable: true}, {Bytes: 1, Chance: 0.9, In: time.Minute, Shareable: true},
			{Bytes: 1, Chance: 0.3, Shareable: true}, {Bytes: 1, Chance: 0.05, Shareable: true},
		}, plenty, Hits, []Place{Pool, Shared, Shared, Nowhere}},
		"without a shared tier": {[]Segment{{Bytes: 1, Chance: 0.3, In: time.Minute}}, plenty, Hits, []Place{Pool}},
		"a full pool":           {[]Segment{{Bytes: 1, Chance: 0.9, Shareable: true}}, Limits{-5, 9, 9}, Hits, []Place{Shared}},
		"a full link":           {[]Segment{{Bytes: 1, Chance: 0.9, Shareable: true, Staged: true}, sizes[1]}, Limits{99, 99, 0}, Hits, []Place{Pool, Nowhere}},
		"hits":                  {sizes, Limits{100, 0, 1000}, Hits, []Place{Nowhere, Pool, Pool}},
		"bytes":                 {sizes, Limits{100, 0, 1000}, Bytes, []Place{Pool, Nowhere, Nowhere}},
	} {
		if got := Solve(c.segments, c.limits, c.objective); !slices.Equal(got, c.want) {
			t.Errorf("%s: got %v, want %v", name, got, c.want)
		}
	}
}

func BenchmarkSolve(b *testing.B) {
	segments, limits := instance(1, 128)
	for b.Loop() {
		Solve(segments, limits, Bytes)
	}
}
