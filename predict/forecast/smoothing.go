package forecast

// weights are the parameters of Holt's exponential smoothing: how far the level
// and the trend move towards each new value.
type weights struct{ level, trend float64 }

// candidates are run side by side on each series. The first is used until errors have been measured.
var candidates = [...]weights{
	{0.4, 0.02}, {0.4, 0.1}, {0.4, 0.4},
	{0.05, 0.02}, {0.15, 0.02}, {0.15, 0.1},
	{0.65, 0.02}, {0.65, 0.1}, {0.65, 0.4},
	{0.9, 0.02}, {0.9, 0.1}, {0.9, 0.4},
}

type smoother struct{ level, trend float64 }

func (s smoother) next() float64 { return s.level + s.trend }

func (s *smoother) add(x float64, w weights) {
	miss := x - s.next()
	s.level += s.trend + w.level*miss
	s.trend += w.trend * w.level * miss
}
