// Package forecast predicts the next value of a short series, such as a file's
// rate of growth. Each series runs ARIMA and exponential smoothing with trend,
// and answers with whichever has lately had the smaller error on it.
package forecast

import (
	"math"
	"slices"
	"time"
)

const (
	// window is how many of the latest values ARIMA is fitted to.
	window = 48
	// A series is first fitted at firstFit values, and again when it has grown by half or by a window.
	firstFit = 12
	// fitInterval is the least time between fits in one family, which holds them to about 1% of a core.
	fitInterval = 50 * time.Millisecond

	// The weights of the latest error in a series' record and in a family's.
	seriesMemory = 1.0 / 8
	familyMemory = 1.0 / 64
)

// Tuning is what a family has chosen.
type Tuning struct {
	Level      float64 `json:"level_smoothing" help:"Weight of the latest value in the smoothed level."`
	Trend      float64 `json:"trend_smoothing" help:"Weight of the latest change in the smoothed trend."`
	ARIMAShare float64 `json:"arima_share" help:"Share of recent forecasts for which ARIMA had the smaller error."`
	Values     int64   `json:"values" kind:"counter" help:"Values that the forecasts have learned from."`
}

// A Family is the series of one kind. They share the choice of smoothing
// weights, and a budget for fitting. The zero value is ready.
type Family struct {
	errors     [len(candidates)]float64
	best       int
	arimaShare float64
	values     int64
	fitted     time.Time
}

// Tuning returns the present choices.
func (f *Family) Tuning() Tuning {
	return Tuning{candidates[f.best].level, candidates[f.best].trend, f.arimaShare, f.values}
}

// judge scores the candidates on one value. Errors count in the series' own
// scale, so that a large file has no more say than a small one.
func (f *Family) judge(s *Series, x float64) {
	var squares [len(candidates)]float64
	mean := 0.0
	for i, smoother := range s.smoothers {
		squares[i] = square(x - smoother.next())
		mean += squares[i] / float64(len(squares))
	}
	if s.scale += (mean - s.scale) * s.memory(); s.scale < 1e-18 {
		return
	}
	for i := range f.errors {
		f.errors[i] += (squares[i]/s.scale - f.errors[i]) * familyMemory
	}
	f.best = slices.Index(f.errors[:], slices.Min(f.errors[:]))
}

func (f *Family) mayFit(now time.Time) bool {
	if now.Sub(f.fitted).Abs() < fitInterval {
		return false
	}
	f.fitted = now
	return true
}

// method is the record of one way to forecast a series.
type method struct {
	next  float64
	error float64 // recent mean square
}

func (m *method) judge(x, memory float64) { m.error += (square(x-m.next) - m.error) * memory }

// Series is one sequence of values, in fixed memory. The zero value is empty.
type Series struct {
	values    [window]float64 // oldest first
	count     int
	smoothers [len(candidates)]smoother
	scale     float64 // the smoothers' mean squared error
	model     arima
	fittedAt  int // the count at the last fit, or 0

	bySmoothing, byARIMA method
}

// Len returns how many values have been added.
func (s *Series) Len() int { return s.count }

// Next returns the forecast of the next value, and the root of its recent mean squared error.
func (s *Series) Next() (value, deviation float64) {
	m := s.bySmoothing
	if s.prefersARIMA() {
		m = s.byARIMA
	}
	return m.next, math.Sqrt(m.error)
}

func (s *Series) prefersARIMA() bool { return s.fittedAt > 0 && s.byARIMA.error < s.bySmoothing.error }

// Add appends a value to a series of the family f. It ignores one that is absurd or not a number.
func (f *Family) Add(s *Series, x float64, now time.Time) {
	if !(math.Abs(x) < 1e30) {
		return
	}
	if s.count > 0 {
		f.judge(s, x)
		s.bySmoothing.judge(x, s.memory())
		s.byARIMA.judge(x, s.memory())
	}
	s.push(x)
	s.bySmoothing.next = s.smoothers[f.best].next()
	if s.count >= max(firstFit, s.fittedAt+min(s.fittedAt/2, window)) && f.mayFit(now) {
		s.model, s.fittedAt = chooseARIMA(s.recent()), s.count
	}
	if s.fittedAt > 0 {
		s.byARIMA.next = s.model.next(s.recent())
	} else {
		s.byARIMA = s.bySmoothing // they start level, so ARIMA must earn its place on values that it has not seen
	}
	f.count(s.prefersARIMA())
}

func (f *Family) count(byARIMA bool) {
	f.values++
	f.arimaShare *= 1 - familyMemory
	if byARIMA {
		f.arimaShare += familyMemory
	}
}

func (s *Series) push(x float64) {
	for i := range s.smoothers {
		if s.count == 0 {
			s.smoothers[i].level = x
		}
		s.smoothers[i].add(x, candidates[i])
	}
	copy(s.values[:], s.values[1:])
	s.values[window-1] = x
	s.count++
}

func (s *Series) recent() []float64 { return s.values[max(window-s.count, 0):] }

// memory makes the record a plain mean until it is long enough to fade.
func (s *Series) memory() float64 { return max(1/float64(s.count), seriesMemory) }

func square(x float64) float64 { return x * x }
