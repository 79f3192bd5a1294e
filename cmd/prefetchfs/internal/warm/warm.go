// Package warm loads files into their mounts' caches ahead of time.
package warm

import (
	"context"
	"fmt"
	"os"
	"sync/atomic"
	"time"

	"github.com/dustin/go-humanize/english"

	"github.com/prefetchfs/prefetchfs/cmd/prefetchfs/internal/control"
	"github.com/prefetchfs/prefetchfs/cmd/prefetchfs/internal/text"
	"github.com/prefetchfs/prefetchfs/cmd/prefetchfs/internal/units"
)

var pastTense = map[control.Action]string{control.Fetch: "Warmed", control.Pin: "Pinned", control.Unpin: "Unpinned"}

// Run applies the action to the regular files at and below paths. It changes
// nothing if one of the paths is bad.
func Run(ctx context.Context, action control.Action, paths []string, out, terminal *os.File) error {
	j := &job{action: action, started: time.Now()}
	stop := j.showProgress(text.Status{Out: terminal})
	err := j.run(ctx, paths)
	stop()
	if err == nil {
		fmt.Fprintf(out, "%s %s, %s, in %s.\n", pastTense[action], english.Plural(int(j.files.Load()), "file", ""),
			units.Bytes(j.bytes.Load()), units.Seconds(time.Since(j.started).Seconds()))
	}
	return err
}

type job struct {
	action  control.Action
	started time.Time

	files, bytes atomic.Int64 // found
	done         atomic.Int64
	fetching     atomic.Bool
}

func (j *job) run(ctx context.Context, paths []string) error {
	batches, err := j.gather(paths)
	if err != nil {
		return err
	}
	j.fetching.Store(true)
	for _, b := range batches {
		if err := b.client.Warm(ctx, j.action, b.files, func(bytes int64) { j.done.Add(bytes) }); err != nil {
			return err
		}
	}
	return nil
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
