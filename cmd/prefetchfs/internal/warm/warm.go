// Package warm loads files into their mounts' caches ahead of time.
package warm

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"sync/atomic"
	"time"

	"github.com/dustin/go-humanize/english"
	"golang.org/x/sync/errgroup"
	"golang.org/x/sync/semaphore"

	"github.com/prefetchfs/prefetchfs/cmd/prefetchfs/internal/control"
	"github.com/prefetchfs/prefetchfs/cmd/prefetchfs/internal/text"
	"github.com/prefetchfs/prefetchfs/cmd/prefetchfs/internal/units"
	"github.com/prefetchfs/prefetchfs/monitor"
)

// Action is what to do with each file.
type Action string

// The actions, named by how they are reported.
const (
	Fetch Action = "Warmed"
	Pin   Action = "Pinned"
	Unpin Action = "Unpinned"
)

const (
	// Small files cost round trips, so many go at once. A file of fullLink
	// bytes fills the link by itself.
	atOnce   = 16
	fullLink = 8 << 20
)

// Run applies the action to the regular files at and below paths. It changes
// nothing if one of the paths is bad or the files will not fit.
func Run(ctx context.Context, action Action, paths []string, out, terminal *os.File) error {
	j := &job{action: action, started: time.Now()}
	stop := j.showProgress(text.Status{Out: terminal})
	err := j.run(ctx, paths)
	stop()
	if err == nil {
		fmt.Fprintf(out, "%s %s, %s, in %s.\n", action, english.Plural(int(j.files.Load()), "file", ""),
			units.Bytes(j.bytes.Load()), units.Seconds(time.Since(j.started).Seconds()))
	}
	return err
}

type job struct {
	action  Action
	started time.Time

	files, bytes atomic.Int64 // found
	done         atomic.Int64
	fetching     atomic.Bool
}

func (j *job) run(ctx context.Context, paths []string) error {
	batches, err := j.gather(ctx, paths)
	if err != nil {
		return err
	}
	for _, b := range batches {
		if err := j.checkFit(b); err != nil {
			return err
		}
	}
	j.fetching.Store(true)
	for _, b := range batches {
		if err := j.applyAll(ctx, b); err != nil {
			return err
		}
	}
	return nil
}

func (j *job) checkFit(b *batch) error {
	var need int64
	for _, f := range b.files {
		_, pages := monitor.Span(0, f.size).Pages()
		need += pages * monitor.PageSize
	}
	switch {
	case j.action == Fetch && need > b.room.Warm:
		return fmt.Errorf("%s will not fit in a cache of %s; warm less, or raise pool-size with `prefetchfs set`",
			units.Bytes(need), units.Bytes(b.room.Warm))
	case j.action == Pin && need > b.room.Pinnable:
		return fmt.Errorf("%s will not fit: %s of the pool's %s can be pinned; pin less, or raise pool-size with `prefetchfs set`",
			units.Bytes(need), units.Bytes(b.room.Pinnable), units.Bytes(b.room.Pool))
	}
	return nil
}

func (j *job) applyAll(ctx context.Context, b *batch) error {
	budget := min(fullLink, b.room.Pool/4)
	link := semaphore.NewWeighted(budget)
	group, running := errgroup.WithContext(ctx)
	group.SetLimit(atOnce)
	for _, f := range b.files {
		share := min(f.size, budget)
		if link.Acquire(running, share) != nil {
			break
		}
		group.Go(func() error {
			defer link.Release(share)
			if err := j.apply(running, b.client, f); err != nil {
				return fmt.Errorf("%q: %w", f.path, err)
			}
			return nil
		})
	}
	return cmp.Or(group.Wait(), ctx.Err())
}

func (j *job) apply(ctx context.Context, client *control.Client, f file) error {
	progress := func(bytes int64) { j.done.Add(bytes) }
	switch j.action {
	case Fetch:
		return client.Warm(ctx, f.name, progress)
	case Pin:
		return client.Pin(ctx, f.name, progress)
	case Unpin:
		defer progress(f.size)
		return client.Unpin(ctx, f.name)
	}
	return errors.ErrUnsupported
}

func (j *job) showProgress(status text.Status) (stop func()) {
	stopping, stopped := make(chan struct{}), make(chan struct{})
	go func() {
		defer close(stopped)
		for ticks := time.Tick(100 * time.Millisecond); ; {
			select {
			case <-ticks:
				status.Show(j.progress())
			case <-stopping:
				status.Clear()
				return
			}
		}
	}()
	return func() { close(stopping); <-stopped }
}

func (j *job) progress() string {
	done, total := j.done.Load(), j.bytes.Load()
	if !j.fetching.Load() {
		return fmt.Sprintf("Listing: %s, %s", english.Plural(int(j.files.Load()), "file", ""), units.Bytes(total))
	}
	return fmt.Sprintf("%s %4s  %s of %s  %s", text.Bar(done, total, 30), units.Percent(done, total),
		units.Bytes(done), units.Bytes(total), units.PerSecond(float64(done)/time.Since(j.started).Seconds()))
}
