package integration

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/prefetchfs/prefetchfs/integration/slowstore"
)

func TestASpinningDiskIsReadInLongRuns(t *testing.T) {
	t.Parallel()
	const films, size = 3, 24 * MiB
	store := startStore(t, slowstore.Config{Latency: time.Millisecond, Bandwidth: 125e6, Seek: 30 * time.Millisecond})
	d := mount(t, store.Path, "--predictors", "sequential")
	var viewers sync.WaitGroup
	for i := range films {
		writeFile(t, filepath.Join(store.Data, fmt.Sprint(i)), make([]byte, size))
	}
	for i := range films {
		viewers.Go(func() {
			if data, err := os.ReadFile(d.path(fmt.Sprint(i))); len(data) != size {
				t.Errorf("read %d bytes: %v", len(data), err)
			}
		})
	}
	viewers.Wait()
	if stats := d.stats(); stats.float("backing.seek_seconds") == 0 || stats.int("tuning.run_bytes") == 0 {
		t.Fatalf("seeks were not learned:\n%s", stats)
	}
}

func TestTheRateLimitHoldsBackGuessesButNoRead(t *testing.T) {
	t.Parallel()
	store := startStore(t, slowstore.Config{Latency: time.Millisecond})
	data := writeFile(t, filepath.Join(store.Data, "film"), randomBytes(1, 16*MiB))
	d := mount(t, store.Path, "--rate-limit", "64K")
	expectContent(t, d.path("film"), data)
	stats := d.stats()
	if allowed := (stats.float("uptime_seconds") + 1) * 64 * KiB; stats.float("prefetch.fetched_bytes") > allowed {
		t.Fatalf("more than %.0f bytes were guessed:\n%s", allowed, stats)
	}
}

func TestTheStatsAgreeWithTheStore(t *testing.T) {
	t.Parallel()
	store := startStore(t, slowstore.NAS())
	data := writeFile(t, filepath.Join(store.Data, "film"), randomBytes(1, 24*MiB+1))
	d := mount(t, store.Path, "--pool-size", "8M")
	expectContent(t, d.path("film"), data)
	stats, sent := d.stats(), float64(store.Counters().Bytes)
	if ours := stats.float("backing.read_bytes"); ours < 0.95*sent || ours > 1.05*sent ||
		stats.int("reads.bytes") != int64(len(data)) || stats.int("pool.used_bytes") > 8*MiB {
		t.Fatalf("the store sent %.0f bytes:\n%s", sent, stats)
	}
}

// BenchmarkMissBesideAStream reports how long a miss waits while a stream fills the link.
func BenchmarkMissBesideAStream(b *testing.B) {
	store := startStore(b, slowstore.NAS())
	for name, size := range map[string]int64{"stream": 512 * MiB, "image": 64 * GiB} {
		writeFile(b, filepath.Join(store.Data, name), nil)
		check(b, os.Truncate(filepath.Join(store.Data, name), size))
	}
	var waits []time.Duration
	var streaming time.Duration
	for range b.N {
		d := mount(b, store.Path)
		stream, start := command(b, "dd", "if="+d.path("stream"), "of=/dev/null", "bs=1M"), time.Now()
		check(b, stream.Start())
		waits = append(waits, timeMisses(b, d.path("image"), 100)...)
		check(b, stream.Wait())
		streaming += time.Since(start)
		d.stop()
	}
	slices.Sort(waits)
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(waits[len(waits)/2].Seconds()*1000, "ms/median-miss")
	b.ReportMetric(float64(b.N)*512*MiB/1e6/streaming.Seconds(), "stream-MB/s")
}

func timeMisses(b *testing.B, path string, count int64) (waits []time.Duration) {
	b.Helper()
	file, err := os.Open(path)
	check(b, err)
	defer file.Close()
	for i := range count {
		time.Sleep(5 * time.Millisecond)
		start := time.Now()
		_, err := file.ReadAt(make([]byte, 4*KiB), (i*i*7919%65521)*MiB)
		check(b, err)
		waits = append(waits, time.Since(start))
	}
	return waits
}
