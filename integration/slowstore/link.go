package slowstore

import (
	"sync"
	"time"

	"github.com/hanwen/go-fuse/v2/fuse"
)

const (
	maxInFlight = 64
	// nearBytes is how long a jump a disk's own queue and cache can hide.
	nearBytes = 2 << 20
)

// kind groups the operations that a fault treats alike.
type kind int

const (
	metadata kind = iota
	reading
	writing
	closing
)

func (f Fault) hangs(k kind) bool {
	return f == HangAll && k != closing || f == HangReads && k == reading
}

func (f Fault) status(k kind) fuse.Status {
	switch {
	case f == FailAll && k != closing, f == FailReads && k == reading, f == FailClose && k == closing:
		return fuse.EIO
	case f == NoSpace && k == writing:
		return noSpace
	}
	return fuse.OK
}

// link is the network and the disk: it delays, fails and counts operations.
type link struct {
	config Config
	slots  chan struct{}

	mu       sync.Mutex
	injected sync.Cond
	fault    Fault
	count    Counters
	freeAt   time.Time
	headNode uint64
	headAt   int64
}

func newLink(config Config) *link {
	l := &link{config: config, slots: make(chan struct{}, maxInFlight), fault: Healthy}
	l.injected.L = &l.mu
	return l
}

func (l *link) inject(fault Fault) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.fault = fault
	l.injected.Broadcast()
}

func (l *link) counters() Counters {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.count
}

func (l *link) add(counter *int64) {
	l.mu.Lock()
	defer l.mu.Unlock()
	*counter++
}

// admit waits while the fault hangs the operation, and returns its error.
func (l *link) admit(k kind) fuse.Status {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.count.Hanging++
	for l.fault.hangs(k) {
		l.injected.Wait()
	}
	l.count.Hanging--
	return l.fault.status(k)
}

// call makes an operation that carries n bytes, unless a fault fails it.
func (l *link) call(k kind, n int, operation func() fuse.Status) fuse.Status {
	status := l.admit(k)
	l.roundTrip(n)
	if !status.Ok() {
		return status
	}
	return operation()
}

func (l *link) noteRead(node uint64, offset int64, n int) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.count.Reads++
	l.count.Bytes += int64(n)
	if node != l.headNode || max(offset-l.headAt, l.headAt-offset) > nearBytes {
		l.occupy(time.Now(), l.config.Seek)
	}
	l.headNode, l.headAt = node, offset
}

// roundTrip waits out the latency, and then the turn of n bytes on the link.
func (l *link) roundTrip(n int) {
	l.slots <- struct{}{}
	defer func() { <-l.slots }()
	done := time.Now().Add(l.config.Latency)
	l.mu.Lock()
	l.count.Ops++
	if n > 0 {
		done = l.occupy(done, l.transferTime(n))
	}
	l.mu.Unlock()
	time.Sleep(time.Until(done))
}

func (l *link) transferTime(n int) time.Duration {
	if l.config.Bandwidth == 0 {
		return 0
	}
	return time.Duration(float64(n) / l.config.Bandwidth * float64(time.Second))
}

// occupy books the link's next free stretch, and returns its end.
func (l *link) occupy(earliest time.Time, length time.Duration) time.Time {
	if l.freeAt.Before(earliest) {
		l.freeAt = earliest
	}
	l.freeAt = l.freeAt.Add(length)
	return l.freeAt
}
