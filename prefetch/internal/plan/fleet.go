package plan

import (
	"time"

	"github.com/prefetchfs/prefetchfs/monitor"
	"github.com/prefetchfs/prefetchfs/predict"
	"github.com/prefetchfs/prefetchfs/predict/catalog"
)

// listener is a predictor that takes the guesses of other hosts.
type listener interface {
	Hear(now time.Time, hint predict.Prediction, world predict.World)
}

// Hear offers another host's guess to the predictors that listen.
func (p *Planner) Hear(now time.Time, hint predict.Prediction) {
	w := &p.world
	w.activity, w.foreseen = nil, w.gate.Observe(&monitor.Event{Time: now, Op: monitor.Timer}, false) // for its clock
	for _, w.source = range p.enabled {
		if l, ok := p.predictors[w.source].(listener); ok {
			l.Hear(now, hint, w)
		}
	}
}

// SharedModels returns the predictors that are on and learn with other hosts, by name.
func (p *Planner) SharedModels() map[string]predict.Shared {
	models, names := map[string]predict.Shared{}, catalog.Names()
	for _, source := range p.enabled {
		if model, ok := p.predictors[source].(predict.Shared); ok {
			models[names[source]] = model
		}
	}
	return models
}
