package prefetch

import (
	"sync"
	"sync/atomic"
	"time"

	"github.com/prefetchfs/prefetchfs/monitor"
	"github.com/prefetchfs/prefetchfs/pool"
	"github.com/prefetchfs/prefetchfs/pool/disk"
)

const (
	// maxNotes bounds each of the filler's queues. That is 2 GiB of whole blocks.
	maxNotes = 1 << 14
	// linger is how long part of a block waits for the rest, so that it is written once.
	linger = 250 * time.Millisecond
	// errorPause is how long a disk that has refused a write is left alone.
	errorPause = 5 * time.Second
	// drainTimeout bounds the work at the end of a mount. It outlasts the wait for the coarsest timestamps to settle.
	drainTimeout = 5 * time.Second
)

// A note says that part of one block should go to the disk tier.
type note struct {
	file    *File
	span    monitor.Range
	size    int64 // of the file
	made    time.Time
	id      identity
	settled bool // id is known
}

func (n *note) block() monitor.Range { return disk.BlockAt(n.span.Start, n.size) }

type blockKey struct {
	file  *File
	start int64
}

// The filler writes to the disk tier on a goroutine of its own. A fetch leaves
// it only a note, and it takes the bytes from the pool when it gets there, so
// a slow disk holds up no reader and no memory. What the pool has lost by then
// is left to catchUp.
type filler struct {
	*diskTier
	wake, closing, closed chan struct{}
	stopOnce              sync.Once

	pending, skipped, errors atomic.Int64

	// The goroutine's own.
	late   lateNotes
	buffer []byte
	lease  pool.Lease
	resume time.Time

	mu       sync.Mutex
	notes    []*note            // oldest first
	latest   map[blockKey]*note // among notes
	bytes    int64              // in notes
	lastNote time.Time
}

func startFiller(d *diskTier) *filler {
	w := &filler{
		diskTier: d, wake: make(chan struct{}, 1), closing: make(chan struct{}), closed: make(chan struct{}),
		latest: map[blockKey]*note{}, buffer: make([]byte, disk.BlockSize),
	}
	go w.run()
	return w
}

// stop gives up on a disk or store that does not answer.
func (w *filler) stop() {
	close(w.closing)
	select {
	case <-w.closed:
	case <-time.After(drainTimeout):
	}
}

func (w *filler) note(f *File, r monitor.Range) {
	n := note{file: f, size: f.size.Load(), made: time.Now()}
	if n.id, n.settled = f.identity(); !n.settled && f.written.Load() {
		return
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	w.lastNote = n.made
	for r.End = min(r.End, n.size); !r.Empty(); r.Start = n.span.End {
		n.span = disk.BlockAt(r.Start, n.size).Intersect(r)
		w.addLocked(n)
	}
	select {
	case w.wake <- struct{}{}:
	default:
	}
}

func (w *filler) addLocked(n note) {
	key := blockKey{n.file, n.block().Start}
	switch old := w.latest[key]; {
	case old != nil && old.id == n.id && old.size == n.size && (old.span.End == n.span.Start || n.span.End == old.span.Start):
		old.span = monitor.Range{Start: min(old.span.Start, n.span.Start), End: max(old.span.End, n.span.End)}
	case len(w.notes) < maxNotes:
		w.notes, w.latest[key] = append(w.notes, &n), &n
	default:
		w.skipped.Add(n.span.Len())
		return
	}
	w.bytes += n.span.Len()
	w.pending.Add(n.span.Len())
}

func (w *filler) behind() bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.behindLocked()
}

func (w *filler) behindLocked() bool {
	return w.bytes > w.engine.pool.Usage().Capacity/8 || len(w.notes) > maxNotes/8
}

// next takes the oldest note, or else says when to ask again.
func (w *filler) next(now time.Time, hurry bool) (*note, time.Time) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if len(w.notes) == 0 {
		return nil, time.Time{}
	}
	n := w.notes[0]
	hurry = hurry || w.behindLocked()
	if due := n.made.Add(linger); !hurry && n.span != n.block() && now.Before(due) {
		return nil, due
	}
	w.notes[0], w.notes = nil, w.notes[1:]
	w.bytes -= n.span.Len()
	if key := (blockKey{n.file, n.block().Start}); w.latest[key] == n {
		delete(w.latest, key)
	}
	return n, now
}

func (w *filler) run() {
	defer close(w.closed)
	w.check(w.tier.Tidy())
	for closing, ending := w.closing, false; ; {
		again := w.step(time.Now(), ending)
		var timer <-chan time.Time
		switch wait := time.Until(again); {
		case again.IsZero() && ending:
			return
		case again.IsZero():
		case wait <= 0 && (ending || !isClosed(closing)):
			continue
		default:
			timer = time.After(wait)
		}
		select {
		case <-closing:
			closing, ending = nil, true
		case <-w.wake:
		case <-timer:
		}
	}
}

func isClosed(c <-chan struct{}) bool {
	select {
	case <-c:
		return true
	default:
		return false
	}
}

// step does one piece of work, and returns when there is more, or the zero time.
func (w *filler) step(now time.Time, ending bool) time.Time {
	n, again := w.next(now, ending)
	switch {
	case n == nil:
		return earliest(again, w.catchUp(now, ending))
	case now.Before(w.resume) || n.outdated():
		w.skip(n)
	case !w.writeFromPool(n):
		w.postpone(n)
	}
	return now
}

// outdated reports whether the file has changed since the note.
func (n *note) outdated() bool {
	if n.settled {
		return n.file.epoch.Load() != n.id.epoch
	}
	return n.file.size.Load() != n.size || n.file.written.Load()
}

// writeFromPool reports false if the version is not settled or the bytes have left the pool.
func (w *filler) writeFromPool(n *note) bool {
	id, settled := n.file.identity()
	data := w.buffer[:n.span.Len()]
	if !settled || !n.file.cache.Peek(data, n.span.Start, &w.lease) {
		return false
	}
	w.write(n, id, data)
	return true
}

// write stores data that was obtained after id, if that still holds.
func (w *filler) write(n *note, id identity, data []byte) {
	if now, _ := n.file.identity(); now != id || id.Size != n.size {
		w.skip(n)
		return
	}
	err := w.tier.Put(disk.Entry{
		File: w.key(id), FileSize: id.Size, Offset: n.span.Start, Data: data,
		Class: n.file.cache.Class(), Favoured: w.favours(n.block(), id.Size),
	})
	if w.check(err); err != nil {
		w.skipped.Add(n.span.Len())
	}
	w.pending.Add(-n.span.Len())
}

func (w *filler) skip(n *note) {
	w.skipped.Add(n.span.Len())
	w.pending.Add(-n.span.Len())
}

func (w *filler) check(err error) {
	if err == nil {
		return
	}
	w.resume = time.Now().Add(errorPause)
	if w.errors.Add(1) == 1 {
		w.engine.log.Warn("cannot write to the disk tier", "cause", err)
	}
}
