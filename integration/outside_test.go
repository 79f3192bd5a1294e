package integration

import (
	"bytes"
	"os"
	"path/filepath"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/prefetchfs/prefetchfs/integration/slowstore"
)

const shortTTL = 300 * time.Millisecond

func mountWithShortTTL(t testing.TB, backing string) *daemon {
	return mount(t, backing, "--min-ttl="+shortTTL.String(), "--max-ttl="+shortTTL.String())
}

// outlastTTL allows for the kernel, which counts in jiffies.
func outlastTTL() { time.Sleep(shortTTL + 50*time.Millisecond) }

// rewriteInDisguise keeps a file's size and mtime.
func rewriteInDisguise(t testing.TB, path string, data []byte) []byte {
	t.Helper()
	info, err := os.Stat(path)
	check(t, err)
	_, err = openFile(t, path, os.O_WRONLY).WriteAt(data, 0)
	check(t, err)
	check(t, os.Chtimes(path, info.ModTime(), info.ModTime()))
	return data
}

func TestOutsideChangesShowWithinTheTTL(t *testing.T) {
	t.Parallel()
	backing := tempDir(t)
	behind := func(name string) string { return filepath.Join(backing, name) }
	d := mountWithShortTTL(t, backing)
	old := randomBytes(1, MiB)
	for _, name := range []string{"rewritten", "replaced", "appended", "truncated", "removed", "retyped"} {
		expectContent(t, d.path(name), writeFile(t, behind(name), old))
	}
	writeFile(t, d.path("ours"), old)
	expectContent(t, d.path("ours"), old)
	namesIn(t, d.Mountpoint)
	_, err := os.Stat(d.path("new"))
	expectErrno(t, "before it exists", err, unix.ENOENT)

	fresh := rewriteInDisguise(t, behind("rewritten"), randomBytes(2, MiB))
	rewriteInDisguise(t, behind("ours"), fresh)
	writeFile(t, behind("new"), fresh)
	writeFile(t, behind("temporary"), fresh)
	check(t, os.Rename(behind("temporary"), behind("replaced")))
	appendFile(t, behind("appended"), fresh)
	check(t, os.Truncate(behind("truncated"), 5000))
	check(t, os.Remove(behind("removed")))
	check(t, os.Remove(behind("retyped")))
	writeFile(t, behind("retyped/file"), fresh)
	outlastTTL()

	for _, name := range []string{"rewritten", "ours", "replaced", "new", "appended", "truncated", "retyped/file"} {
		expectContent(t, d.path(name), readFile(t, behind(name)))
	}
	_, err = os.Stat(d.path("removed"))
	expectErrno(t, "a removed file", err, unix.ENOENT)
	expectNames(t, d.Mountpoint, namesIn(t, backing)...)
}

func TestOutsideChangesShowInOpenFiles(t *testing.T) {
	t.Parallel()
	for name, step := range map[string]time.Duration{"fine timestamps": 0, "coarse timestamps": 2 * time.Second} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			store := startStore(t, slowstore.Config{AttrTTL: time.Hour, TimeStep: step})
			behind := filepath.Join(store.Data, "file")
			want := writeFile(t, behind, randomBytes(0, MiB))
			file := openFile(t, mountWithShortTTL(t, store.Path).path("file"), os.O_RDONLY)
			mapped, err := unix.Mmap(int(file.Fd()), 0, MiB, unix.PROT_READ, unix.MAP_SHARED)
			check(t, err)
			defer func() { check(t, unix.Munmap(mapped)) }()
			expectOpenContent(t, file, want)
			for round := range uint64(2) {
				want = rewriteInDisguise(t, behind, randomBytes(round+1, MiB))
				eventually(t, "the mapping shows the rewrite", func() bool { return bytes.Equal(mapped, want) })
				expectOpenContent(t, file, want)
			}
			appendFile(t, behind, []byte("more"))
			outlastTTL()
			expectOpenContent(t, file, append(want, "more"...))
		})
	}
}

func TestOpenFileKeepsItsContentWhenItsNameIsTaken(t *testing.T) {
	t.Parallel()
	d := mountWithShortTTL(t, tempDir(t))
	behind := filepath.Join(d.Backing, "file")
	old := writeFile(t, behind, randomBytes(1, MiB))
	file := openFile(t, d.path("file"), os.O_RDONLY)
	fresh := writeFile(t, behind+".new", randomBytes(2, MiB))
	check(t, os.Rename(behind+".new", behind))
	outlastTTL()
	expectContent(t, d.path("file"), fresh)
	expectOpenContent(t, file, old)
}

func TestZeroTTLChecksAtEveryOpen(t *testing.T) {
	t.Parallel()
	store := startStore(t, slowstore.Config{AttrTTL: time.Hour})
	behind := filepath.Join(store.Data, "file")
	writeFile(t, behind, randomBytes(0, 64*KiB))
	d := mount(t, store.Path, "--max-ttl=0")
	for round := range uint64(20) {
		expectContent(t, d.path("file"), rewriteInDisguise(t, behind, randomBytes(round, 64*KiB)))
	}
}

func TestIdleMountLeavesTheStoreAloneWithFilesOpen(t *testing.T) {
	t.Parallel()
	store := startStore(t, slowstore.Config{})
	want := writeFile(t, filepath.Join(store.Data, "file"), randomBytes(1, MiB))
	expectOpenContent(t, openFile(t, mountWithShortTTL(t, store.Path).path("file"), os.O_RDONLY), want)
	eventually(t, "the store is idle for three TTLs", func() bool {
		before := store.Counters().Ops
		time.Sleep(3 * shortTTL)
		return store.Counters().Ops == before
	})
}
