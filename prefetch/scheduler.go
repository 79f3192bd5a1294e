package prefetch

import (
	"runtime/debug"
	"sync"
	"time"

	"github.com/prefetchfs/prefetchfs/monitor"
	"github.com/prefetchfs/prefetchfs/predict/shape"
	"github.com/prefetchfs/prefetchfs/prefetch/internal/plan"
	"github.com/prefetchfs/prefetchfs/prefetch/internal/queue"
)

const (
	// pollInterval is how long a hit can wait to be noticed.
	pollInterval = time.Millisecond
	// wakeTime is about what waking the scheduler takes.
	wakeTime = 100 * time.Microsecond
	// batch is how many events are planned before the link is fed again.
	batch = 64
	// saveDelay bounds what a crash makes the models forget.
	saveDelay = time.Minute
)

// The scheduler is one goroutine that shows events to the planner, queues what
// it admits and starts workers as the link allows. It never waits for the store,
// and with nothing to do it sleeps without a timer.
type scheduler struct {
	engine   *Engine
	results  chan result
	quit     chan struct{}
	finished sync.WaitGroup

	mu       sync.Mutex // guards the rest; held for each turn
	settings Settings
	planner  *plan.Planner
	queue    *queue.Queue
	backlog  backlog
	workers  workers
	placer   placer
	throttle throttle
	alarms   alarms
	typeUse  typeUse
	shaper   *shape.Shaper
	renewals renewals
	now      time.Time
	event    monitor.Event
	saveAt   time.Time // zero while the saved models are current
	panics   int64
}

func newScheduler(e *Engine, settings Settings) (s *scheduler, err error) {
	s = &scheduler{
		engine:   e,
		results:  make(chan result, maxWorkers),
		quit:     make(chan struct{}),
		settings: settings,
		now:      time.Now(),
		queue:    queue.New(),
		workers:  newWorkers(),
		throttle: newThrottle(),
		renewals: renewals{underWay: map[monitor.FileID]bool{}},
	}
	s.planner, err = plan.New(settings.plan(), &host{scheduler: s})
	return s, err
}

func (s *scheduler) start() { s.finished.Go(s.run) }

func (s *scheduler) stop() {
	close(s.quit)
	s.finished.Wait()
	s.mu.Lock()
	defer s.mu.Unlock()
	s.observeEvents(inboxSize)
	s.backlog.cancel()
	if !s.saveAt.IsZero() {
		s.save()
	}
}

func (s *scheduler) run() {
	timer := time.NewTimer(0)
	defer timer.Stop()
	for {
		var done result
		select {
		case <-s.quit:
			return
		case done = <-s.results:
		case <-s.engine.inbox.bell:
		case <-timer.C:
		}
		if next := s.turn(done); next.IsZero() {
			timer.Stop()
		} else {
			timer.Reset(time.Until(next))
		}
	}
}

// turn does what is due, and returns when to look again, or the zero time.
func (s *scheduler) turn(done result) time.Time {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.now = time.Now()
	if done != nil {
		s.complete(done)
	}
	for len(s.results) > 0 {
		s.complete(<-s.results)
	}
	observed := s.observeEvents(batch)
	s.soundAlarms()
	s.shape()
	if !s.saveAt.IsZero() && !s.now.Before(s.saveAt) {
		s.save()
	}
	return earliest(s.weigh(), s.dispatch(), s.stage(), s.nextPoll(observed), s.alarms.next(), s.shaper.Next(), s.saveAt, s.engine.pool.Expire(s.now))
}

func (s *scheduler) nextPoll(observed int) time.Time {
	switch inbox := s.engine.inbox; {
	case observed == batch:
		return s.now
	case observed == 0 && inbox.sleep():
		return time.Time{}
	default:
		inbox.asleep.Store(false)
		return s.now.Add(pollInterval)
	}
}

func (s *scheduler) observeEvents(limit int) (observed int) {
	for ; observed < limit && s.engine.inbox.events.Pop(&s.event); observed++ {
		s.engine.trace.Record(&s.event)
		s.renewals.observe(&s.event)
		s.classify(&s.event)
		s.observe(&s.event)
		switch event := &s.event; {
		case event.Op == monitor.Read && event.Waited:
			s.overtake(event)
		case event.Op == monitor.Close:
			s.typeUse.add(s.typeOf(event.File.ID))
		}
	}
	if observed > 0 {
		s.engine.fleet.active()
	}
	if observed > 0 && s.saveAt.IsZero() {
		s.saveAt = s.now.Add(saveDelay)
	}
	return observed
}

// observe survives a predictor's bug: predictors parse untrusted bytes, and a guess must never cost the mount.
func (s *scheduler) observe(event *monitor.Event) {
	defer s.survive()
	s.planner.Observe(event)
}

func (s *scheduler) survive() {
	if cause := recover(); cause != nil {
		if s.panics++; s.panics == 1 {
			s.engine.log.Error("panic in a predictor", "cause", cause, "stack", string(debug.Stack()))
		}
	}
}

func (s *scheduler) soundAlarms() {
	for range batch {
		file, due := s.alarms.pop(s.now)
		if !due {
			return
		}
		if f := s.engine.files.find(file.ID); f != nil {
			file = f.describe()
		}
		s.observe(&monitor.Event{Time: s.now, Op: monitor.Timer, File: file})
	}
}

func (s *scheduler) save() {
	s.saveAt = time.Time{}
	s.engine.fleet.saveProgress()
	s.engine.state.save(s.models())
}

func (s *scheduler) typeOf(id monitor.FileID) monitor.FileType {
	if f := s.engine.files.find(id); f != nil {
		return f.kind()
	}
	return monitor.Other
}

// earliest ignores zero times.
func earliest(times ...time.Time) (first time.Time) {
	for _, t := range times {
		if !t.IsZero() && (first.IsZero() || t.Before(first)) {
			first = t
		}
	}
	return first
}

// typeUse is each file type's share of the last few hundred files used.
type typeUse [monitor.FileTypes]float64

func (u *typeUse) add(used monitor.FileType) {
	const step = 1.0 / 256
	for t := range u {
		u[t] -= u[t] * step
	}
	u[used] += step
}

// weight favours a type by at most a factor of two, so that confidence still leads.
func (u *typeUse) weight(t monitor.FileType) float64 { return (1 + u[t]) / 2 }
