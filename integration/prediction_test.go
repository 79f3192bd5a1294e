package integration

import (
	"bytes"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/prefetchfs/prefetchfs/integration/slowstore"
)

// expectReads reads length bytes at each offset, and compares them with the original's.
func expectReads(t testing.TB, path, original string, offsets []int64, length int) {
	t.Helper()
	file, err := os.Open(path)
	check(t, err)
	defer file.Close()
	truth, err := os.Open(original)
	check(t, err)
	defer truth.Close()
	got, want := make([]byte, length), make([]byte, length)
	for _, offset := range offsets {
		_, err = file.ReadAt(got, offset)
		check(t, err)
		_, err = truth.ReadAt(want, offset)
		check(t, err)
		if !bytes.Equal(got, want) {
			t.Fatalf("%s differs at %d", path, offset)
		}
	}
}

func offsetsBy(count int64, offset func(n int64) int64) (offsets []int64) {
	for n := range count {
		offsets = append(offsets, offset(n))
	}
	return offsets
}

// shuffledPages returns the offsets of some distinct pages of a file.
func shuffledPages(count, size int64) []int64 {
	pages := rand.New(rand.NewPCG(1, 2)).Perm(int(size / (4 * KiB)))
	return offsetsBy(count, func(n int64) int64 { return int64(pages[n]) * 4 * KiB })
}

func TestEachGeneralPredictorServesItsPattern(t *testing.T) {
	const size = 16 * MiB
	for name, c := range map[string]struct {
		predictor string
		offsets   []int64
		length    int
		traffic   float64
	}{
		"forward":     {"sequential", offsetsBy(128, func(n int64) int64 { return n * 128 * KiB }), 128 * KiB, 1},
		"interleaved": {"sequential", offsetsBy(256, func(n int64) int64 { return n%4*4*MiB + n/4*64*KiB }), 64 * KiB, 1},
		"backward":    {"backward", offsetsBy(512, func(n int64) int64 { return (511 - n) * 8 * KiB }), 8 * KiB, 1.2},
		"strided":     {"stride", offsetsBy(160, func(n int64) int64 { return (n + 1) * 100 * KiB }), 8 * KiB, 1.5},
		"unaligned":   {"stride", offsetsBy(160, func(n int64) int64 { return (n + 1) * 100_000 }), 8000, 4.5},
		"dense":       {"dense", shuffledPages(1000, size), 4 * KiB, 4.2},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			store := startStore(t, slowstore.NAS())
			original := filepath.Join(store.Data, "f")
			writeFile(t, original, randomBytes(1, size))
			d := mount(t, store.Path, "--pool-size", "256M")
			expectReads(t, d.path("f"), original, c.offsets, c.length)
			stats, read := d.stats(), float64(len(c.offsets)*c.length)
			if stats.float("predictors."+c.predictor+".used_bytes") < read/2 || stats.float("backing.read_bytes") > c.traffic*read {
				t.Errorf("for %.0f bytes read:\n%s", read, stats)
			}
		})
	}
}

func TestScatteredReadsAreLeftAloneAndThenKnownInTheNextMount(t *testing.T) {
	t.Parallel()
	store := startStore(t, slowstore.NAS())
	original, offsets := filepath.Join(store.Data, "image"), shuffledPages(120, 4*GiB)
	file, err := os.Create(original)
	check(t, err)
	for _, offset := range slices.Concat(offsets, []int64{4 * GiB}) {
		_, err = file.WriteAt(randomBytes(uint64(offset), 4*KiB), offset)
		check(t, err)
	}
	check(t, file.Close())

	const read = 120 * 4 * KiB
	d := mount(t, store.Path)
	expectReads(t, d.path("image"), original, offsets, 4*KiB)
	if stats := d.stats(); stats.int("prefetch.fetched_bytes") > read/2 {
		t.Errorf("the first time:\n%s", stats)
	}
	d.restart()
	expectReads(t, d.path("image"), original, offsets, 4*KiB)
	if stats := d.stats(); stats.int("predictors.markov.used_bytes") < read*3/4 {
		t.Errorf("after a restart:\n%s", stats)
	}
}

func TestTuningShowsWhatAFlagPins(t *testing.T) {
	t.Parallel()
	backing := tempDir(t)
	data := writeFile(t, filepath.Join(backing, "f"), randomBytes(1, MiB))
	d := mount(t, backing, "--markov-order", "4", "--pool-size", "2M")
	expectContent(t, d.path("f"), data)
	if stats := d.stats(); stats.int("tuning.markov_order") != 4 || stats.int("tuning.stream_depth_bytes") > MiB/4 || stats.float("tuning.smoothing") <= 0 {
		t.Error(stats)
	}
}
