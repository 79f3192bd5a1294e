package prefetch

import (
	"math"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"time"

	"github.com/prefetchfs/prefetchfs/monitor"
	"github.com/prefetchfs/prefetchfs/pool"
)

var everything = monitor.Range{End: math.MaxInt64}

// File is the engine's state for one inode, which hard links share. It is safe
// for concurrent use. Each change must be reported after the store has taken
// it and before it is acknowledged.
type File struct {
	engine *Engine
	source Source
	cache  *pool.File

	name     atomic.Pointer[monitor.File]
	size     atomic.Int64
	version  atomic.Pointer[revision] // nil unless it identifies the content
	epoch    atomic.Uint64            // random, and new at each change
	written  atomic.Bool              // a program has written to it through the mount
	fileType atomic.Uint32
	handles  atomic.Int32
	activity fileActivity

	followedUntil atomic.Int64 // nanoseconds since 1970

	changeMu sync.Mutex // makes each change one step
	released bool       // guarded by registry.mu
	readied  time.Time  // when a guess last opened it; the scheduler's alone
}

// NewFile returns the state for a file that has nothing cached yet.
func (e *Engine) NewFile(path string, size int64, source Source) *File {
	f := &File{engine: e, source: source, cache: e.pool.NewFile(monitor.FileAt(path, size).ID, size)}
	f.size.Store(size)
	f.epoch.Store(rand.Uint64())
	e.files.name(f, path)
	return f
}

func (f *File) describe() monitor.File {
	file := *f.name.Load()
	file.Size = f.size.Load()
	return file
}

func (f *File) kind() monitor.FileType { return monitor.FileType(f.fileType.Load()) }

func (f *File) post(op monitor.Op, r monitor.Range, client monitor.Client, waited bool) {
	f.engine.inbox.post(&monitor.Event{Time: time.Now(), Op: op, File: f.describe(), Range: r, Client: client, Waited: waited})
}

// Opened observes that a program has opened the file.
func (f *File) Opened(client monitor.Client, waited bool) {
	f.handles.Add(1)
	if !f.engine.inbox.ignores(client) {
		f.cache.Opened()
	}
	f.post(monitor.Open, monitor.Range{}, client, waited)
}

// Closed observes the end of an open.
func (f *File) Closed(client monitor.Client) {
	f.handles.Add(-1)
	f.post(monitor.Close, monitor.Range{}, client, false)
}

// Wrote observes a write.
func (f *File) Wrote(client monitor.Client, data []byte, offset int64) {
	written := monitor.Span(offset, int64(len(data)))
	f.written.Store(true)
	f.change(func() {
		if offset == f.size.Load() && f.followed() {
			f.appendLocked(data)
			return
		}
		f.cache.Drop(written)
		f.resizeLocked(max(f.size.Load(), written.End))
	})
	f.post(monitor.Write, written, client, false)
}

// appendLocked grows the file, and puts what was appended into the pool.
func (f *File) appendLocked(data []byte) {
	offset := f.size.Load()
	head := make([]byte, offset%monitor.PageSize)
	start := offset - int64(len(head))
	haveHead := f.cache.Peek(head, start, new(pool.Lease))
	f.resizeLocked(offset + int64(len(data)))
	if !haveHead {
		start += monitor.PageSize
	}
	fill, _ := f.cache.Claim(monitor.Range{Start: start, End: f.size.Load()}, math.MaxInt64, nil)
	if fill == nil {
		return
	}
	at := fill.Range().Start
	for _, buffer := range fill.Buffers() {
		n := 0
		if at < offset {
			n = copy(buffer, head)
		}
		copy(buffer[n:], data[at+int64(n)-offset:])
		at += int64(len(buffer))
	}
	fill.Finish(fill.Range().Len())
}

// Invalidate observes that r has changed in some way other than a write.
func (f *File) Invalidate(r monitor.Range) {
	f.change(func() { f.cache.Drop(r) })
	f.post(monitor.Changed, r, monitor.Client{}, false)
}

// Resize observes a truncation or growth that left the bytes below it alone.
func (f *File) Resize(size int64) {
	var old int64
	f.change(func() {
		old = f.size.Load()
		f.resizeLocked(size)
	})
	if size != old {
		f.post(monitor.Changed, monitor.Range{Start: min(old, size), End: max(old, size)}, monitor.Client{}, false)
	}
}

// Reset observes that any part of the file may have changed.
func (f *File) Reset(size int64) {
	f.change(func() {
		f.cache.Drop(everything)
		f.resizeLocked(size)
	})
	f.post(monitor.Changed, everything, monitor.Client{}, false)
}

// change ends the version first, so that no fetch that starts afterwards is served from a tier.
func (f *File) change(apply func()) {
	f.changeMu.Lock()
	defer f.changeMu.Unlock()
	f.version.Store(nil)
	f.epoch.Store(rand.Uint64())
	apply()
}

func (f *File) resizeLocked(size int64) {
	f.cache.Resize(size)
	f.size.Store(size)
}

// Settle observes that version identifies the present content for certain: its
// timestamps are old enough that any further change must alter them.
func (f *File) Settle(version Version) {
	f.changeMu.Lock()
	defer f.changeMu.Unlock()
	if version.Size == f.size.Load() {
		f.version.Store(&revision{version, f.name.Load().Path})
	}
}

// Rename observes the path by which the file is now reached.
func (f *File) Rename(path string) { f.engine.files.name(f, path) }

// Size returns the file's size as last observed.
func (f *File) Size() int64 { return f.size.Load() }

// CachedBytes returns how much of the pool the file takes.
func (f *File) CachedBytes() int64 { return f.cache.Bytes() }

// WhollyCached reports whether the pool holds all of the file.
func (f *File) WhollyCached() bool { return f.cache.Bytes() >= f.size.Load() }

// Release frees all that the engine holds for the file, which must not be used again.
func (f *File) Release() {
	f.engine.files.release(f)
	f.engine.pins.remove(f)
	f.change(func() { f.resizeLocked(0) })
}
