package prefetch

import (
	"cmp"
	"errors"
	"log/slog"
	"sync"
	"time"

	"github.com/prefetchfs/prefetchfs/monitor"
	"github.com/prefetchfs/prefetchfs/monitor/trace"
	"github.com/prefetchfs/prefetchfs/pool"
	"github.com/prefetchfs/prefetchfs/pool/fleet"
	"github.com/prefetchfs/prefetchfs/predict/lifespan"
	"github.com/prefetchfs/prefetchfs/prefetch/internal/plan"
)

// Settings are what can be changed while the engine runs.
type Settings struct {
	PoolSize    int64
	RateLimit   int64    // bytes a second for guesses; 0 leaves it to the tuner
	MarkovOrder int      // 0 leaves it to the tuner
	Predictors  []string // nil means all, and empty none

	RefreshThreshold float64 // the least chance of use for a refresh on an idle link; 0 is the default
}

func (s Settings) plan() plan.Config {
	return plan.Config{MarkovOrder: s.MarkovOrder, Predictors: s.Predictors, RefreshThreshold: s.RefreshThreshold}
}

// Config is what an engine starts with.
type Config struct {
	Settings

	StateDir        string   // where models outlive the mount; "" keeps nothing
	TracePath       string   // where reads and writes are recorded; "" records nothing
	IgnoreProcesses []string // programs whose accesses teach and trigger nothing
	Disk            DiskConfig
	Reservations    []Reservation
	Log             *slog.Logger

	Fleet     fleet.Config
	Objective Objective
}

// Engine serves the reads of one mount. Readers use the pool and the store
// themselves, and leave events in the inbox for the scheduler's goroutine.
type Engine struct {
	log       *slog.Logger
	started   time.Time
	pool      *pool.Pool
	disk      *diskTier
	files     registry
	link      sharedMeter
	inbox     *inbox
	counters  counters
	lifespans lifespan.Model
	reserved  reservations
	pins      pins
	state     *state
	trace     *trace.Recorder
	store     Store
	scheduler *scheduler
	fleet     *membership

	closeOnce sync.Once
}

// New returns an engine with its models loaded. It guesses nothing until Start.
func New(config Config) (*Engine, error) {
	e := &Engine{
		log:     cmp.Or(config.Log, slog.New(slog.DiscardHandler)),
		started: time.Now(),
		link:    newSharedMeter(),
		inbox:   newInbox(config.IgnoreProcesses),
	}
	err := CheckReservations(config.Reservations, config.PoolSize)
	if err != nil {
		return nil, err
	}
	e.reserved = config.Reservations
	if e.pool, err = pool.New(config.PoolSize); err != nil {
		return nil, err
	}
	if e.scheduler, err = newScheduler(e, config.Settings); err == nil {
		e.state, err = openState(config.StateDir, e.log)
	}
	if err != nil {
		e.pool.Close()
		return nil, err
	}
	if e.trace, err = trace.NewRecorder(config.TracePath, e.log); err != nil {
		return nil, errors.Join(err, e.Close())
	}
	if e.disk, err = openDisk(e, config.Disk, config.StateDir); err != nil {
		return nil, errors.Join(err, e.Close())
	}
	e.state.load(e.scheduler.models())
	e.scheduler.attachShaper()
	e.scheduler.placer.objective = config.Objective
	if e.fleet, err = joinFleet(e, config.Fleet); err != nil {
		return nil, errors.Join(err, e.Close())
	}
	return e, nil
}

// Start begins to prefetch from store. It must be called once, before any read.
func (e *Engine) Start(store Store) {
	e.store = store
	e.trace.Start()
	e.scheduler.start()
	e.fleet.start()
}

// Close saves the models. It does not wait for fetches, since the store may be hung.
func (e *Engine) Close() (err error) {
	e.closeOnce.Do(func() {
		e.scheduler.stop()
		e.fleet.leave()
		e.trace.Close(e.inbox.dropped.Load())
		e.pool.Close()
		err = errors.Join(e.state.close(), e.disk.close())
	})
	return err
}

// Note tells the predictors that a program looked up a name or listed a directory.
func (e *Engine) Note(op monitor.Op, path string, client monitor.Client, waited bool) {
	file := monitor.FileAt(path, monitor.UnknownSize)
	e.inbox.post(&monitor.Event{Time: time.Now(), Op: op, File: file, Client: client, Waited: waited})
}
