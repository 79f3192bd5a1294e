package prefetch

import (
	"github.com/prefetchfs/prefetchfs/monitor"
	"github.com/prefetchfs/prefetchfs/pool"
	"github.com/prefetchfs/prefetchfs/predict"
	"github.com/prefetchfs/prefetchfs/prefetch/internal/link"
	"github.com/prefetchfs/prefetchfs/prefetch/internal/queue"
)

// maxWorkers bounds the goroutines, and the threads that a hung store can hold.
const maxWorkers = link.MaxSlots

// workers is the scheduler's record of the jobs under way.
type workers struct {
	count int
	bytes int64
	jobs  chan job
	// opening holds the guesses that wait for their file's lookup and open.
	opening map[monitor.FileID][]predict.Prediction
}

func newWorkers() workers {
	return workers{jobs: make(chan job, maxWorkers), opening: map[monitor.FileID][]predict.Prediction{}}
}

// A job waits for the store on a worker. Its result runs in the scheduler's turn.
type (
	job    func() result
	result func()
)

// startJob passes the job through a channel because goroutines do not start in
// the order of their creation, and a disk should see a run in order.
func (s *scheduler) startJob(j job) {
	s.workers.count++
	jobs := s.workers.jobs
	jobs <- j
	go func() { s.results <- (<-jobs)() }()
}

func (s *scheduler) complete(finish result) {
	s.workers.count--
	finish()
}

func (s *scheduler) startFetch(f *File, fill *pool.Fill) {
	s.workers.bytes += fill.Range().Len()
	s.startJob(func() result {
		err := f.fetch(fill, false)
		return func() { s.fetched(f, fill.Range(), err) }
	})
}

func (s *scheduler) fetched(f *File, r monitor.Range, err error) {
	s.workers.bytes -= r.Len()
	if err != nil {
		s.engine.log.Debug("a prefetch failed", "error", err)
		s.queue.Take(f.describe().ID)
		s.backlog.cancel()
		s.throttle.failed(s.now)
		return
	}
	s.throttle.succeeded()
	s.observe(&monitor.Event{Time: s.now, Op: monitor.Arrived, File: f.describe(), Range: r})
}

// startOpen sets a file's guesses aside until it has been looked up and opened.
func (s *scheduler) startOpen(file monitor.File) {
	waiting, underWay := s.workers.opening[file.ID]
	for _, item := range s.queue.Take(file.ID) {
		if len(waiting) < queue.Capacity/maxWorkers {
			waiting = append(waiting, item.Remaining(s.now))
		}
	}
	if s.workers.opening[file.ID] = waiting; underWay {
		return
	}
	s.startJob(func() result {
		f, err := s.engine.store.Open(file.Path)
		return func() { s.opened(file, f, err) }
	})
}

func (s *scheduler) opened(file monitor.File, f *File, err error) {
	waiting := s.workers.opening[file.ID]
	delete(s.workers.opening, file.ID)
	if err != nil {
		return // guessing at a name that does not exist is no fault of the store
	}
	s.engine.counters.lookups.Add(1)
	f.Rename(file.Path)
	f.readied = s.now
	for _, p := range waiting {
		s.route(p)
	}
}

func (s *scheduler) startLookup(p predict.Prediction) {
	s.startJob(func() result {
		err := lookUp(s.engine.store, p)
		return func() {
			if err == nil {
				s.lookedUp(p)
			}
		}
	})
}

func lookUp(store Store, p predict.Prediction) (err error) {
	switch p.Want {
	case predict.Attributes:
		err = store.Stat(p.File.Path)
	case predict.Listing:
		err = store.List(p.File.Path)
	default:
	}
	return err
}

func (s *scheduler) lookedUp(p predict.Prediction) {
	s.engine.counters.lookups.Add(1)
	switch {
	case p.Want == predict.Listing:
		s.observe(&monitor.Event{Time: s.now, Op: monitor.Listed, File: p.File})
	case p.Want == predict.Refresh && !p.Range.Empty():
		p.Want = predict.Data
		s.enqueue(p)
	}
}
