package trace

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"syscall"
	"time"

	"github.com/prefetchfs/prefetchfs/monitor"
)

const (
	// backlog rides out a stall of the trace's own disk.
	backlog      = 1 << 14
	closeTimeout = time.Second
)

// Recorder writes a trace file in the background, so that a slow or full disk
// costs rows and never holds up a read. A nil one records nothing. It is not
// safe for concurrent use.
type Recorder struct {
	file    *os.File
	log     *slog.Logger
	events  chan monitor.Event
	done    chan struct{}
	dropped int64
}

// NewRecorder opens the file at path, for its owner alone since it will hold
// names. What is in it stays until Start. For an empty path it returns nil.
func NewRecorder(path string, log *slog.Logger) (*Recorder, error) {
	if path == "" {
		return nil, nil
	}
	// Without O_NONBLOCK, a pipe that has no reader would hang the mount.
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|syscall.O_NONBLOCK, 0o600)
	if err != nil {
		return nil, fmt.Errorf("cannot write the trace: %w", err)
	}
	return &Recorder{file: file, log: log}, nil
}

// Start empties the file and begins the trace.
func (r *Recorder) Start() {
	if r != nil {
		r.events, r.done = make(chan monitor.Event, backlog), make(chan struct{})
		go r.run()
	}
}

func (r *Recorder) run() {
	defer close(r.done)
	if err := cmp.Or(r.writeAll(), r.file.Close()); err != nil {
		r.log.Warn("the trace is incomplete", "cause", err)
	}
}

func (r *Recorder) writeAll() error {
	if err := r.file.Truncate(0); err != nil && !errors.Is(err, syscall.EINVAL) { // a pipe has no length
		return err
	}
	w := NewWriter(r.file)
	for {
		if len(r.events) == 0 {
			if err := w.Flush(); err != nil {
				return err
			}
		}
		event, more := <-r.events
		if !more {
			return w.Flush()
		}
		w.Write(&event)
	}
}

// Record adds an event if it is a read or a write. It never blocks.
func (r *Recorder) Record(e *monitor.Event) {
	if r == nil || e.Op != monitor.Read && e.Op != monitor.Write {
		return
	}
	select {
	case r.events <- *e:
	default:
		r.dropped++
	}
}

// Close ends the trace. It warns of the rows that it has dropped, and of those
// that were lost before they reached it.
func (r *Recorder) Close(lost int64) {
	if r == nil {
		return
	}
	if r.events == nil {
		_ = r.file.Close() // nothing was written
		return
	}
	close(r.events)
	select {
	case <-r.done:
	case <-time.After(closeTimeout):
		r.dropped += int64(len(r.events))
	}
	if lost += r.dropped; lost > 0 {
		r.log.Warn("the trace lacks events that came too fast", "events", lost)
	}
}
