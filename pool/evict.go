package pool

// Every block enters its class's recent list, and is judged when it is the
// oldest among the classes that hold more than their share. One that is pinned
// or has unread pages is parked until that ends. One that was wanted more than
// once is offered to the keeper, which holds the most popular and sends the
// others back. The rest are evicted. So a hit never has to move a block between
// lists. The blocks of a pass over a file larger than the pool have a list of
// their own, which goes first: a pass recycles its own blocks, and leaves alone
// even those whose further use the kernel's cache hides from us.

func (p *Pool) admit(b *block) {
	p.mu.Lock()
	defer p.mu.Unlock()
	b.class, b.reused = b.file.Class(), !b.passing && p.ghosts.has(b.key())
	p.queueLocked(b)
}

// queueLocked needs the block's file locked too.
func (p *Pool) queueLocked(b *block) {
	if s := &p.segments[b.class]; b.passing && !s.share.Guaranteed {
		p.joinLocked(&p.passing, b)
	} else {
		p.joinLocked(&s.recent, b)
	}
}

func (p *Pool) joinLocked(list *blockList, b *block) {
	p.turn++
	b.joined = p.turn
	list.pushBack(b)
}

// forget removes every trace of a block that has lost its last page.
func (p *Pool) forget(b *block) {
	p.mu.Lock()
	b.unlink()
	if b.shelf != nil {
		b.shelf.deadlines.remove(b)
	}
	p.mu.Unlock()
	if b.offered {
		p.keeper.withdraw(b)
	}
}

// evictOne reports whether it could evict a block to make room for a class.
func (p *Pool) evictOne(claimant Class) bool {
	for {
		b, wasKept := p.nextCandidate()
		if b == nil && p.writeOffOne(&p.later, never) {
			continue
		}
		if b == nil {
			b, wasKept = p.take(func() *block { return p.guaranteedLocked(claimant) })
		}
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
	if b, _ = p.take(p.cheapLocked); b != nil {
		return b, false
	}
	p.keeper.catchUp()
	if b, _ = p.take(p.cheapLocked); b != nil {
		return b, false
	}
	return p.take(p.dearLocked)
}

// take takes the chosen block off its list. The caller alone may put it back.
func (p *Pool) take(choose func() *block) (b *block, wasKept bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if b = choose(); b != nil {
		wasKept = b.list == &p.segments[b.class].kept
		b.unlink()
	}
	return b, wasKept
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
	case !b.passing && f.pool.rehome(b), !wasKept && f.reusedLocked(b) && f.pool.promote(b):
		return false
	}
	if b.touched != 0 {
		f.pool.haunt(b)
	}
	f.dropPagesLocked(b, b.present)
	return true
}

func (f *File) protectsLocked(b *block) bool { return b.index*blockSize < f.pinned || b.unread != 0 }

// reusedLocked takes a further open for a further read. A file too large to be
// kept needs two, since a player opens a film once to probe it and once to play it.
func (f *File) reusedLocked(b *block) bool {
	opens := f.opens - b.opens
	return b.touched != 0 && (b.reused || opens >= 2 || opens == 1 && f.size <= f.pool.Usage().Capacity/2)
}

func (f *File) unparkLocked(b *block) {
	if !b.parked || f.protectsLocked(b) {
		return
	}
	b.parked = false
	f.pool.mu.Lock()
	defer f.pool.mu.Unlock()
	f.pool.queueLocked(b)
}

// promote needs the block's file locked. The block must earn a further offer anew.
func (p *Pool) promote(b *block) bool {
	const mostOpens = 8
	for range min(b.file.opens-b.opens, mostOpens) {
		p.keeper.count(b)
	}
	b.reused, b.passing, b.opens, b.offered = false, false, b.file.opens, true
	p.mu.Lock()
	p.joinLocked(&p.segments[b.class].kept, b)
	p.mu.Unlock()
	return p.keeper.offer(b)
}

// demote makes a block that the keeper has let go the next candidate of its class.
func (p *Pool) demote(b *block) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if s := &p.segments[b.class]; b.list == &s.kept {
		b.unlink()
		b.joined = 0
		s.recent.pushFront(b)
	}
}

// A pass is a file's latest run of neighbouring blocks.
type pass struct{ first, blocks int64 }

// passesLocked observes a new block, and reports whether it continues a long pass.
func (f *File) passesLocked(index int64) bool {
	const reach = 32 // fetches of one stream finish out of order
	if drift := max(index-f.pass.first, f.pass.first-index) - f.pass.blocks; drift < -reach || drift > reach+f.pass.blocks/8 {
		f.pass = pass{first: index}
	}
	f.pass.blocks++
	capacity := f.pool.Usage().Capacity
	return f.size > capacity && f.pass.blocks*blockSize > capacity/recentFraction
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
