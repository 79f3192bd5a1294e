// Package demo times workloads on a slow store, directly and through a mount.
package demo

import (
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"time"

	"github.com/prefetchfs/prefetchfs/cmd/prefetchfs/internal/text"
	"github.com/prefetchfs/prefetchfs/cmd/prefetchfs/internal/units"
)

const rowFormat = "%-36s %9s %11s %9s\n"

// Run shows the demo on out, and cleans up however it ends.
func Run(ctx context.Context, out *os.File) (err error) {
	if err := checkFUSE(); err != nil {
		return err
	}
	r, err := newRig()
	if err != nil {
		return err
	}
	d := demo{out: out, status: text.Status{Out: out}, rig: r}
	defer func() {
		d.status.Clear()
		if ctx.Err() != nil {
			err = errors.New("interrupted")
		}
		err = errors.Join(err, r.remove())
	}()
	return d.run(ctx)
}

type demo struct {
	out    *os.File
	status text.Status
	rig    *rig
}

func (d demo) run(ctx context.Context) error {
	fmt.Fprintf(d.out, "The store is a model of a NAS: %v for each operation, on a link of %.0f MB/s.\n",
		d.rig.store.Latency, d.rig.store.Bandwidth/1e6)
	fmt.Fprint(d.out, "Each run starts on a fresh mount, with no data cached and no flag set.\n\n")
	d.status.Show("Making the files")
	if err := makeFiles(d.rig.store.Data); err != nil {
		return err
	}
	d.status.Clear()
	fmt.Fprintf(d.out, rowFormat, "", "directly", "prefetchfs", "speedup")
	var speedups []float64
	for _, w := range workloads {
		direct, mounted, err := d.compare(ctx, w)
		if err != nil {
			return err
		}
		speedup := direct.Seconds() / mounted.Seconds()
		d.status.Clear()
		fmt.Fprintf(d.out, rowFormat, w.name, units.Seconds(direct.Seconds()), units.Seconds(mounted.Seconds()), fmt.Sprintf("%.1f×", speedup))
		if !w.unpredictable {
			speedups = append(speedups, speedup)
		}
	}
	fmt.Fprintf(d.out, "\nEvery byte matched. Where reads can be predicted, they ran at %.1f× to %.1f× the speed.\n",
		slices.Min(speedups), slices.Max(speedups))
	fmt.Fprintln(d.out, "Try it on your own storage: prefetchfs mount BACKING MOUNTPOINT")
	return nil
}

func (d demo) compare(ctx context.Context, w workload) (direct, mounted time.Duration, err error) {
	want, err := d.measure(ctx, w, "directly", d.rig.direct)
	if err != nil {
		return 0, 0, err
	}
	got, err := d.measure(ctx, w, "prefetchfs", d.rig.mounted)
	if err == nil && got.digest != want.digest {
		err = fmt.Errorf("%s: the mount gave other bytes than the store", w.name)
	}
	return want.took, got.took, err
}

func (d demo) measure(ctx context.Context, w workload, label string, on subject) (result, error) {
	var got result
	err := on(ctx, func(root string) (err error) {
		var shown time.Time
		got, err = w.run(ctx, root, func(done int) {
			if time.Since(shown) > 50*time.Millisecond {
				d.status.Show(fmt.Sprintf("%-36s %s %s", w.name, text.Bar(int64(done), int64(len(w.reads)), 20), label))
				shown = time.Now()
			}
		})
		return err
	})
	return got, err
}
