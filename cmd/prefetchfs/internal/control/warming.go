package control

import (
	"cmp"
	"context"
	"fmt"
	"sync"

	"golang.org/x/sync/errgroup"
	"golang.org/x/sync/semaphore"

	"github.com/prefetchfs/prefetchfs/cmd/prefetchfs/internal/units"
	"github.com/prefetchfs/prefetchfs/monitor"
	"github.com/prefetchfs/prefetchfs/prefetch"
)

// Action is what to do with each file.
type Action int

// Pin is Fetch for files that then stay in the pool until Unpin.
const (
	Fetch Action = iota
	Pin
	Unpin
)

// File is a regular file, named from the root of the mount.
type File struct {
	Name string
	Size int64
}

const (
	// Small files cost round trips, so many go at once. A file of fullLink
	// bytes fills the link by itself.
	filesAtOnce = 16
	fullLink    = 8 << 20
)

// warming is the daemon's side of one `prefetchfs warm`.
type warming struct {
	engine   *prefetch.Engine
	action   Action
	progress func(bytes int64)
	forDisk  bool // the files only pass through the pool

	mu    sync.Mutex
	holds []func()
}

func (w *warming) run(ctx context.Context, files []File) error {
	stats, need := w.engine.Stats(), spaceFor(files)
	if err := w.checkFit(need, stats); err != nil {
		return err
	}
	w.forDisk = need > stats.Pool.CapacityBytes
	defer w.releaseHolds()
	budget := min(fullLink, stats.Pool.CapacityBytes/4)
	link := semaphore.NewWeighted(budget)
	group, running := errgroup.WithContext(ctx)
	group.SetLimit(filesAtOnce)
	for _, file := range files {
		share := min(max(file.Size, 0), budget)
		if link.Acquire(running, share) != nil {
			break
		}
		group.Go(func() error {
			defer link.Release(share)
			if err := w.apply(running, file.Name); err != nil {
				return fmt.Errorf("stopped at %q: %w", file.Name, err)
			}
			return nil
		})
	}
	return cmp.Or(group.Wait(), ctx.Err())
}

func spaceFor(files []File) (bytes int64) {
	for _, file := range files {
		_, pages := monitor.Span(0, file.Size).Pages()
		bytes += pages * monitor.PageSize
	}
	return bytes
}

// checkFit counts what is pinned as room, since it may be these very files.
func (w *warming) checkFit(need int64, stats prefetch.Stats) error {
	const remedy = "choose less, or raise pool-size with `prefetchfs set`"
	capacity, pinnable := stats.Pool.CapacityBytes, stats.Pool.PinnedBytes+w.engine.PinRoom()
	onDisk := stats.Disk.CapacityBytes / 8 * 7 // the rest is its index, and room to clean up in
	switch {
	case w.action == Fetch && need > onDisk && onDisk > capacity:
		return fmt.Errorf("%s will not fit in the disk tier, which has room for %s; choose less, or raise disk-size",
			units.Bytes(need), units.Bytes(onDisk))
	case w.action == Fetch && need > max(capacity, onDisk):
		return fmt.Errorf("%s will not fit in a pool of %s; %s", units.Bytes(need), units.Bytes(capacity), remedy)
	case w.action == Pin && need > pinnable:
		return fmt.Errorf("%s will not fit: %s of the pool's %s can be pinned; %s",
			units.Bytes(need), units.Bytes(pinnable), units.Bytes(capacity), remedy)
	}
	return nil
}

func (w *warming) apply(ctx context.Context, name string) error {
	keep := w.hold
	switch w.action {
	case Unpin:
		return w.engine.Unpin(name)
	case Pin:
		keep = w.engine.Pin
	}
	if err := keep(name); err != nil {
		return err
	}
	return w.engine.Warm(ctx, name, w.progress)
}

func (w *warming) hold(name string) error {
	if w.forDisk {
		return nil
	}
	release, err := w.engine.Hold(name)
	if err == nil {
		w.mu.Lock()
		defer w.mu.Unlock()
		w.holds = append(w.holds, release)
	}
	return err
}

func (w *warming) releaseHolds() {
	for _, release := range w.holds {
		release()
	}
}
