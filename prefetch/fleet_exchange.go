package prefetch

import (
	"encoding/json"
	"slices"
	"time"

	"github.com/prefetchfs/prefetchfs/monitor"
	"github.com/prefetchfs/prefetchfs/pool/fleet"
	"github.com/prefetchfs/prefetchfs/predict"
	"github.com/prefetchfs/prefetchfs/predict/catalog"
	"github.com/prefetchfs/prefetchfs/prefetch/internal/plan"
)

const (
	progressKey = "fleet/progress/1"
	// keptRuns is how many runs in a row may fail to reach Redis before one of ours looks like a neighbour's.
	keptRuns = 16
)

// progress is what the saved models have had from the fleet. It is saved with
// them, so a restart counts nothing twice. The scheduler's lock guards it.
type progress struct {
	Cursors map[string]fleet.Cursor
	Runs    []fleet.HostID // of this mount, latest first
}

func (m *membership) loadProgress() {
	var saved progress
	if state := m.engine.state; state != nil {
		if data, ok := state.db.Get(progressKey); ok && json.Unmarshal(data, &saved) != nil {
			saved = progress{}
		}
	}
	m.progress = progress{map[string]fleet.Cursor{}, append([]fleet.HostID{m.ID()}, saved.Runs[:min(len(saved.Runs), keptRuns)]...)}
	for name := range m.engine.scheduler.planner.Models() {
		m.progress.Cursors[name] = saved.Cursors[name]
	}
}

func (m *membership) saveProgress() {
	if m != nil && m.engine.state != nil {
		data, _ := json.Marshal(m.progress) // it holds only numbers
		m.engine.state.db.Put(progressKey, data)
	}
}

// active observes that programs are at work.
func (m *membership) active() {
	if m != nil && len(m.atWork) == 0 {
		select {
		case m.atWork <- struct{}{}:
		default:
		}
	}
}

// exchange reports and swaps lessons at intervals while programs are at work,
// and catches up after each connection. Otherwise it sleeps without a timer.
func (m *membership) exchange() {
	for {
		select {
		case <-m.quit:
			return
		case <-m.Connected():
			m.learn()
		case <-m.atWork:
			usage := m.budget.usage(time.Now(), m.Interval(), m.engine.counters.storeTime.load())
			m.budget.accept(time.Now(), m.Report(usage))
			m.teach()
			m.learn()
			select {
			case <-m.quit:
			case <-time.After(m.Interval()):
			}
		}
	}
}

// withPlanner runs use between two of the scheduler's turns, and survives a predictor's bug.
func (m *membership) withPlanner(use func(*scheduler)) {
	s := m.engine.scheduler
	s.mu.Lock()
	defer s.mu.Unlock()
	defer s.survive()
	s.now = time.Now()
	use(s)
}

func (m *membership) sharedModels() (models map[string]predict.Shared) {
	m.withPlanner(func(s *scheduler) { models = s.planner.SharedModels() })
	return models
}

// teach leaves the lessons with their models while Redis could not take them.
func (m *membership) teach() {
	m.teaching.Lock()
	defer m.teaching.Unlock()
	for name, model := range m.sharedModels() {
		var lesson []byte
		if m.Accepts() {
			m.withPlanner(func(*scheduler) { lesson = model.Teach() })
		}
		if len(lesson) > 0 {
			m.Teach(name, lesson)
		}
	}
}

func (m *membership) learn() {
	for name, model := range m.sharedModels() {
		var cursor fleet.Cursor
		m.withPlanner(func(*scheduler) { cursor = m.progress.Cursors[name] })
		known := m.progress.Runs
		if _, saved := model.(plan.Model); !saved {
			known = known[:1]
		}
		lessons, next := m.Lessons(name, cursor, known)
		// The cursor moves first: a crash may lose a lesson, but never repeats one.
		m.withPlanner(func(*scheduler) { m.progress.Cursors[name] = next })
		for _, lesson := range lessons {
			m.withPlanner(func(s *scheduler) { m.apply(s, model, lesson) })
		}
	}
}

func (m *membership) apply(s *scheduler, model predict.Shared, l fleet.Lesson) {
	if model.Learn(predict.Lesson{Data: l.Data, Host: uint64(l.Host), Time: s.now.Add(-l.Age), Age: l.Age}) != nil {
		m.Reject()
	}
}

// hearsay names the predictors whose guesses came from the fleet, and are not sent back to it.
var hearsay, _ = catalog.Select([]string{"hints", "popular"})

func (m *membership) announce(now time.Time, p predict.Prediction) {
	if m.accepts() && !slices.Contains(hearsay, p.Source) {
		m.Announce(now, fleet.Hint{Path: p.File.Path, Range: p.Range, In: p.In, Confidence: p.Confidence})
	}
}

func (m *membership) followHints() {
	for {
		select {
		case <-m.quit:
			return
		case hints := <-m.Hints():
			m.withPlanner(func(s *scheduler) { s.hear(hints) })
		}
	}
}

func (s *scheduler) hear(hints []fleet.Hint) {
	for _, h := range hints {
		s.planner.Hear(s.now, predict.Prediction{
			File: monitor.FileAt(h.Path, monitor.UnknownSize), Range: h.Range, In: h.In, Confidence: h.Confidence,
		})
	}
	s.engine.inbox.ring()
}
