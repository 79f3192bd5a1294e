// Package locks takes programs' locks on the store, where its other clients see them.
//
// The store sees a single process, so each owner of locks on a file gets a
// descriptor of its own, and its locks are those of that open file description.
package locks

import (
	"math"
	"slices"
	"sync"
	"time"

	"golang.org/x/sys/unix"

	"github.com/prefetchfs/prefetchfs/fs/internal/backing"
	"github.com/prefetchfs/prefetchfs/fs/internal/tree"
	"github.com/prefetchfs/prefetchfs/monitor"
)

// A wait inside the store could not be interrupted, so waiters ask again: at
// once when a lock of this mount is released, and otherwise ever less often.
const (
	firstPause = time.Millisecond
	lastPause  = 100 * time.Millisecond
	// closeGrace allows for the kernel telling us of a close after close(2) has returned.
	closeGrace = 10 * time.Millisecond
)

// Owner is a process or an open file, as the kernel names it.
type Owner struct {
	ID    uint64
	Flock bool // flock(2) rather than fcntl(2)
}

// Lock is a lock, or with F_UNLCK the lack of one.
type Lock struct {
	Type  int16
	Range monitor.Range // up to math.MaxInt64 for the rest of the file
	PID   uint32
}

// Table is the locks of a mount. Its zero value is ready.
type Table struct {
	mu    sync.Mutex
	files map[*tree.Node]*lockedFile
}

type lockedFile struct {
	holders  []*holder
	released chan struct{} // closed and replaced whenever a lock is given up
}

type holder struct {
	owner  Owner
	file   *backing.File
	handle *tree.Handle // through which it last locked
	pid    uint32
	span   monitor.Range // covers all that it holds
}

// Set takes or gives up a lock. If cancel is not nil, it waits until that closes.
func (t *Table) Set(h *tree.Handle, owner Owner, lock Lock, cancel <-chan struct{}) error {
	if lock.Type == unix.F_UNLCK {
		return t.unlock(h.Node(), owner, lock)
	}
	started := time.Now()
	for pause := firstPause; ; pause = min(2*pause, lastPause) {
		released, err := t.try(h, owner, lock)
		if err != unix.EAGAIN && err != unix.EACCES || released == nil {
			return err
		}
		if cancel == nil && (!owner.Flock || time.Since(started) > closeGrace) {
			return err
		}
		select {
		case <-cancel:
			return unix.EINTR
		case <-released:
		case <-time.After(pause):
		}
	}
}

// try returns a channel that closes when it is worth trying again.
func (t *Table) try(h *tree.Handle, owner Owner, lock Lock) (<-chan struct{}, error) {
	held, released, err := t.acquire(h, owner)
	if err != nil {
		return nil, err
	}
	defer held.file.Release()
	if err := held.apply(lock); err != nil {
		return released, err
	}
	first := t.isFirst(h.Node())
	err = h.Revalidate(lock.Range, first)
	t.granted(h, held, lock)
	if err != nil && first {
		lock.Type = unix.F_UNLCK
		_ = t.unlock(h.Node(), owner, lock) // the first error says more
	}
	return nil, err
}

func (t *Table) isFirst(n *tree.Node) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	f := t.files[n]
	return f == nil || !slices.ContainsFunc(f.holders, func(h *holder) bool { return !h.span.Empty() })
}

func (t *Table) granted(h *tree.Handle, held *holder, lock Lock) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if held.span.Overlaps(lock.Range) {
		t.wake(h.Node()) // it may have been downgraded
	}
	if !held.span.Empty() {
		lock.Range = monitor.Range{Start: min(lock.Range.Start, held.span.Start), End: max(lock.Range.End, held.span.End)}
	}
	held.span, held.pid, held.handle = lock.Range, lock.PID, h
}

func (t *Table) unlock(n *tree.Node, owner Owner, lock Lock) error {
	held, _ := t.retain(n, owner, nil)
	if held == nil {
		return nil
	}
	defer held.file.Release()
	t.mu.Lock()
	if lock.Range.Intersect(held.span) == held.span {
		held.span = monitor.Range{}
	}
	t.mu.Unlock()
	err := held.apply(lock)
	t.mu.Lock()
	defer t.mu.Unlock()
	t.wake(n)
	return err
}

// wake needs t.mu.
func (t *Table) wake(n *tree.Node) {
	if f := t.files[n]; f != nil {
		close(f.released)
		f.released = make(chan struct{})
	}
}

func (h *holder) apply(lock Lock) error {
	if !h.owner.Flock {
		return h.file.LockRange(lock.record())
	}
	switch lock.Type {
	case unix.F_RDLCK:
		return h.file.Flock(unix.LOCK_SH)
	case unix.F_WRLCK:
		return h.file.Flock(unix.LOCK_EX)
	}
	return h.file.Flock(unix.LOCK_UN)
}

func (l Lock) record() unix.Flock_t {
	record := unix.Flock_t{Type: l.Type, Start: l.Range.Start}
	if l.Range.End != math.MaxInt64 {
		record.Len = l.Range.Len()
	}
	return record
}

// Conflict returns a lock that stands in the way of lock, or one of type F_UNLCK.
func (t *Table) Conflict(h *tree.Handle, owner Owner, lock Lock) (Lock, error) {
	held, _, err := t.acquire(h, owner)
	if err != nil {
		return Lock{}, err
	}
	defer held.file.Release()
	record, err := held.file.Conflict(lock.record())
	if err != nil || record.Type == unix.F_UNLCK {
		return Lock{Type: unix.F_UNLCK}, err
	}
	found := Lock{Type: record.Type, Range: monitor.Span(record.Start, record.Len), PID: uint32(max(record.Pid, 0))}
	if record.Len == 0 {
		found.Range.End = math.MaxInt64
	}
	if found.PID == 0 {
		found.PID = t.pidHolding(h.Node(), held, found.Range)
	}
	return found, nil
}

// pidHolding names the process behind a lock that the store knows only as ours.
func (t *Table) pidHolding(n *tree.Node, asker *holder, r monitor.Range) (pid uint32) {
	t.mu.Lock()
	defer t.mu.Unlock()
	tightest := int64(math.MaxInt64)
	for _, other := range t.holders(n) {
		if other != asker && !other.owner.Flock && other.span.Intersect(r) == r && other.span.Len() <= tightest {
			pid, tightest = other.pid, other.span.Len()
		}
	}
	return pid
}
