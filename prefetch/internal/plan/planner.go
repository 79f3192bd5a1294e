package plan

import (
	"cmp"
	"encoding"
	"fmt"
	"time"

	"github.com/prefetchfs/prefetchfs/monitor"
	"github.com/prefetchfs/prefetchfs/predict"
	"github.com/prefetchfs/prefetchfs/predict/catalog"
	"github.com/prefetchfs/prefetchfs/prefetch/internal/gate"
)

// Config holds the choices that a user may take from the tuner.
type Config struct {
	MarkovOrder int      // 0 leaves it to the tuner
	Predictors  []string // nil is all of them, and empty is none

	RefreshThreshold float64 // on an idle link; 0 is the default
}

// Model is what a predictor has learned, in a form that outlives the mount.
type Model interface {
	encoding.BinaryMarshaler
	encoding.BinaryUnmarshaler
}

// Planner turns events into fetches. It is not safe for concurrent use.
type Planner struct {
	world      world
	predictors []predict.Predictor // by source, also those that are switched off
	enabled    []predict.Source
}

// New returns a planner that has learned nothing.
func New(config Config, host Host) (*Planner, error) {
	p := &Planner{world: world{Host: host, monitor: monitor.New(), gate: gate.New(host)}}
	for source := range catalog.Names() {
		p.predictors = append(p.predictors, catalog.New(predict.Source(source)))
	}
	p.world.tuner = newTuner(p.world.gate, p.predictors, host.Load())
	if err := p.Configure(config); err != nil {
		return nil, err
	}
	return p, nil
}

// Configure changes the user's choices. What has been learned is kept.
func (p *Planner) Configure(config Config) error {
	if config.MarkovOrder < 0 || config.MarkovOrder > predict.MaxOrder {
		return fmt.Errorf("the Markov order must be from 1 to %d, not %d", predict.MaxOrder, config.MarkovOrder)
	}
	enabled, err := catalog.Select(config.Predictors)
	if err != nil {
		return err
	}
	p.enabled = enabled
	p.world.tuner.idleRefresh = cmp.Or(config.RefreshThreshold, defaultRefreshThreshold)
	p.world.tuner.chooseRefresh(Load{})
	p.world.tuner.pin(config.MarkovOrder)
	return nil
}

// Observe learns from an event, and has the host fetch what should follow it.
func (p *Planner) Observe(e *monitor.Event) {
	w := &p.world
	if w.tuner.due(e.Time) {
		w.tuner.tune(w.Load(), e.Time)
	}
	w.activity = w.monitor.Observe(e)
	w.foreseen = w.gate.Observe(e, w.activity != nil && w.activity.Stream != nil && w.activity.Stream.Reads == 1)
	for _, source := range p.enabled {
		w.source = source
		p.predictors[source].Observe(e, w)
	}
}

// Tuning returns the tuner's present choices.
func (p *Planner) Tuning() Tuning {
	tuning := p.world.tuner.tuning()
	tuning.Forecasts = p.forecasts()
	return tuning
}

// Activity returns the monitor's view of a file, or nil. It must not be kept.
func (p *Planner) Activity(file monitor.FileID) *monitor.Activity {
	return p.world.monitor.Activity(file)
}

// Models returns the predictors that have something to keep, by name.
func (p *Planner) Models() map[string]Model {
	models := make(map[string]Model)
	for source, name := range catalog.Names() {
		if model, ok := p.predictors[source].(Model); ok {
			models[name] = model
		}
	}
	return models
}

// world is the predict.World of the event and the predictor at hand.
type world struct {
	Host
	monitor *monitor.Monitor
	gate    *gate.Gate
	tuner   *tuner

	activity *monitor.Activity
	foreseen bool
	source   predict.Source
}

func (w *world) Horizon() predict.Horizon    { return w.tuner.horizon }
func (w *world) Activity() *monitor.Activity { return w.activity }
func (w *world) Foreseen() bool              { return w.foreseen }

func (w *world) Offer(p predict.Prediction) bool {
	p.Source, p.In = w.source, min(max(p.In, 0), 7*24*time.Hour)
	verdict := w.gate.Decide(&p)
	if verdict == gate.Admitted {
		w.Fetch(p)
	}
	return verdict != gate.Refused
}

func (w *world) Recognise(file monitor.FileID, as monitor.FileType) {
	if a := w.monitor.Activity(file); a != nil {
		a.Type = as
	}
	w.Host.Recognise(file, as)
}
