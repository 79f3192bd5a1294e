package integration

import (
	"fmt"
	"io"
	"os"
	"path/filepath"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/prefetchfs/prefetchfs/integration/slowstore"
)

// peakResident returns the most memory that the daemon has had, in bytes.
func (d *daemon) peakResident() int64 { return memoryOf(d.t, d.pid(), "VmHWM") }

// BenchmarkMemory reports the peak of resident memory beyond the pool, with 200
// readers at once and then after 50,000 files.
func BenchmarkMemory(b *testing.B) {
	const pool, allowance, readers, files = 64 * MiB, 192 * MiB, 200, 50_000
	store := startStore(b, slowstore.Config{Latency: time.Millisecond, Bandwidth: 1250e6, AttrTTL: 3 * time.Second})
	large := func(n int) string { return fmt.Sprintf("large/%03d", n) }
	small := func(n int) string { return fmt.Sprintf("small/%03d/%03d", n/500, n%500) }
	data := randomBytes(1, 8*MiB)
	for n := range readers {
		writeFile(b, filepath.Join(store.Data, large(n)), data)
	}
	for n := range files {
		writeFile(b, filepath.Join(store.Data, small(n)), data[:2*KiB])
	}
	for b.Loop() {
		d := mount(b, store.Path, fmt.Sprint("--pool-size=", pool))
		readAll(b, d, readers, readers, large)
		b.ReportMetric(float64(d.peakResident()-pool)/MiB, "MiB-after-readers")
		readAll(b, d, files, 16, small)
		beyond := d.peakResident() - pool
		b.ReportMetric(float64(beyond)/MiB, "MiB-after-files")
		if beyond > allowance {
			b.Errorf("%d MiB beyond the pool", beyond/MiB)
		}
		d.stop()
	}
}

func readAll(t testing.TB, d *daemon, count, atOnce int, name func(int) string) {
	t.Helper()
	var group errgroup.Group
	group.SetLimit(atOnce)
	for n := range count {
		group.Go(func() error {
			file, err := os.Open(d.path(name(n)))
			if err != nil {
				return err
			}
			defer file.Close()
			_, err = io.CopyBuffer(struct{ io.Writer }{io.Discard}, struct{ io.Reader }{file}, make([]byte, 128*KiB))
			return err
		})
	}
	check(t, group.Wait())
}
