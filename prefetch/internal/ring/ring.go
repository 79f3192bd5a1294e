// Package ring is a bounded queue from many goroutines to one, in which a
// sender takes no lock and wakes no one. A channel would do both on every read.
package ring

import "sync/atomic"

// Ring is the queue.
type Ring[T any] struct {
	slots []slot[T]
	tail  atomic.Uint64
	head  uint64 // the receiver's alone
}

// A slot is free for the sender of item n when turn is n, and full when it is n+1.
type slot[T any] struct {
	turn atomic.Uint64
	item T
}

// New returns a ring with room for size items, at least two.
func New[T any](size int) *Ring[T] {
	r := &Ring[T]{slots: make([]slot[T], size)}
	for i := range r.slots {
		r.slots[i].turn.Store(uint64(i))
	}
	return r
}

// Push adds an item, and reports false if the ring is full.
func (r *Ring[T]) Push(item *T) bool {
	for {
		n := r.tail.Load()
		s := &r.slots[n%uint64(len(r.slots))]
		if s.turn.Load() < n {
			return false
		}
		if r.tail.CompareAndSwap(n, n+1) {
			s.item = *item
			s.turn.Store(n + 1)
			return true
		}
	}
}

// Pop moves the oldest item to dst, and reports false if there is none.
func (r *Ring[T]) Pop(dst *T) bool {
	s := &r.slots[r.head%uint64(len(r.slots))]
	if s.turn.Load() != r.head+1 {
		return false
	}
	*dst = s.item
	s.turn.Store(r.head + uint64(len(r.slots)))
	r.head++
	return true
}

// Empty reports whether no item is waiting or being added. Only the receiver may call it.
func (r *Ring[T]) Empty() bool { return r.tail.Load() == r.head }
