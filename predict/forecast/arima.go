package forecast

import (
	"math"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat"
)

const (
	maxP, maxD, maxQ = 3, 2, 2
	// pointsPerTerm keeps a short series from being fitted with more terms than it can bear.
	pointsPerTerm = 4
	// kpssCritical is the 5% point of the KPSS test for a constant level.
	kpssCritical = 0.463
)

// order is the (p, d, q) of an ARIMA model.
type order struct{ p, d, q int }

func (o order) terms() int { return 1 + o.p + o.q }

// arima is a fitted model. With w the series differenced d times, and e the errors,
//
//	w[t] = constant + Σ ar[i]·w[t-1-i] + Σ ma[j]·e[t-1-j] + e[t]
type arima struct {
	order
	constant float64
	ar       [maxP]float64
	ma       [maxQ]float64
	variance float64 // of e
}

// chooseARIMA differences x until its level is steady, and then takes the p
// and q with the least BIC. All candidates are judged on the same points.
func chooseARIMA(x []float64) arima {
	d := 0
	for d < maxD && !steady(difference(x, d)) {
		d++
	}
	w := difference(x, d)
	n := float64(len(w) - maxP)
	// Errors below this are rounding, and no reason for more terms.
	noise := 1e-9*stat.Variance(w, nil) + math.SmallestNonzeroFloat64
	best, least := arima{}, math.Inf(1)
	for p := range maxP + 1 {
		for q := range maxQ + 1 {
			o := order{p, d, q}
			if o.terms() > 1 && (p+q > maxP || float64(o.terms()*pointsPerTerm) > n) {
				continue
			}
			m := fitARMA(w[maxP-p:], o)
			if bic := n*math.Log(max(m.variance, noise)) + float64(o.terms())*math.Log(n); bic < least {
				best, least = m, bic
			}
		}
	}
	return best
}

// difference returns a copy of x, differenced d times.
func difference(x []float64, d int) []float64 {
	w := append([]float64(nil), x...)
	for ; d > 0; d-- {
		for t := range len(w) - 1 {
			w[t] = w[t+1] - w[t]
		}
		w = w[:len(w)-1]
	}
	return w
}

// steady is the test of Kwiatkowski, Phillips, Schmidt and Shin. It overwrites x.
func steady(x []float64) bool {
	n := float64(len(x))
	floats.AddConst(-stat.Mean(x, nil), x)
	longRun, lags := floats.Dot(x, x), int(3*math.Sqrt(n)/13)
	for lag := 1; lag <= lags; lag++ {
		longRun += 2 * (1 - float64(lag)/float64(lags+1)) * floats.Dot(x[lag:], x[:len(x)-lag])
	}
	floats.CumSum(x, x)
	return floats.Dot(x, x) <= kpssCritical*n*longRun+1e-18
}

// expect returns w[t] as foreseen from the values and errors before it.
func (m *arima) expect(w, e []float64, t int) float64 {
	sum := m.constant
	for i := range m.p {
		sum += m.ar[i] * w[t-1-i]
	}
	for j := range min(m.q, t) {
		sum += m.ma[j] * e[t-1-j]
	}
	return sum
}

// residuals fills e, taking the first p errors as zero, and returns their sum of squares.
func (m *arima) residuals(w, e []float64) float64 {
	clear(e)
	for t := m.p; t < len(w); t++ {
		e[t] = w[t] - m.expect(w, e, t)
	}
	return floats.Dot(e, e)
}

// next forecasts the value that follows x.
func (m *arima) next(x []float64) float64 {
	w := difference(x, m.d)
	e := make([]float64, len(w))
	m.residuals(w, e)
	value := m.expect(w, e, len(w))
	for d := range m.d {
		value += difference(x[len(x)-1-d:], d)[0]
	}
	return value
}

// invertible reports whether old errors die away, with a margin. It is exact for q ≤ 2.
func (m *arima) invertible() bool {
	const margin = 0.98
	return math.Abs(m.ma[1]) < margin && math.Abs(m.ma[0]) < margin*(1+m.ma[1])
}
