package pool

// Every block enters the recent list, and is judged when it reaches the front.
// One that is pinned or has unread pages is parked until that ends. One that
// was wanted more than once is offered to the keeper, which holds the most
// popular and sends the others back. The rest are evicted. So a single pass
// over a large file recycles its own blocks and leaves the hot ones alone, and
// a hit never has to move a block between lists.

// hotOpens is how many further opens mark a file's blocks as reused. A player
// opens a film once to probe it and once to play it.
const hotOpens = 2

func (p *Pool) admit(b *block) {
	p.mu.Lock()
	defer p.mu.Unlock()
	b.reused = p.ghosts.has(b.key())
	p.recent.pushBack(b)
}

// forget removes every trace of a block that has lost its last page.
func (p *Pool) forget(b *block) {
	p.mu.Lock()
	b.unlink()
	p.deadlines.remove(b)
	p.mu.Unlock()
	if b.offered {
		p.keeper.withdraw(b)
	}
}

// evictOne reports whether it could evict a block.
func (p *Pool) evictOne() bool {
	for {
		b, wasKept := p.nextCandidate()
		if b == nil {
			return false
		}
		if b.file.judge(b, wasKept) {
			return true
		}
	}
}

// nextCandidate falls back on the kept blocks only when the keeper has none to give up.
func (p *Pool) nextCandidate() (b *block, wasKept bool) {
	if b = p.takeFront(&p.recent); b != nil {
		return b, false
	}
	p.keeper.catchUp()
	if b = p.takeFront(&p.recent); b != nil {
		return b, false
	}
	return p.takeFront(&p.kept), true
}

// takeFront takes a block off a list. The caller alone may put it back.
func (p *Pool) takeFront(list *blockList) *block {
	p.mu.Lock()
	defer p.mu.Unlock()
	b := list.front
	if b != nil {
		b.unlink()
	}
	return b
}

// judge reports whether the block is gone.
func (f *File) judge(b *block, wasKept bool) bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	switch {
	case b.present == 0:
		return true
	case f.protectsLocked(b):
		b.parked = true
		return false
	case !wasKept && f.reusedLocked(b) && f.pool.promote(b):
		return false
	}
	if b.touched != 0 {
		f.pool.haunt(b)
	}
	f.dropPagesLocked(b, b.present)
	return true
}

func (f *File) protectsLocked(b *block) bool { return b.index*blockSize < f.pinned || b.unread != 0 }

func (f *File) reusedLocked(b *block) bool {
	return b.touched != 0 && (b.reused || f.opens-b.opens >= hotOpens)
}

func (f *File) unparkLocked(b *block) {
	if !b.parked || f.protectsLocked(b) {
		return
	}
	b.parked = false
	f.pool.mu.Lock()
	defer f.pool.mu.Unlock()
	f.pool.recent.pushBack(b)
}

// promote needs the block's file locked. The block must earn a further offer anew.
func (p *Pool) promote(b *block) bool {
	b.reused, b.opens, b.offered = false, b.file.opens, true
	p.mu.Lock()
	p.kept.pushBack(b)
	p.mu.Unlock()
	return p.keeper.offer(b)
}

// demote makes a block that the keeper has let go the next candidate.
func (p *Pool) demote(b *block) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if b.list == &p.kept {
		b.unlink()
		p.recent.pushFront(b)
	}
}

func (p *Pool) haunt(b *block) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.ghosts.add(b.key())
}

// ghosts remembers blocks that were lately read and evicted, so that one that
// returns counts as reused. A newcomer overwrites whoever had its slot.
type ghosts []uint32

func newGhosts(capacity int64) ghosts { return make(ghosts, 4*capacity/blockSize) }

func (g ghosts) add(key uint64)      { g[key%uint64(len(g))] = uint32(key>>32) | 1 }
func (g ghosts) has(key uint64) bool { return g[key%uint64(len(g))] == uint32(key>>32)|1 }
