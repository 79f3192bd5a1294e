package prefetch

import (
	"time"

	"github.com/prefetchfs/prefetchfs/monitor"
)

// Two kinds of note cannot be written from the pool: those that a burst pushed
// out before the disk took them, and those of a file that was read so soon after
// its last change that its version was not settled. They are read again, a run
// at a time, when nothing else is using the store.

const (
	// quiet is how long the store must have been left alone.
	quiet = 200 * time.Millisecond
	// lateRun is large enough to fill a link, and small enough that a miss waits little behind it.
	lateRun = 2 << 20
	// An unsettled file is checked every settlePoll until settlePatience after it was read.
	settlePoll     = 500 * time.Millisecond
	settlePatience = 4 * time.Second
)

type lateNotes struct {
	notes  []*note
	bytes  int64
	next   time.Time // of the next use of the store
	buffer []byte    // nil while there are no notes
}

func (w *filler) postpone(n *note) {
	// More than the tier holds would only push itself out again.
	if len(w.late.notes) >= maxNotes || w.late.bytes >= w.config.Size {
		w.skip(n)
		return
	}
	w.late.notes = append(w.late.notes, n)
	w.late.bytes += n.span.Len()
}

func (l *lateNotes) take(count int) []*note {
	taken := l.notes[:count]
	for _, n := range taken {
		l.bytes -= n.span.Len()
	}
	l.notes = l.notes[count:]
	return taken
}

// run returns how many notes from the first on follow each other in a file, and their span.
func (l *lateNotes) run() (count int, span monitor.Range) {
	first := l.notes[0]
	span.Start, span.End = first.span.Start, first.span.Start
	for _, n := range l.notes {
		if n.file != first.file || n.span.Start != span.End || n.span.End-span.Start > lateRun {
			break
		}
		count, span.End = count+1, n.span.End
	}
	return count, span
}

// catchUp does one piece of work, and returns when there is more, or the zero time.
func (w *filler) catchUp(now time.Time, ending bool) time.Time {
	if len(w.late.notes) == 0 {
		w.late = lateNotes{}
		return time.Time{}
	}
	if at := w.storeFreeAt(ending); now.Before(at) {
		return at
	}
	n := w.late.notes[0]
	id, settled := n.file.identity()
	switch {
	case n.outdated() || now.Before(w.resume):
		w.skip(w.late.take(1)[0])
	case !settled:
		w.settle(n, now)
	case w.writeFromPool(n):
		w.late.take(1)
	default:
		w.writeFromStore(id, now)
	}
	return now
}

func (w *filler) storeFreeAt(ending bool) time.Time {
	w.mu.Lock()
	defer w.mu.Unlock()
	if at := w.lastNote.Add(quiet); !ending && at.After(w.late.next) {
		return at
	}
	return w.late.next
}

// settle has the file checked, and gives up on all its notes once it has had its time.
func (w *filler) settle(n *note, now time.Time) {
	err := w.engine.store.Refresh(n.file.name.Load().Path)
	if _, settled := n.file.identity(); settled {
		return
	}
	if err == nil && now.Sub(n.made) < settlePatience {
		w.late.next = now.Add(settlePoll)
		return
	}
	w.abandon(n.file)
}

// abandon skips the file's notes at the front of the queue.
func (w *filler) abandon(f *File) {
	for len(w.late.notes) > 0 && w.late.notes[0].file == f {
		w.skip(w.late.take(1)[0])
	}
}

func (w *filler) writeFromStore(id identity, now time.Time) {
	if w.late.buffer == nil {
		w.late.buffer = make([]byte, lateRun)
	}
	f := w.late.notes[0].file
	count, span := w.late.run()
	data := w.late.buffer[:span.Len()]
	if got, err := f.readStore([][]byte{data}, span, false); err != nil || got < span.Len() {
		w.abandon(f)
		return
	}
	for _, n := range w.late.take(count) {
		w.write(n, id, data[n.span.Start-span.Start:][:n.span.Len()])
	}
	if limit := w.engine.Settings().RateLimit; limit > 0 {
		w.late.next = now.Add(time.Duration(span.Len()) * time.Second / time.Duration(limit))
	}
}
