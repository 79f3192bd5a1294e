package pool

import (
	"math"
	"sync"
	"sync/atomic"

	"github.com/prefetchfs/prefetchfs/monitor"
)

// File is the pool's part of one inode. It holds one version of the content:
// whoever changes the file on the store must call Drop or Resize afterwards.
type File struct {
	pool  *Pool
	id    monitor.FileID // only a hint for popularity
	class atomic.Uint32

	mu     sync.Mutex
	size   int64
	blocks map[int64]*block
	fills  []*Fill
	pages  int64
	opens  uint32
	pass   pass
	pinned int64 // bytes from the start
}

// NewFile returns an empty cache for a file of the given size.
func (p *Pool) NewFile(id monitor.FileID, size int64) *File {
	return &File{pool: p, id: id, size: size}
}

// Size returns the file's size.
func (f *File) Size() int64 {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.size
}

// Bytes returns how much of the pool the file takes.
func (f *File) Bytes() int64 {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.pages * pageSize
}

// Opened counts an open. The kernel's cache hides repeated reads from the
// pool, so repeated opens stand in for them as a sign of a hot file.
func (f *File) Opened() {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.opens++
}

// Pin exempts the file's first bytes from eviction, so that a pinned file
// that grows takes no more than it was granted. Pin(0) ends that.
func (f *File) Pin(bytes int64) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.pinned = bytes
	for _, b := range f.blocks {
		f.unparkLocked(b)
	}
}

// Drop forgets the pages that r touches, also those still in flight.
func (f *File) Drop(r monitor.Range) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.dropLocked(r)
}

// Resize sets the size, and forgets the pages from the lower of the two sizes on.
func (f *File) Resize(size int64) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if size != f.size {
		f.dropLocked(monitor.Range{Start: min(size, f.size), End: math.MaxInt64})
		f.size = size
	}
}

func (f *File) dropLocked(r monitor.Range) {
	for _, fill := range f.fills {
		fill.spoil(r)
	}
	first, end := r.Pages()
	end = min(end, f.size/pageSize+1)
	f.eachBlockLocked(first, end, f.dropPagesLocked)
}

// eachBlockLocked visits the blocks that hold any page from first up to end.
func (f *File) eachBlockLocked(first, end int64, visit func(*block, pageMask)) {
	if (end-first)/blockPages > int64(len(f.blocks)) {
		for index, b := range f.blocks {
			if pages := maskOf(index, first, end) & b.present; pages != 0 {
				visit(b, pages)
			}
		}
		return
	}
	for index := first / blockPages; index*blockPages < end; index++ {
		if b := f.blocks[index]; b != nil {
			visit(b, maskOf(index, first, end)&b.present)
		}
	}
}

func (f *File) dropPagesLocked(b *block, pages pageMask) {
	f.settleLocked(b, pages, wasted)
	for i := range pages.each {
		f.pool.arena.release(b.frames[i])
		b.frames[i] = 0
	}
	b.present &^= pages
	b.touched &^= pages
	f.pages -= pages.count()
	f.pool.recount(b)
	if b.present != 0 {
		f.unparkLocked(b)
		return
	}
	f.pool.forget(b)
	if delete(f.blocks, b.index); len(f.blocks) == 0 {
		f.blocks = nil // a map never shrinks
	}
}

func (f *File) hasPageLocked(page int64) bool {
	b := f.blocks[page/blockPages]
	return b != nil && b.frames[page%blockPages] != 0
}

// pageBytesLocked is less than a page only at the end of the file.
func (f *File) pageBytesLocked(page int64) int64 { return min(f.size-page*pageSize, pageSize) }
