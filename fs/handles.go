package fs

import (
	"sync"
	"sync/atomic"
)

// handleTable numbers open things for the kernel. Finding one takes no lock.
type handleTable[T any] struct {
	slots atomic.Pointer[[]atomic.Pointer[T]]

	mu   sync.Mutex
	free []uint64
}

func (t *handleTable[T]) add(value *T) uint64 {
	t.mu.Lock()
	defer t.mu.Unlock()
	if len(t.free) == 0 {
		t.grow()
	}
	number := t.free[len(t.free)-1]
	t.free = t.free[:len(t.free)-1]
	(*t.slots.Load())[number].Store(value)
	return number
}

func (t *handleTable[T]) grow() {
	var old []atomic.Pointer[T]
	if slots := t.slots.Load(); slots != nil {
		old = *slots
	}
	slots := make([]atomic.Pointer[T], max(2*len(old), 64))
	for i := range slots {
		if i < len(old) {
			slots[i].Store(old[i].Load())
		} else {
			t.free = append(t.free, uint64(i))
		}
	}
	t.slots.Store(&slots)
}

func (t *handleTable[T]) get(number uint64) *T { return (*t.slots.Load())[number].Load() }

func (t *handleTable[T]) remove(number uint64) *T {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.free = append(t.free, number)
	return (*t.slots.Load())[number].Swap(nil)
}
