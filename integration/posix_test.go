package integration

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/hanwen/go-fuse/v2/posixtest"
	"golang.org/x/sys/unix"

	"github.com/prefetchfs/prefetchfs/integration/slowstore"
)

// The suite counts this process's descriptors, so nothing runs beside it.
func TestGoFusePosixSuite(t *testing.T) {
	d := mount(t, tempDir(t))
	for name, test := range posixtest.All {
		// The first expects a process to conflict with its own lock, as on no POSIX
		// file system. The second needs larger attributes than ext4 holds.
		if name == "FcntlFlockLocksFile" || name == "XAttrLarge" {
			continue
		}
		t.Run(name, func(t *testing.T) {
			check(t, os.Mkdir(d.path(name), 0o755))
			test(t, d.path(name))
		})
	}
}

func expectOpenContent(t testing.TB, file *os.File, want []byte) {
	t.Helper()
	if got := contentOf(file); !bytes.Equal(got, want) {
		t.Fatalf("the open file %s has %d bytes, %.20q, and should have %d, %.20q", file.Name(), len(got), got, len(want), want)
	}
}

// contentOf reads a file of up to 4 MiB without a stat, which could refresh it.
func contentOf(file *os.File) []byte {
	data := make([]byte, 4*MiB)
	n, _ := file.ReadAt(data, 0)
	return data[:n]
}

func TestUnlinkedFileStaysUsable(t *testing.T) {
	t.Parallel()
	d := mount(t, tempDir(t), "--max-ttl=0")
	want := writeFile(t, d.path("dir/file"), randomBytes(1, MiB))
	file := openFile(t, d.path("dir/file"), os.O_RDWR)
	check(t, os.RemoveAll(d.path("dir")))
	check(t, file.Chmod(0o600))
	check(t, file.Truncate(MiB/2))
	check(t, unix.Fsetxattr(int(file.Fd()), "user.note", []byte("x"), 0))
	check(t, file.Sync())
	check(t, unix.Fadvise(int(file.Fd()), 0, 0, unix.FADV_DONTNEED))
	expectOpenContent(t, file, want[:MiB/2])
	expectContent(t, fmt.Sprint("/proc/self/fd/", file.Fd()), want[:MiB/2])
	expectNames(t, d.Backing)
}

func TestAttributesAreTheStoresOwn(t *testing.T) {
	t.Parallel()
	d := mount(t, tempDir(t))
	writeFile(t, d.path("dir/file"), []byte("data"))
	check(t, os.Chtimes(d.path("dir/file"), time.Unix(-1e8, 1), time.Unix(5e9, 999_999_999)))
	check(t, os.Link(d.path("dir/file"), d.path("link")))
	check(t, os.Symlink("nowhere", d.path("dangling")))
	check(t, unix.Mkfifo(d.path("fifo"), 0o640))
	check(t, os.Chmod(d.path("dir"), os.ModeSticky|os.ModeSetgid|0o751))
	for range 2 {
		for _, name := range []string{".", "dir", "dir/file", "link", "dangling", "fifo"} {
			got, want := lstat(t, d.path(name)), lstat(t, filepath.Join(d.Backing, name))
			if want.Mode&unix.S_IFMT == unix.S_IFDIR {
				got.Atim = want.Atim // a guess may just have listed it
			}
			if got.Dev = want.Dev; got != want {
				t.Errorf("%s:\n got %+v\nwant %+v", name, got, want)
			}
		}
		d.restart()
	}
	if mtime := lstat(t, d.path("link")).Mtim; mtime != (unix.Timespec{Sec: 5e9, Nsec: 999_999_999}) {
		t.Errorf("the mtime is %v", mtime)
	}
}

func TestHolesAreFound(t *testing.T) {
	t.Parallel()
	d := mount(t, tempDir(t))
	file := openFile(t, d.path("sparse"), os.O_RDWR|os.O_CREATE)
	_, err := file.WriteAt(make([]byte, MiB), 1<<40)
	check(t, err)
	check(t, file.Truncate(1<<41))
	data, _ := file.Seek(0, unix.SEEK_DATA)
	hole, _ := file.Seek(data, unix.SEEK_HOLE)
	if data != 1<<40 || hole != 1<<40+MiB {
		t.Errorf("data from %d to %d", data, hole)
	}
}

func TestDirectAndBufferedIOAgree(t *testing.T) {
	t.Parallel()
	d := mount(t, tempDir(t))
	want := writeFile(t, d.path("file"), randomBytes(1, MiB))
	direct := openFile(t, d.path("file"), os.O_RDWR|unix.O_DIRECT)
	expectContent(t, d.path("file"), want)
	copy(want[8*KiB:], randomBytes(2, 64*KiB))
	_, err := direct.WriteAt(want[8*KiB:72*KiB], 8*KiB)
	check(t, err)
	expectContent(t, d.path("file"), want)
	expectOpenContent(t, direct, want)
}

func TestAppendsKeepWhatOthersAppended(t *testing.T) {
	t.Parallel()
	d := mount(t, tempDir(t))
	log := openFile(t, d.path("log"), os.O_RDWR|os.O_CREATE|os.O_APPEND)
	for range 2 {
		_, err := log.WriteString("ours ")
		check(t, err)
		appendFile(t, filepath.Join(d.Backing, "log"), []byte("theirs "))
	}
	want := []byte("ours theirs ours theirs ")
	expectContent(t, filepath.Join(d.Backing, "log"), want)
	eventually(t, "the mount shows both", func() bool { return bytes.Equal(contentOf(log), want) })
}

func TestMappedWritesLandInPlaceDespiteAppendMode(t *testing.T) {
	t.Parallel()
	d := mount(t, tempDir(t))
	file := openFile(t, d.path("file"), os.O_RDWR|os.O_CREATE|os.O_APPEND)
	_, err := file.WriteString("before")
	check(t, err)
	mapped, err := unix.Mmap(int(file.Fd()), 0, 6, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED)
	check(t, err)
	copy(mapped, "mapped")
	check(t, unix.Msync(mapped, unix.MS_SYNC))
	expectContent(t, filepath.Join(d.Backing, "file"), []byte("mapped"))
	check(t, unix.Munmap(mapped))
}

func TestSyncsReachTheStore(t *testing.T) {
	t.Parallel()
	store := startStore(t, slowstore.Config{})
	d := mount(t, store.Path)
	file, synchronous := openFile(t, d.path("file"), os.O_RDWR|os.O_CREATE), openFile(t, d.path("file"), os.O_WRONLY|unix.O_DSYNC)
	for what, sync := range map[string]func() error{
		"fsync":           file.Sync,
		"fdatasync":       func() error { return unix.Fdatasync(int(file.Fd())) },
		"a reader's sync": openFile(t, d.path("file"), os.O_RDONLY).Sync,
		"a directory":     openFile(t, d.Mountpoint, os.O_RDONLY).Sync,
		"O_DSYNC":         func() error { _, err := synchronous.WriteString("x"); return err },
	} {
		before := store.Counters().Syncs
		check(t, sync())
		if store.Counters().Syncs == before {
			t.Errorf("%s did not reach the store", what)
		}
	}
}

func TestReadOnlyMountRefusesChanges(t *testing.T) {
	t.Parallel()
	backing := tempDir(t)
	want := writeFile(t, filepath.Join(backing, "file"), []byte("data"))
	d := mount(t, backing, "--read-only")
	expectErrno(t, "write", os.WriteFile(d.path("file"), nil, 0o644), unix.EROFS)
	expectErrno(t, "remove", os.Remove(d.path("file")), unix.EROFS)
	expectContent(t, d.path("file"), want)
}
