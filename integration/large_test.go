package integration

import (
	"os"
	"path/filepath"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/prefetchfs/prefetchfs/integration/slowstore"
)

func TestLongPiecesInNoOrderAreFetchedAhead(t *testing.T) {
	t.Parallel()
	const pieces, readsInPiece = 48, 8
	starts := scattered(pieces, pieces*MiB, MiB)
	offsets := offsetsBy(pieces*readsInPiece, func(n int64) int64 { return starts[n/readsInPiece] + n%readsInPiece*128*KiB })
	for predictor, least := range map[string]int64{"runs": 8 * MiB, "dense": 2 * MiB} {
		t.Run(predictor, func(t *testing.T) {
			t.Parallel()
			store := startStore(t, slowstore.NAS())
			writeFile(t, filepath.Join(store.Data, "weights"), randomBytes(1, pieces*MiB))
			d, read := mount(t, store.Path, "--predictors", predictor), reads("weights", 128*KiB, offsets)
			if got, want := read(t, d.Mountpoint), read(t, store.Data); got != want {
				t.Fatalf("got %s, want %s", got, want)
			}
			t.Log(d.stats().int("prefetch.used_bytes")/MiB, "MiB were foreseen")
			if stats := d.stats(); stats.int("prefetch.used_bytes") < least {
				t.Fatalf("little was foreseen:\n%s", stats)
			}
		})
	}
}

func TestALargeFileInTheLocalPageCacheIsNotCopied(t *testing.T) {
	t.Parallel()
	backing := tempDir(t)
	path := filepath.Join(backing, "large")
	head := writeFile(t, path, randomBytes(1, 2*MiB))
	check(t, os.Truncate(path, GiB))
	file := openFile(t, path, os.O_RDONLY)
	var cached unix.Cachestat_t
	tells := unix.Cachestat(uint(file.Fd()), new(unix.CachestatRange), &cached, 0) == nil && cached.Cache > 0

	d := mount(t, backing)
	file = openFile(t, d.path("large"), os.O_RDWR)
	_, err := file.WriteAt([]byte("patch"), MiB)
	check(t, err)
	copy(head[MiB:], "patch")
	check(t, unix.Fadvise(int(file.Fd()), 0, 0, unix.FADV_DONTNEED))
	got := make([]byte, 3*MiB/2)
	_, err = file.ReadAt(got, 0)
	if check(t, err); string(got) != string(head[:len(got)]) {
		t.Fatal("wrong bytes")
	}
	if stats := d.stats(); stats.int("backing.read_bytes") < MiB || tells && stats.int("pool.used_bytes") > MiB/2 {
		t.Fatalf("want the bytes counted, and not pooled:\n%s", stats)
	}
	expectOpenContent(t, file, append(head, make([]byte, 2*MiB)...)) // on into what is not cached
}
