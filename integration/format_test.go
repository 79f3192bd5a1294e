package integration

import (
	"testing"
	"time"

	"github.com/prefetchfs/prefetchfs/integration/slowstore"
)

// A formatReader reads files below root, and returns a digest of what it got.
type formatReader func(t testing.TB, root string) string

// formatUse is what a mount did for a reader on the files of one type.
type formatUse struct {
	t                   testing.TB
	read, fetched, used int64 // bytes
}

// readWithFormat runs a reader on a cold mount in which only one format guesses,
// and expects the result that it has on the files themselves.
func readWithFormat(t *testing.T, data, predictor string, read formatReader) formatUse {
	t.Helper()
	want := read(t, data)
	store := startStore(t, slowstore.Config{Data: data, Latency: 2 * time.Millisecond, AttrTTL: time.Minute})
	d := mount(t, store.Path, "--predictors", predictor, "--allow-other")
	if got := read(t, d.Mountpoint); got != want {
		t.Fatalf("through the mount: %.200q, want %.200q", got, want)
	}
	stats := d.stats()
	if panics := stats.int("prefetch.predictor_panics"); panics > 0 {
		t.Errorf("%d panics", panics)
	}
	use := formatUse{t, stats.int("file_types." + predictor + ".bytes"), stats.int("prefetch.fetched_bytes"), stats.int("prefetch.used_bytes")}
	t.Logf("read %d KiB, guessed %d KiB, of which used %d KiB", use.read/KiB, use.fetched/KiB, use.used/KiB)
	return use
}

// expectFollowed expects much of what was read to have been guessed, and little
// besides. The kernel's readahead can be half of what is read, and is not guessed;
// on a busy machine, guesses also come too late.
func (u formatUse) expectFollowed() {
	u.t.Helper()
	if u.read == 0 || u.used < u.read/3 {
		u.t.Errorf("%d of the %d bytes read had been guessed", u.used, u.read)
	}
	if u.fetched > 4*u.read {
		u.t.Errorf("%d bytes were guessed for %d read", u.fetched, u.read)
	}
}

func (u formatUse) expectGuessedAtMost(bytes int64) {
	u.t.Helper()
	if u.fetched > bytes {
		u.t.Errorf("%d bytes were guessed, want at most %d", u.fetched, bytes)
	}
}

func benchmarkReader(b *testing.B, name, data, predictor string, read formatReader) {
	b.Run(name, func(b *testing.B) {
		benchmarkFormat(b, data, predictor, func(b *testing.B, root string) { read(b, root) })
	})
}
