package prefetch

import (
	"path"
	"slices"
	"sync/atomic"

	"github.com/prefetchfs/prefetchfs/monitor"
	"github.com/prefetchfs/prefetchfs/prefetch/internal/ring"
)

// inboxSize holds a tenth of a second of the fastest stream of hits.
const inboxSize = 8192

// The inbox carries events to the scheduler. Waking a goroutine costs a reader
// more than a hit does, so while events keep coming the scheduler polls, and
// only those that someone is waiting on ring the bell.
type inbox struct {
	events  *ring.Ring[monitor.Event]
	bell    chan struct{}
	asleep  atomic.Bool // the scheduler has stopped polling
	relaxed atomic.Bool // the store answers sooner than the scheduler would wake
	dropped atomic.Int64
	ignored []string
}

func newInbox(ignored []string) *inbox {
	in := &inbox{events: ring.New[monitor.Event](inboxSize), bell: make(chan struct{}, 1)}
	in.asleep.Store(true)
	for _, name := range ignored {
		in.ignored = append(in.ignored, kernelName(name))
	}
	return in
}

// kernelName is a program's name as /proc shows it.
func kernelName(program string) string {
	const longest = 15
	name := path.Base(program)
	return name[:min(len(name), longest)]
}

func (in *inbox) ignores(client monitor.Client) bool {
	return slices.Contains(in.ignored, client.Program)
}

// post never blocks: a lost event costs only a guess.
func (in *inbox) post(event *monitor.Event) {
	if in.ignores(event.Client) {
		return
	}
	if !in.events.Push(event) {
		in.dropped.Add(1)
	}
	if (event.Waited || event.Op == monitor.Arrived) && !in.relaxed.Load() || in.asleep.Load() && in.asleep.Swap(false) {
		in.ring()
	}
}

func (in *inbox) ring() {
	select {
	case in.bell <- struct{}{}:
	default:
	}
}

// sleep reports whether the scheduler may stop polling.
func (in *inbox) sleep() bool {
	in.asleep.Store(true)
	return in.events.Empty()
}
