package pool

import (
	"container/heap"
	"math"
	"sync/atomic"
	"time"
)

const never = math.MaxInt64

// grace is how long an overdue guess is left to be read while its room is not
// needed: a reader's pause should not count against a predictor.
const grace = 10 * time.Second

// A shelf holds guesses until they are read or overdue.
type shelf struct {
	pages     atomic.Int64 // claimed and not read
	deadlines deadlineHeap // guarded by Pool.mu
}

func (p *Pool) shelfOf(guess *Guess) *shelf {
	if guess.Preload {
		return &p.later
	}
	return &p.soon
}

// Expire writes off as wasted the unread pages whose time has long passed. They
// stay cached, unprotected. It returns when to call again, or the zero time.
func (p *Pool) Expire(now time.Time) time.Time {
	limit := now.Add(-grace).UnixNano()
	if next := min(p.expire(&p.soon, limit), p.expire(&p.later, limit)); next != never {
		return time.Unix(0, next).Add(grace)
	}
	return time.Time{}
}

// expire returns the shelf's next deadline.
func (p *Pool) expire(s *shelf, limit int64) int64 {
	for p.writeOffOne(s, limit) {
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	if len(s.deadlines) == 0 || s.pages.Load() == 0 {
		return never
	}
	return s.deadlines[0].deadline
}

// writeOffOne ends the protection of one block that was due by limit.
func (p *Pool) writeOffOne(s *shelf, limit int64) bool {
	p.mu.Lock()
	if len(s.deadlines) == 0 || s.deadlines[0].deadline > limit {
		p.mu.Unlock()
		return false
	}
	b := s.deadlines[0]
	s.deadlines.remove(b)
	p.mu.Unlock()

	b.file.mu.Lock()
	defer b.file.mu.Unlock()
	if b.present != 0 {
		b.file.settleLocked(b, b.unread, wasted)
		b.file.unparkLocked(b)
	}
	return true
}

// protect needs the block's file locked. The block's earlier unread pages follow the new one to its shelf.
func (p *Pool) protect(b *block, guess *Guess) {
	s, deadline := p.shelfOf(guess), guess.Deadline.UnixNano()
	p.mu.Lock()
	defer p.mu.Unlock()
	if old := b.shelf; old != nil && old != s {
		old.deadlines.remove(b)
		old.pages.Add(-b.unread.count())
		s.pages.Add(b.unread.count())
	}
	if b.shelf = s; b.heapSlot == 0 {
		b.deadline = deadline
		heap.Push(&s.deadlines, b)
	} else if deadline > b.deadline {
		b.deadline = deadline
		heap.Fix(&s.deadlines, b.heapSlot-1)
	}
}

// deadlineHeap orders the blocks that have held unread pages, earliest first.
type deadlineHeap []*block

func (h *deadlineHeap) remove(b *block) {
	if b.heapSlot != 0 {
		heap.Remove(h, b.heapSlot-1)
	}
}

func (h *deadlineHeap) Len() int           { return len(*h) }
func (h *deadlineHeap) Less(i, j int) bool { return (*h)[i].deadline < (*h)[j].deadline }

func (h *deadlineHeap) Swap(i, j int) {
	blocks := *h
	blocks[i], blocks[j] = blocks[j], blocks[i]
	blocks[i].heapSlot, blocks[j].heapSlot = i+1, j+1
}

func (h *deadlineHeap) Push(x any) {
	b := x.(*block)
	*h = append(*h, b)
	b.heapSlot = len(*h)
}

func (h *deadlineHeap) Pop() any {
	last := len(*h) - 1
	b := (*h)[last]
	(*h)[last], *h, b.heapSlot = nil, (*h)[:last], 0
	return b
}
