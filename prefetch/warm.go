package prefetch

import (
	"context"
	"fmt"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/prefetchfs/prefetchfs/monitor"
	"github.com/prefetchfs/prefetchfs/prefetch/internal/link"
)

// Warm fetches a regular file whole, as fast as the link allows: the operator
// asked for it, so it is no guess. It calls progress, from several goroutines,
// with each number of bytes that are done.
func (e *Engine) Warm(ctx context.Context, path string, progress func(bytes int64)) error {
	f, err := e.store.Open(path)
	if err != nil {
		return err
	}
	var chunk, window int64
	e.link.with(func(m *link.Meter) { chunk, window = m.Chunk(), m.Window() })
	group, running := errgroup.WithContext(ctx)
	group.SetLimit(min(int(min(window, e.pool.Usage().Capacity/4)/chunk)+1, maxWorkers))
	for rest := monitor.Span(0, f.size.Load()); !rest.Empty() && running.Err() == nil; rest.Start += chunk {
		piece := rest.Intersect(monitor.Span(rest.Start, chunk))
		group.Go(func() error {
			err := f.warm(piece)
			if err == nil {
				progress(piece.Len())
				e.disk.keepUp(running)
			}
			return err
		})
	}
	if err := group.Wait(); err != nil {
		return err
	}
	return ctx.Err()
}

func (f *File) warm(r monitor.Range) error {
	fills, complete := f.claimAll(r)
	if _, err := f.fetchAll(fills, monitor.Client{}); err != nil {
		return err
	}
	if !complete {
		return fmt.Errorf("the pool has no room for %q", f.describe().Path)
	}
	f.cache.Await(r)
	return nil
}

// keepUp waits for a slow disk, so that blocks reach it before they leave the pool.
func (d *diskTier) keepUp(ctx context.Context) {
	for d != nil && d.filler.behind() && ctx.Err() == nil {
		time.Sleep(5 * time.Millisecond)
	}
}

// Pin keeps whatever is cached of a regular file in the pool until Unpin or the
// end of the mount. Warm it afterwards.
func (e *Engine) Pin(path string) error {
	f, err := e.store.Open(path)
	if err != nil {
		return err
	}
	return e.pins.add(f, e.pinnable(e.pool.Usage().Capacity))
}

// Unpin undoes Pin, if the file is pinned.
func (e *Engine) Unpin(path string) error {
	f, err := e.store.Open(path)
	if err == nil {
		e.pins.remove(f)
	}
	return err
}

// Hold is Pin for a short while and without a limit. It lets files that are
// warmed together push out older blocks, however popular, and not each other.
func (e *Engine) Hold(path string) (release func(), err error) {
	f, err := e.store.Open(path)
	if err != nil {
		return nil, err
	}
	f.cache.Pin(f.size.Load())
	return func() {
		e.pins.mu.Lock()
		defer e.pins.mu.Unlock()
		f.cache.Pin(e.pins.files[f])
	}, nil
}

// PinRoom returns how many more bytes can be pinned.
func (e *Engine) PinRoom() int64 { return max(e.pinnable(e.pool.Usage().Capacity)-e.pins.total(), 0) }

// pinnable leaves a quarter of the unreserved pool for everything else.
func (e *Engine) pinnable(capacity int64) int64 { return (capacity - e.reserved.total()) / 4 * 3 }

type pins struct {
	mu    sync.Mutex
	files map[*File]int64
	bytes int64
}

func (p *pins) add(f *File, limit int64) error {
	p.mu.Lock()
	defer p.mu.Unlock()
	_, pages := monitor.Span(0, f.size.Load()).Pages()
	size, others := pages*monitor.PageSize, p.bytes-p.files[f]
	if others+size > limit {
		return fmt.Errorf("%q will not fit: it needs %d bytes, and %d more can be pinned", f.describe().Path, size, max(limit-others, 0))
	}
	if p.files == nil {
		p.files = map[*File]int64{}
	}
	p.files[f], p.bytes = size, others+size
	f.cache.Pin(size)
	return nil
}

func (p *pins) remove(f *File) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if size, pinned := p.files[f]; pinned {
		delete(p.files, f)
		p.bytes -= size
		f.cache.Pin(0)
	}
}

func (p *pins) total() int64 {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.bytes
}

// Pinned reports whether the file is pinned or holds reserved room, so that it must not be released to save memory.
func (f *File) Pinned() bool {
	if f.isReserved() && f.CachedBytes() > 0 {
		return true
	}
	f.engine.pins.mu.Lock()
	defer f.engine.pins.mu.Unlock()
	_, pinned := f.engine.pins.files[f]
	return pinned
}
