package locks

import (
	"math"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/prefetchfs/prefetchfs/fs/internal/backing"
	"github.com/prefetchfs/prefetchfs/fs/internal/tree"
	"github.com/prefetchfs/prefetchfs/monitor"
)

// holders needs t.mu.
func (t *Table) holders(n *tree.Node) []*holder {
	if f := t.files[n]; f != nil {
		return f.holders
	}
	return nil
}

// acquire returns the owner's holder, whose file the caller releases.
func (t *Table) acquire(h *tree.Handle, owner Owner) (*holder, <-chan struct{}, error) {
	if held, released := t.retain(h.Node(), owner, nil); held != nil {
		return held, released, nil
	}
	file, err := openHolder(h, owner)
	if err != nil {
		return nil, nil, err
	}
	defer file.Release()
	held, released := t.retain(h.Node(), owner, &holder{owner: owner, file: file, handle: h})
	return held, released, nil
}

// openHolder opens for both kinds of lock if it may: a process can go on to
// lock through another of its descriptors.
func openHolder(h *tree.Handle, owner Owner) (*backing.File, error) {
	if !owner.Flock || h.Writable() {
		if file, err := h.Reopen(unix.O_RDWR); err == nil {
			return file, nil
		}
	}
	return h.Duplicate()
}

// retain finds the owner's holder. Failing that it adds spare, unless that is nil.
func (t *Table) retain(n *tree.Node, owner Owner, spare *holder) (*holder, <-chan struct{}) {
	t.mu.Lock()
	defer t.mu.Unlock()
	held := spare
	if i := slices.IndexFunc(t.holders(n), func(h *holder) bool { return h.owner == owner }); i >= 0 {
		held = t.holders(n)[i]
	} else if spare == nil {
		return nil, nil
	} else {
		t.add(n, spare)
	}
	held.file.Retain()
	return held, t.files[n].released
}

func (t *Table) add(n *tree.Node, held *holder) {
	if t.files == nil {
		t.files = map[*tree.Node]*lockedFile{}
	}
	if t.files[n] == nil {
		t.files[n] = &lockedFile{released: make(chan struct{})}
	}
	held.file.Retain()
	t.files[n].holders = append(t.files[n].holders, held)
}

// Flush gives up the record locks of a process that has closed any descriptor of the file.
func (t *Table) Flush(h *tree.Handle, owner uint64) {
	t.remove(h.Node(), func(held *holder) bool { return held.owner == Owner{ID: owner} })
}

// Release gives up the locks that belong to an open file.
func (t *Table) Release(h *tree.Handle) {
	t.remove(h.Node(), func(held *holder) bool { return held.handle == h })
}

func (t *Table) remove(n *tree.Node, matches func(*holder) bool) {
	for {
		held := t.take(n, matches)
		if held == nil {
			return
		}
		// Some stores hear of a close only later. It frees the locks even if this fails.
		_ = held.apply(Lock{Type: unix.F_UNLCK, Range: monitor.Range{End: math.MaxInt64}})
		held.file.Release()
		t.mu.Lock()
		t.wake(n)
		if len(t.holders(n)) == 0 {
			delete(t.files, n)
		}
		t.mu.Unlock()
	}
}

func (t *Table) take(n *tree.Node, matches func(*holder) bool) *holder {
	t.mu.Lock()
	defer t.mu.Unlock()
	i := slices.IndexFunc(t.holders(n), matches)
	if i < 0 {
		return nil
	}
	f := t.files[n]
	held := f.holders[i]
	f.holders = slices.Delete(f.holders, i, i+1)
	return held
}
