package revisit

import "github.com/prefetchfs/prefetchfs/monitor"

// table holds up to limit entries. It forgets those that were not used while
// half as many others were.
type table[T any] struct {
	limit    int
	new, old map[monitor.FileID]*T
}

func (t *table[T]) get(id monitor.FileID) *T {
	entry := t.new[id]
	if entry == nil {
		if entry = t.old[id]; entry != nil {
			delete(t.old, id)
			t.put(id, entry)
		}
	}
	return entry
}

func (t *table[T]) put(id monitor.FileID, entry *T) {
	if t.new == nil || len(t.new) >= t.limit/2 {
		t.old, t.new = t.new, map[monitor.FileID]*T{}
	}
	t.new[id] = entry
}

// notes keeps a little on files that have no entry yet, so that a walk over a
// whole tree displaces none. A newcomer takes the place of whoever had its slot.
type notes[T any] [1 << 13]struct {
	id   monitor.FileID
	note T
}

func (n *notes[T]) on(id monitor.FileID) *T {
	slot := &n[uint64(id)%uint64(len(n))]
	if slot.id != id {
		var blank T
		slot.id, slot.note = id, blank
	}
	return &slot.note
}
