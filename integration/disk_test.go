package integration

import (
	"bytes"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/prefetchfs/prefetchfs/integration/slowstore"
)

func (d *daemon) awaitDisk() {
	d.t.Helper()
	eventually(d.t, "the disk tier is written", func() bool { return d.stats().int("disk.pending_bytes") == 0 })
}

// expectFromDisk reads a file in a fresh mount, of which less than a tenth may come from the store.
func (d *daemon) expectFromDisk(name string, content []byte) {
	d.t.Helper()
	d.restart()
	expectContent(d.t, d.path(name), content)
	stats := d.stats()
	if fromStore := stats.int("backing.read_bytes"); fromStore*10 >= int64(len(content)) || stats.int("disk.hit_bytes")+fromStore < int64(len(content)) {
		d.t.Fatalf("%d of %d bytes came from the store:\n%s", fromStore, len(content), stats)
	}
}

func eachFile(t testing.TB, dir string, visit func(path string, size int64)) {
	t.Helper()
	check(t, filepath.Walk(dir, func(path string, info fs.FileInfo, err error) error {
		if err == nil && info.Mode().IsRegular() {
			visit(path, info.Size())
		}
		return err
	}))
}

func rewriteKeepingModTime(t testing.TB, path string, content []byte) []byte {
	t.Helper()
	info, err := os.Stat(path)
	check(t, err)
	writeFile(t, path, content)
	check(t, os.Chtimes(path, info.ModTime(), info.ModTime()))
	return content
}

func TestDiskTierServesANewFileAfterARestart(t *testing.T) {
	nas := startStore(t, slowstore.NAS())
	local := tempDir(t) // faster than the tier can be written
	for name, dirs := range map[string][2]string{"share": {nas.Data, nas.Path}, "local": {local, local}} {
		t.Run(name, func(t *testing.T) {
			d := mount(t, dirs[1], "--pool-size=8M", "--disk-size=128M")
			content := writeFile(t, filepath.Join(dirs[0], "file"), randomBytes(1, 32*MiB+1))
			expectContent(t, d.path("file"), content)
			d.expectFromDisk("file", content)
		})
	}
}

func TestDiskTierWaitsForCoarseTimestampsToSettle(t *testing.T) {
	t.Parallel()
	store := startStore(t, slowstore.Config{TimeStep: time.Second})
	d := mount(t, store.Path, "--pool-size=2M", "--disk-size=32M", "--disk-trust-mtime")
	content := writeFile(t, filepath.Join(store.Data, "file"), randomBytes(1, 4*MiB))
	expectContent(t, d.path("file"), content)
	content = writeFile(t, filepath.Join(store.Data, "file"), randomBytes(2, 4*MiB)) // most likely in the same tick
	d.restart()
	expectContent(t, d.path("file"), content)
	d.expectFromDisk("file", content)
}

func TestDiskTierStoresCopiesOnceAndStaysWithinItsSize(t *testing.T) {
	backing, content := tempDir(t), randomBytes(1, 8*MiB)
	d := mount(t, backing, "--disk-size=24M")
	onDisk := func() (total int64) {
		d.stop()
		eachFile(t, d.StateDir, func(_ string, size int64) { total += size })
		return total
	}
	for _, name := range []string{"original", "copy"} {
		expectContent(t, d.path(name), writeFile(t, filepath.Join(backing, name), content))
	}
	if total := onDisk(); total > 9*MiB {
		t.Fatalf("two copies of 8 MiB take %d bytes", total)
	}
	d.expectFromDisk("copy", content)
	expectContent(t, d.path("large"), writeFile(t, filepath.Join(backing, "large"), randomBytes(2, 48*MiB)))
	if total := onDisk(); total > 24*MiB || total < 20*MiB {
		t.Fatalf("a full tier of 24 MiB takes %d bytes", total)
	}
}

func TestDiskTierNeverServesAnotherVersion(t *testing.T) {
	backing := tempDir(t)
	first := writeFile(t, filepath.Join(backing, "a/file"), randomBytes(1, MiB))
	second := writeFile(t, filepath.Join(backing, "b/file"), randomBytes(2, MiB))
	d := mount(t, backing, "--disk-size=32M")
	expectContent(t, d.path("a/file"), first)
	d.expectFromDisk("a/file", first)

	d.stop()
	check(t, unix.Renameat2(unix.AT_FDCWD, filepath.Join(backing, "a"), unix.AT_FDCWD, filepath.Join(backing, "b"), unix.RENAME_EXCHANGE))
	d.start()
	expectContent(t, d.path("a/file"), second)

	d.stop()
	third := rewriteKeepingModTime(t, filepath.Join(backing, "a/file"), randomBytes(3, MiB))
	d.start()
	expectContent(t, d.path("a/file"), third)

	fourth := rewriteKeepingModTime(t, d.path("a/file"), randomBytes(4, MiB))
	d.restart()
	expectContent(t, d.path("a/file"), fourth)
}

