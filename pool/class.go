package pool

// Class is a class of demand. Each has its own segment of the pool and of the disk tier.
type Class uint8

const (
	// Classes is the number of classes.
	Classes = 80
	// anyClass asks for room that may be taken even from a guarantee.
	anyClass Class = Classes
)

// A Share is the room that a class may count on. What the class leaves unused
// is lent to the others, and beyond it the class competes like any other.
type Share struct {
	Bytes int64
	// Guaranteed room is never taken. Other shares give way when there is nothing else to evict.
	Guaranteed bool
}

// A segment is what the pool holds of one class. It is guarded by Pool.mu.
type segment struct {
	share  Share
	pages  int64     // also those that are parked or passing
	recent blockList // oldest first
	kept   blockList // what the keeper has chosen
}

// excess returns how many pages the segment has borrowed. A guarantee is rounded up by a block, since blocks leave whole.
func (s *segment) excess() int64 {
	if s.share.Guaranteed {
		return s.pages - s.share.Bytes/pageSize - blockPages
	}
	return s.pages - s.share.Bytes/pageSize
}

// Shape sets each class's share. It evicts nothing: room changes hands as it is needed.
func (p *Pool) Shape(shares [Classes]Share) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for class, share := range shares {
		p.segments[class].share = share
	}
}

// UsedByClass returns the bytes that each class holds.
func (p *Pool) UsedByClass() (bytes [Classes]int64) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for class := range bytes {
		bytes[class] = p.segments[class].pages * pageSize
	}
	return bytes
}

// Class returns the class that the file's new blocks are charged to.
func (f *File) Class() Class { return Class(f.class.Load()) }

// SwapClass changes the class if it is still old. It takes no lock: the file's
// blocks follow when they would otherwise be evicted.
func (f *File) SwapClass(old, class Class) { f.class.CompareAndSwap(uint32(old), uint32(class)) }

// SetClass moves the file and all its blocks to a class.
func (f *File) SetClass(class Class) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.class.Store(uint32(class))
	f.pool.mu.Lock()
	defer f.pool.mu.Unlock()
	for _, b := range f.blocks {
		listed := b.list != nil
		b.unlink()
		if f.pool.chargeLocked(b, class); listed {
			f.pool.queueLocked(b)
		}
	}
}

// recount needs the block's file locked.
func (p *Pool) recount(b *block) {
	p.mu.Lock()
	defer p.mu.Unlock()
	change := b.present.count() - b.pages
	b.pages += change
	p.segments[b.class].pages += change
	if b.list != nil {
		b.list.pages += change
	}
}

// chargeLocked moves a block that is on no list to a class.
func (p *Pool) chargeLocked(b *block, class Class) {
	p.segments[b.class].pages -= b.pages
	b.class = class
	p.segments[class].pages += b.pages
}

// rehome reports whether the class that the block's file now has could take the block within its share.
func (p *Pool) rehome(b *block) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	class := b.file.Class()
	if class == b.class || p.segments[class].excess()+b.pages > 0 {
		return false
	}
	p.chargeLocked(b, class)
	p.joinLocked(&p.segments[class].recent, b)
	return true
}
