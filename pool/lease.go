package pool

import (
	"github.com/prefetchfs/prefetchfs/monitor"
)

// A Lease keeps cached bytes valid and unchanged until it is released. The
// zero value is ready, and reusing one allocates nothing.
type Lease struct {
	arena  *arena
	frames []frame
	slices [][]byte
}

// Slices returns the leased bytes in order. They must not be changed.
func (l *Lease) Slices() [][]byte { return l.slices }

// Release returns the bytes to the pool.
func (l *Lease) Release() {
	for _, f := range l.frames {
		l.arena.release(f)
	}
	l.frames, l.slices = l.frames[:0], l.slices[:0]
}

// Read leases r, cut to the file's size, and counts it as read. If a page is
// missing it does neither.
func (f *File) Read(r monitor.Range, lease *Lease) bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	r.End = min(r.End, f.size)
	if !f.leaseLocked(r, lease) {
		return false
	}
	first, end := r.Pages()
	f.eachBlockLocked(first, end, f.touchLocked)
	return true
}

// borrow leases r, if all of it is present, without counting it as read.
func (f *File) borrow(r monitor.Range, lease *Lease) bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	return r.Start >= 0 && r.Start <= r.End && r.End <= f.size && f.leaseLocked(r, lease)
}

// Peek fills p as borrow would.
func (f *File) Peek(p []byte, offset int64, scratch *Lease) bool {
	if !f.borrow(monitor.Span(offset, int64(len(p))), scratch) {
		return false
	}
	for _, slice := range scratch.slices {
		p = p[copy(p, slice):]
	}
	scratch.Release()
	return true
}

func (f *File) leaseLocked(r monitor.Range, lease *Lease) bool {
	first, end := r.Pages()
	frames := lease.frames[:0]
	for index := first / blockPages; first < end && index*blockPages < end; index++ {
		b, pages := f.blocks[index], maskOf(index, first, end)
		if b == nil || b.present&pages != pages {
			return false
		}
		for i := range pages.each {
			frames = append(frames, b.frames[i])
		}
	}
	arena := f.pool.arena
	for _, frame := range frames {
		arena.retain(frame)
	}
	lease.arena, lease.frames = arena, frames
	lease.slices = arena.slices(lease.slices[:0], frames, r.Start%pageSize, r.Len())
	return true
}

func (f *File) touchLocked(b *block, pages pageMask) {
	// An unaligned stream reads its edge pages twice; that is no sign of heat.
	if pages != 0 && b.touched&pages == pages {
		b.reused = true
	}
	if b.reused {
		f.pool.keeper.count(b)
	}
	if b.touched == 0 {
		b.opens = f.opens // a guess may have brought it before its file's first open
	}
	b.touched |= pages
	if b.unread&pages != 0 {
		f.settleLocked(b, pages, used)
		f.unparkLocked(b)
	}
}