// rclone reports the mtime as the ctime, so nothing shows such a rewrite.
func TestDiskTierDistrustsAStoreWithoutChangeTimes(t *testing.T) {
	data, share := tempDir(t), tempDir(t)
	content := writeFile(t, filepath.Join(data, "file"), randomBytes(1, MiB))
	rclone := command(t, "rclone", "mount", "--config=", "--cache-dir", tempDir(t), "--dir-cache-time=0", "--attr-timeout=0", data, share)
	check(t, rclone.Start())
	t.Cleanup(func() { _ = rclone.Process.Signal(unix.SIGTERM); _ = rclone.Wait() })
	eventually(t, "rclone has mounted", func() bool { return topMount(share) != nil })

	d := mount(t, share, "--disk-size=32M")
	expectContent(t, d.path("file"), content)
	d.stop()
	content = rewriteKeepingModTime(t, filepath.Join(data, "file"), randomBytes(2, MiB))
	d.start()
	expectContent(t, d.path("file"), content)

	d.Flags = append(d.Flags, "--disk-trust-mtime")
	d.restart()
	expectContent(t, d.path("file"), content)
	d.expectFromDisk("file", content)
}

func TestDiskTierFaultsCostOnlySpeed(t *testing.T) {
	scramble := func(d *daemon, part string) {
		d.stop()
		eachFile(d.t, filepath.Join(d.StateDir, "disk"), func(path string, size int64) {
			if strings.Contains(path, part) {
				writeFile(d.t, path, randomBytes(9, int(size)))
			}
		})
		d.start()
	}
	for name, fault := range map[string]func(*daemon){
		"crash":         func(d *daemon) { d.kill(); d.start() },
		"damaged data":  func(d *daemon) { scramble(d, "/data/") },
		"damaged index": func(d *daemon) { scramble(d, "/db/") },
		"deleted state": func(d *daemon) {
			d.awaitDisk()
			eventually(d.t, "the state is deleted", func() bool { return os.RemoveAll(d.StateDir) == nil })
			dropKernelCache(d.t, d.path("file"))
			expectContent(d.t, d.path("file"), readFile(d.t, filepath.Join(d.Backing, "file")))
			d.restart()
		},
	} {
		t.Run(name, func(t *testing.T) {
			backing := tempDir(t)
			content := writeFile(t, filepath.Join(backing, "file"), randomBytes(1, 8*MiB))
			d := mount(t, backing, "--pool-size=2M", "--disk-size=32M")
			expectContent(t, d.path("file"), content)
			fault(d)
			expectContent(t, d.path("file"), content)
			d.expectFromDisk("file", content)
		})
	}
}

func TestDiskTierOnAFullDisk(t *testing.T) {
	requireRoot(t)
	backing, small := tempDir(t), tempDir(t)
	check(t, unix.Mount("tmpfs", small, "tmpfs", 0, "size=8m"))
	content := writeFile(t, filepath.Join(backing, "file"), randomBytes(1, 16*MiB))
	d := newDaemon(t, backing, "--pool-size=2M", "--disk-size=64M")
	d.StateDir = filepath.Join(small, "state")
	d.start()
	expectContent(t, d.path("file"), content)
	d.awaitDisk()
	check(t, os.WriteFile(filepath.Join(small, "other"), make([]byte, 2*MiB), 0o644)) // the tier has left a margin
	if os.WriteFile(filepath.Join(small, "other"), make([]byte, 8*MiB), 0o644) == nil {
		t.Fatal("the disk is not full")
	}
	dropKernelCache(t, d.path("file"))
	expectContent(t, d.path("file"), content)
	d.restart()
	expectContent(t, d.path("file"), content)
}

func TestAFilmStartsWhileTheStoreSleeps(t *testing.T) {
	store := startStore(t, slowstore.Config{})
	film := writeFile(t, filepath.Join(store.Data, "film.mkv"), randomBytes(1, 24*MiB))
	d := mount(t, store.Path, "--disk-size=16M")
	expectContent(t, d.path("film.mkv"), film) // more than the tier holds
	d.awaitDisk()
	d.restart()

	store.Inject(slowstore.HangReads)
	giveUp := time.AfterFunc(patience, func() { store.Inject(slowstore.FailReads) })
	file, err := os.Open(d.path("film.mkv"))
	check(t, err)
	defer file.Close()
	got := make([]byte, 64*KiB)
	for _, offset := range []int{0, len(film) - len(got), 64 * KiB, 128 * KiB, 192 * KiB, 256 * KiB, 512 * KiB, 768 * KiB} {
		if _, err := file.ReadAt(got, int64(offset)); err != nil || !bytes.Equal(got, film[offset:][:len(got)]) {
			t.Fatalf("wrong bytes at %d: %v", offset, err)
		}
	}
	if !giveUp.Stop() {
		t.Fatal("a read waited for the store")
	}
	store.Inject(slowstore.Healthy)
}
