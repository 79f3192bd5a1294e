package revisit

import "github.com/prefetchfs/prefetchfs/monitor"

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
