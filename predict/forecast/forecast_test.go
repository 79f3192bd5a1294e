package forecast

import (
	"math"
	"math/rand/v2"
	"testing"
	"time"
)

// lh is the series of that name in R's datasets package: luteinizing hormone in
// 48 blood samples, from Diggle, "Time Series: A Biostatistical Introduction" (1990).
var lh = []float64{
	2.4, 2.4, 2.4, 2.2, 2.1, 1.5, 2.3, 2.3, 2.5, 2.0, 1.9, 1.7, 2.2, 1.8, 3.2, 3.2,
	2.7, 2.2, 2.2, 1.9, 1.9, 1.8, 2.7, 3.0, 2.3, 2.0, 2.0, 2.9, 2.9, 2.7, 2.7, 2.3,
	2.6, 2.4, 1.8, 1.7, 1.5, 1.4, 2.1, 3.3, 3.5, 3.5, 3.1, 2.6, 2.1, 3.4, 3.0, 2.9,
}

func expectNear(t *testing.T, what string, got, want, within float64) {
	t.Helper()
	if !(math.Abs(got-want) <= within) {
		t.Errorf("%s is %.5f, and should be within %g of %.5f", what, got, within, want)
	}
}

// The values are those of arima(lh, ...) in R's tests/Examples/stats-Ex.Rout.save.
// Its method "CSS" is ours. Its default, exact likelihood, differs a little on 48 points.
func TestFitAgreesWithR(t *testing.T) {
	for name, r := range map[string]struct {
		ar, ma                 []float64
		mean, variance, within float64
	}{
		"(3,0,0) by CSS":        {[]float64{0.6578, -0.0658, -0.2348}, nil, 2.3918, 0.1905, 0.0001},
		"(1,0,0) by likelihood": {[]float64{0.5739}, nil, 2.4133, 0.1975, 0.015},
		"(1,0,1) by likelihood": {[]float64{0.4522}, []float64{0.1982}, 2.4101, 0.1923, 0.015},
	} {
		m := fitARMA(lh, order{p: len(r.ar), q: len(r.ma)})
		for i, want := range r.ar {
			expectNear(t, name+": ar", m.ar[i], want, r.within)
		}
		for i, want := range r.ma {
			expectNear(t, name+": ma", m.ma[i], want, r.within)
		}
		expectNear(t, name+": mean", m.constant/(1-m.ar[0]-m.ar[1]-m.ar[2]), r.mean, r.within)
		expectNear(t, name+": variance", m.variance, r.variance, r.within)
	}
	m := fitARMA(lh, order{p: 3})
	expectNear(t, "the forecast of (3,0,0)", m.next(lh), 2.460173, 0.015)
}

func simulate(m arima, n int, seed uint64) []float64 {
	random := rand.New(rand.NewPCG(seed, 0))
	x, e := make([]float64, n), make([]float64, n)
	for t := m.p; t < n; t++ {
		e[t] = random.NormFloat64()
		x[t] = m.expect(x, e, t) + e[t]
	}
	for range m.d {
		for t := 1; t < n; t++ {
			x[t] += x[t-1]
		}
	}
	return x
}

func TestOrderIsChosenFromTheData(t *testing.T) {
	for _, truth := range []arima{
		{constant: 5},
		{order: order{2, 0, 0}, ar: [maxP]float64{0.5, -0.6}},
		{order: order{0, 0, 2}, ma: [maxQ]float64{-0.3, 0.7}},
		{order: order{0, 1, 1}, ma: [maxQ]float64{0.7}},
		{order: order{1, 1, 0}, ar: [maxP]float64{-0.6}, constant: 1},
		{order: order{0, 2, 0}},
	} {
		right := 0
		for seed := range uint64(20) {
			if chooseARIMA(simulate(truth, 400, seed)).order == truth.order {
				right++
			}
		}
		if right < 14 {
			t.Errorf("order %v was found in %d of 20 series", truth.order, right)
		}
	}
}

func TestForecastUndoesTheDifferences(t *testing.T) {
	for name, at := range map[string]func(x float64) float64{
		"constant": func(float64) float64 { return 7 },
		"line":     func(x float64) float64 { return 3*x + 1 },
		"parabola": func(x float64) float64 { return x * x },
	} {
		var values []float64
		for i := range 40 {
			values = append(values, at(float64(i)))
		}
		m := chooseARIMA(values)
		expectNear(t, name, m.next(values), at(40), 1e-3)
	}
}

func feed(f *Family, values []float64) *Series {
	s := new(Series)
	for i, x := range values {
		f.Add(s, x, time.Unix(int64(i), 0))
	}
	return s
}

func TestTheSmallerErrorWins(t *testing.T) {
	var cycle []float64
	for range 20 {
		cycle = append(cycle, 1, 1, 10)
	}
	var f Family
	s := feed(&f, cycle[:len(cycle)-1])
	next, _ := s.Next()
	expectNear(t, "the next of a cycle", next, 10, 0.01)
	if f.Tuning().ARIMAShare < 0.3 {
		t.Errorf("ARIMA was hardly used on a cycle: %+v", f.Tuning())
	}

	// Smoothing follows a jump at once, while ARIMA holds to its mean until the next fit.
	jump := simulate(arima{}, window, 1)
	for i := range 4 {
		jump[len(jump)-1-i] += 100
	}
	if next, _ = feed(new(Family), jump).Next(); next < 80 {
		t.Errorf("after a jump to 100 the forecast is %.1f", next)
	}
}

func TestSmoothingIsTunedFromErrors(t *testing.T) {
	tuned := func(m arima) Tuning {
		var f Family
		feed(&f, simulate(m, 500, 2))
		return f.Tuning()
	}
	noise, walk, drift := tuned(arima{}), tuned(arima{order: order{d: 1}}), tuned(arima{order: order{d: 2}})
	if noise.Level > 0.15 || walk.Level < 0.65 || walk.Trend > 0.1 || drift.Trend < 0.4 {
		t.Errorf("noise %+v, a random walk %+v, a wandering trend %+v", noise, walk, drift)
	}
}

func TestFitsAreRationed(t *testing.T) {
	var f Family
	fitted := 0
	for range 100 {
		s := new(Series)
		for _, x := range lh {
			f.Add(s, x, time.Unix(1, 0))
		}
		fitted += min(s.fittedAt, 1)
	}
	if fitted != 1 {
		t.Errorf("%d series were fitted in one instant", fitted)
	}
}

func TestForecastsStayFinite(t *testing.T) {
	extremes := []float64{0, 0, 0, 1, -1, 1e-300, 1e18, -1e29, 1e300, math.Inf(1), math.NaN()}
	for seed := range uint64(200) {
		random := rand.New(rand.NewPCG(seed, 1))
		f, s, kinds := new(Family), new(Series), 1+random.IntN(len(extremes))
		for i := range 80 {
			f.Add(s, extremes[random.IntN(kinds)], time.Unix(int64(i), 0))
			if next, deviation := s.Next(); math.IsNaN(next+deviation) || math.IsInf(next+deviation, 0) {
				t.Fatalf("seed %d, value %d: %v ± %v", seed, i, next, deviation)
			}
		}
	}
}

func BenchmarkChooseARIMA(b *testing.B) {
	for b.Loop() {
		chooseARIMA(lh)
	}
}
