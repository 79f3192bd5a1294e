package pool

import (
	"math/bits"
)

const (
	blockPages = 32
	blockSize  = blockPages * pageSize
)

// A block is what the pool holds of one aligned 128 KiB of a file.
type block struct {
	file  *File
	index int64

	// Guarded by file.mu.
	frames  [blockPages]frame
	present pageMask
	unread  pageMask // prefetched, and neither read nor written off
	touched pageMask // read at least once
	opens   uint32   // the file's count of opens when the block was first read
	reused  bool     // wanted more than once, so worth offering to the keeper
	offered bool     // the keeper may know it
	parked  bool     // off the lists, because it is protected
	passing bool     // part of a long pass, so not likely to be read again
	shelf   *shelf   // counts its unread pages; changed under both locks

	// Guarded by Pool.mu.
	class      Class
	pages      int64
	list       *blockList
	joined     uint64 // when it joined its list, by Pool.turn
	prev, next *block
	deadline   int64 // when its unread pages are overdue, in nanoseconds
	heapSlot   int   // 1 + its place in its shelf's deadlines, or 0
}

func (b *block) firstPage() int64 { return b.index * blockPages }

// key is the same each time that the block is fetched, so that its popularity outlives it.
func (b *block) key() uint64 {
	high, low := bits.Mul64(uint64(b.file.id)^uint64(b.index), 0x9E3779B97F4A7C15)
	return high ^ low
}

// pageMask has a bit for each page of a block.
type pageMask uint32

// maskOf returns the pages from first up to end that lie in the block at index.
func maskOf(index, first, end int64) pageMask {
	low := min(max(first-index*blockPages, 0), blockPages)
	high := min(max(end-index*blockPages, low), blockPages)
	return pageMask(uint64(1)<<high - uint64(1)<<low)
}

func (m pageMask) count() int64 { return int64(bits.OnesCount32(uint32(m))) }

func (m pageMask) each(yield func(int64) bool) {
	for m != 0 && yield(int64(bits.TrailingZeros32(uint32(m)))) {
		m &= m - 1
	}
}

// blockList is an intrusive queue.
type blockList struct {
	front, back *block
	pages       int64
}

func (l *blockList) pushBack(b *block)  { l.insert(b, l.back, nil) }
func (l *blockList) pushFront(b *block) { l.insert(b, nil, l.front) }

func (l *blockList) insert(b, prev, next *block) {
	b.list, b.prev, b.next = l, prev, next
	l.pages += b.pages
	*l.after(prev), *l.before(next) = b, b
}

func (l *blockList) after(b *block) **block {
	if b == nil {
		return &l.front
	}
	return &b.next
}

func (l *blockList) before(b *block) **block {
	if b == nil {
		return &l.back
	}
	return &b.prev
}

// unlink takes b off whatever list it is on.
func (b *block) unlink() {
	if l := b.list; l != nil {
		*l.after(b.prev), *l.before(b.next) = b.next, b.prev
		b.list, b.prev, b.next = nil, nil, nil
		l.pages -= b.pages
	}
}
