package pool

import (
	"fmt"
	"sync"
	"sync/atomic"
	"unsafe"

	"golang.org/x/sys/unix"
)

// A frame is one page of the arena. Frame 0 is never handed out and means none.
type frame uint32

type frameInfo struct {
	refs    atomic.Int32
	account Account // who pays for the page while it is unread
}

// The arena is memory outside the Go heap, recycled by reference counts: on
// the heap, garbage would more than double the resident size under churn.
// Address space is reserved for the largest pool that the machine could hold,
// so that the pool can grow while pages are on loan.
type arena struct {
	mapping []byte
	info    []frameInfo

	limit, inUse atomic.Int64 // frames; changed under mu

	mu    sync.Mutex
	free  []frame
	fresh frame // the first frame that has never been used
}

func newArena(frames int64) (*arena, error) {
	a, err := mapArena(max(frames, machineFrames()))
	if err != nil {
		a, err = mapArena(frames) // strict overcommit, or a limit on address space
	}
	if err != nil {
		return nil, fmt.Errorf("cannot reserve %d bytes for the pool: %w", frames*pageSize, err)
	}
	a.limit.Store(frames)
	return a, nil
}

func machineFrames() int64 {
	var info unix.Sysinfo_t
	if unix.Sysinfo(&info) != nil {
		return 0
	}
	return min(int64(info.Totalram)*int64(info.Unit), maxCapacity) / pageSize
}

func mapArena(frames int64) (*arena, error) {
	frames++
	size := frames * (pageSize + int64(unsafe.Sizeof(frameInfo{})))
	mapping, err := unix.Mmap(-1, 0, int(size), unix.PROT_READ|unix.PROT_WRITE,
		unix.MAP_PRIVATE|unix.MAP_ANON|unix.MAP_NORESERVE)
	if err != nil {
		return nil, err
	}
	// Both are hints: fewer faults while the pool fills, and no users' data in a core dump.
	_ = unix.Madvise(mapping[:frames*pageSize], unix.MADV_HUGEPAGE)
	_ = unix.Madvise(mapping, unix.MADV_DONTDUMP)
	info := unsafe.Slice((*frameInfo)(unsafe.Pointer(&mapping[frames*pageSize])), frames)
	return &arena{mapping: mapping, info: info, fresh: 1}, nil
}

// take fills frames, each with one reference, or takes none.
func (a *arena) take(frames []frame) bool {
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.inUse.Load()+int64(len(frames)) > a.limit.Load() {
		return false
	}
	a.inUse.Add(int64(len(frames)))
	// Frames keep the order in which they were freed, so runs stay contiguous.
	rest := max(len(a.free)-len(frames), 0)
	recycled := copy(frames, a.free[rest:])
	a.free = a.free[:rest]
	for i := recycled; i < len(frames); i++ {
		frames[i] = a.fresh
		a.fresh++
	}
	for _, f := range frames {
		a.info[f].refs.Store(1)
	}
	return true
}

func (a *arena) retain(f frame) { a.info[f].refs.Add(1) }

func (a *arena) release(f frame) {
	switch refs := a.info[f].refs.Add(-1); {
	case refs < 0:
		panic("pool: frame released twice")
	case refs == 0:
		a.recycle(f)
	}
}

func (a *arena) recycle(f frame) {
	if poisonFreedFrames {
		page := a.bytes(f, 1)
		for i := 0; i < len(page); i += 64 {
			page[i] ^= 0xA5
		}
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	a.free = append(a.free, f)
	a.inUse.Add(-1)
}

func (a *arena) bytes(first frame, count int) []byte {
	start := int64(first) * pageSize
	end := start + int64(count)*pageSize
	return a.mapping[start:end:end]
}

// slices appends length bytes of the frames' memory, after the first skip,
// in as few slices as their addresses allow.
func (a *arena) slices(dst [][]byte, frames []frame, skip, length int64) [][]byte {
	for len(frames) > 0 && length > 0 {
		run := 1
		for run < len(frames) && frames[run] == frames[0]+frame(run) {
			run++
		}
		memory := a.bytes(frames[0], run)[skip:]
		memory = memory[:min(int64(len(memory)), length)]
		dst = append(dst, memory)
		frames, skip, length = frames[run:], 0, length-int64(len(memory))
	}
	return dst
}

// trim gives the memory of free frames back to the system.
func (a *arena) trim() {
	a.mu.Lock()
	defer a.mu.Unlock()
	// Otherwise the kernel would fill the holes again to form huge pages.
	_ = unix.Madvise(a.mapping, unix.MADV_NOHUGEPAGE)
	for _, memory := range a.slices(nil, a.free, 0, maxCapacity) {
		_ = unix.Madvise(memory, unix.MADV_DONTNEED)
	}
}
