package forecast

import (
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"
	"gonum.org/v1/gonum/stat"
)

const (
	// These bound the time of a fit, whatever the data.
	maxIterations = 8
	maxHalvings   = 5
	// tolerance is the relative gain below which a fit has converged.
	tolerance = 1e-4
	// ridge keeps the normal equations solvable when terms duplicate each other.
	ridge = 1e-9
)

// fitARMA fits o.p and o.q terms to w by conditional least squares.
func fitARMA(w []float64, o order) arima {
	mean, scale := stat.MeanStdDev(w, nil)
	if !(scale > 0) {
		return arima{order: o, constant: mean}
	}
	f := fitter{model: arima{order: order{o.p, o.d, 0}}, w: slices.Clone(w), e: make([]float64, len(w)), slopes: mat.NewDense(o.terms(), len(w), nil)}
	floats.AddConst(-mean, f.w)
	floats.Scale(1/scale, f.w)
	f.squares = f.model.residuals(f.w, f.e)
	f.improve() // without MA terms, one step is exact
	f.model.q = o.q
	for range maxIterations {
		if o.q == 0 || !f.improve() {
			break
		}
	}
	m := f.model
	m.constant = m.constant*scale + mean*(1-floats.Sum(m.ar[:]))
	m.variance = f.squares * scale * scale / float64(len(w)-o.p)
	return m
}

// fitter takes Gauss-Newton steps on a standardised series.
type fitter struct {
	model   arima
	w, e    []float64
	squares float64    // of e
	slopes  *mat.Dense // of each forecast, with a row for each term
}

// improve takes one step, and reports whether another is worth trying.
func (f *fitter) improve() bool {
	step, ok := f.direction()
	start, before := f.model, f.squares
	for i := 0; ok && i < maxHalvings; i++ { // on noisy data a whole step often overshoots
		if trial := start.moved(step); trial.invertible() {
			if squares := trial.residuals(f.w, f.e); squares < f.squares {
				f.model, f.squares = trial, squares
			} else if f.squares < before {
				break
			}
		}
		floats.Scale(0.5, step)
	}
	f.model.residuals(f.w, f.e)
	return before-f.squares > tolerance*before
}

// direction solves the normal equations.
func (f *fitter) direction() ([]float64, bool) {
	terms := f.model.terms()
	normal, step := mat.NewSymDense(terms, nil), mat.NewVecDense(terms, nil)
	for i := range terms {
		row := f.differentiate(i)
		step.SetVec(i, floats.Dot(row, f.e))
		for j := range i {
			normal.SetSym(i, j, floats.Dot(row, f.slopes.RawRowView(j)))
		}
		normal.SetSym(i, i, floats.Dot(row, row)+ridge)
	}
	var factors mat.Cholesky
	ok := factors.Factorize(normal) && factors.SolveVecTo(step, step) == nil
	return step.RawVector().Data, ok
}

// differentiate fills and returns one row of slopes. A term acts on a forecast
// directly, and through the earlier errors that the MA terms carry forward.
func (f *fitter) differentiate(term int) []float64 {
	m, row := &f.model, f.slopes.RawRowView(term)
	for t := m.p; t < len(row); t++ {
		row[t] = f.regressor(term, t)
		for j := range min(m.q, t) {
			row[t] -= m.ma[j] * row[t-1-j]
		}
	}
	return row
}

// regressor returns what a term is multiplied by at time t.
func (f *fitter) regressor(term, t int) float64 {
	switch lag := term - f.model.p; {
	case term == 0:
		return 1
	case lag <= 0:
		return f.w[t-term]
	case lag <= t:
		return f.e[t-lag]
	}
	return 0
}

func (m *arima) moved(step []float64) arima {
	moved := *m
	moved.constant += step[0]
	floats.Add(moved.ar[:m.p], step[1:1+m.p])
	floats.Add(moved.ma[:m.q], step[1+m.p:])
	return moved
}
