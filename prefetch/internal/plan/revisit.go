package plan

import (
	"maps"

	"github.com/prefetchfs/prefetchfs/predict"
	"github.com/prefetchfs/prefetchfs/predict/forecast"
)

// defaultRefreshThreshold lets an idle store answer up to nine checks for each wait that they save.
const defaultRefreshThreshold = 0.1

// chooseRefresh raises the threshold from the operator's towards certainty as the link fills.
func (t *tuner) chooseRefresh(load Load) {
	t.horizon.RefreshThreshold = t.idleRefresh + (1-t.idleRefresh)*0.9*load.Utilisation*load.Utilisation
}

// forecaster is a predictor that tunes forecasts from their errors.
type forecaster interface {
	Forecasts() map[string]forecast.Tuning
}

func (p *Planner) forecasts() map[string]forecast.Tuning {
	all := map[string]forecast.Tuning{}
	for _, predictor := range p.predictors {
		if f, ok := predictor.(forecaster); ok {
			maps.Copy(all, f.Forecasts())
		}
	}
	return all
}

// Term implements predict.Terms.
func (w *world) Term(path string) (predict.Term, bool) {
	if terms, ok := w.Host.(predict.Terms); ok {
		return terms.Term(path)
	}
	return predict.Term{}, false
}
