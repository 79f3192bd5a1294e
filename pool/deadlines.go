package pool

import (
	"container/heap"
	"math"
	"time"
)

const never = math.MaxInt64

// grace is how long an overdue guess is left to be read while its room is not
// needed: a reader's pause should not count against a predictor.
const grace = 10 * time.Second

// Expire writes off as wasted the unread pages whose time has long passed. They
// stay cached, unprotected. It returns when to call again, or the zero time.
func (p *Pool) Expire(now time.Time) time.Time {
	for p.writeOffOne(now.Add(-grace).UnixNano()) {
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	if len(p.deadlines) == 0 || p.unread.Load() == 0 {
		return time.Time{}
	}
	return time.Unix(0, p.deadlines[0].deadline).Add(grace)
}

// writeOffOne ends the protection of one block that was due by limit.
func (p *Pool) writeOffOne(limit int64) bool {
	p.mu.Lock()
	if len(p.deadlines) == 0 || p.deadlines[0].deadline > limit {
		p.mu.Unlock()
		return false
	}
	b := p.deadlines[0]
	p.deadlines.remove(b)
	p.mu.Unlock()

	b.file.mu.Lock()
	defer b.file.mu.Unlock()
	if b.present != 0 {
		b.file.settleLocked(b, b.unread, wasted)
		b.file.unparkLocked(b)
	}
	return true
}

func (p *Pool) protect(b *block, deadline int64) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if b.heapSlot == 0 {
		b.deadline = deadline
		heap.Push(&p.deadlines, b)
	} else if deadline > b.deadline {
		b.deadline = deadline
		heap.Fix(&p.deadlines, b.heapSlot-1)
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
