package integration

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/prefetchfs/prefetchfs/integration/slowstore"
)

func TestFailingStoreGivesEIOForWhatIsNotCached(t *testing.T) {
	t.Parallel()
	for _, fault := range []slowstore.Fault{slowstore.FailReads, slowstore.FailAll} {
		store := startStore(t, slowstore.Config{})
		cached := writeFile(t, filepath.Join(store.Data, "cached"), randomBytes(1, MiB))
		cold := writeFile(t, filepath.Join(store.Data, "other/cold.bin"), randomBytes(2, MiB))
		d := mount(t, store.Path, "--min-ttl=10m", "--max-ttl=10m", "--predictors=none")
		file := openFile(t, d.path("cached"), os.O_RDONLY)
		expectOpenContent(t, file, cached)
		check(t, unix.Fadvise(int(file.Fd()), 0, 0, unix.FADV_DONTNEED))

		store.Inject(fault)
		_, err := os.ReadFile(d.path("other/cold.bin"))
		expectErrno(t, string(fault), err, unix.EIO)
		expectOpenContent(t, file, cached)
		store.Inject(slowstore.Healthy)
		expectContent(t, d.path("other/cold.bin"), cold)
	}
}

func TestFailedGuessesFailNoRead(t *testing.T) {
	t.Parallel()
	store := startStore(t, slowstore.NAS())
	want := writeFile(t, filepath.Join(store.Data, "file"), randomBytes(1, 32*MiB))
	d := mount(t, store.Path)
	file, piece := openFile(t, d.path("file"), os.O_RDONLY), make([]byte, 128*KiB)
	for offset := 0; offset < len(want); offset += len(piece) {
		_, err := file.ReadAt(piece, int64(offset))
		check(t, err)
		if string(piece) != string(want[offset:offset+len(piece)]) {
			t.Fatalf("wrong bytes at %d", offset)
		}
		if offset%(4*MiB) == MiB { // while guesses are in flight and no program reads
			store.Inject(slowstore.FailReads)
			awaitQuiet(t, store)
			store.Inject(slowstore.Healthy)
		}
	}
}

// awaitQuiet returns once the store has had no request for a few round trips.
func awaitQuiet(t testing.TB, store *slowstore.Store) {
	t.Helper()
	last, quiet := int64(-1), 0
	eventually(t, "the store is left alone", func() bool {
		ops := store.Counters().Ops
		if quiet++; ops != last {
			last, quiet = ops, 0
		}
		return quiet > 8
	})
}

func TestErrorsOfWritesAndClosesReachTheCaller(t *testing.T) {
	t.Parallel()
	store := startStore(t, slowstore.Config{})
	d := mount(t, store.Path)
	want := writeFile(t, d.path("file"), randomBytes(1, 64*KiB))
	file := openFile(t, d.path("file"), os.O_RDWR)

	store.Inject(slowstore.NoSpace)
	_, err := file.Write(make([]byte, 100*KiB))
	expectErrno(t, "write", err, unix.ENOSPC)
	expectErrno(t, "fallocate", unix.Fallocate(int(file.Fd()), 0, 0, MiB), unix.ENOSPC)
	expectOpenContent(t, file, want)

	store.Inject(slowstore.FailClose)
	_, err = file.Write(want)
	check(t, err)
	expectErrno(t, "close", file.Close(), unix.EIO)
}

func TestHungStoreLeavesStatsAnsweringAndSIGTERMFreesReaders(t *testing.T) {
	t.Parallel()
	for _, fault := range []slowstore.Fault{slowstore.HangReads, slowstore.HangAll} {
		t.Run(string(fault), func(t *testing.T) {
			t.Parallel()
			store := startStore(t, slowstore.Config{})
			writeFile(t, filepath.Join(store.Data, "file"), randomBytes(1, MiB))
			d := mountWithShortTTL(t, store.Path)
			store.Inject(fault)
			reader := command(t, "cat", d.path("file"))
			check(t, reader.Start())
			eventually(t, "the reader hangs", func() bool { return store.Counters().Hanging > 0 })
			outlastTTL()
			d.stats().int("reads.requests")
			if wait := readFile(t, fmt.Sprintf("/proc/%d/wchan", d.pid())); string(wait) == "request_wait_answer" {
				t.Error("the main thread, which takes the signals, waits for the store")
			}

			d.signal(unix.SIGTERM)
			if reader.Wait() == nil || reader.ProcessState.ExitCode() != 1 {
				t.Errorf("the reader ended with %v", reader.ProcessState)
			}
			eventually(t, "the mount is gone", func() bool { return !isMounted(d.Mountpoint) })
			store.Inject(slowstore.Healthy)
			d.wait()
		})
	}
}

func TestShareThatDropsOutGivesErrorsAndComesBack(t *testing.T) {
	t.Parallel()
	for _, subdir := range []string{".", "library"} {
		t.Run(subdir, func(t *testing.T) {
			t.Parallel()
			share := tempDir(t)
			check(t, os.MkdirAll(filepath.Join(share, subdir), 0o755)) // shows when the share is gone
			store := startStore(t, slowstore.Config{Path: share})
			want := writeFile(t, filepath.Join(store.Data, subdir, "films/film"), randomBytes(1, MiB))
			d := mountWithShortTTL(t, filepath.Join(share, subdir))
			held := openFile(t, d.path("films/film"), os.O_RDONLY)
			expectNames(t, d.Mountpoint, "films")

			check(t, store.Drop())
			eventually(t, "listing fails with EIO", func() bool {
				entries, err := os.ReadDir(d.Mountpoint)
				if os.IsNotExist(err) || err == nil && len(entries) == 0 {
					t.Fatalf("the library looks deleted: %v", err)
				}
				return errors.Is(err, unix.EIO)
			})
			_, err := os.Stat(d.path("films/film"))
			expectErrno(t, "stat", err, unix.EIO)
			expectErrno(t, "create", os.WriteFile(d.path("new"), nil, 0o644), unix.EIO)
			d.stats().int("reads.requests")
			expectNames(t, filepath.Join(share, subdir))

			check(t, store.Remount())
			expectNames(t, d.Mountpoint, "films")
			expectOpenContent(t, held, want)
			expectContent(t, d.path("films/film"), want)
			writeFile(t, d.path("films/new"), want)
		})
	}
}

func TestIdleMountLetsTheShareBeUnmounted(t *testing.T) {
	t.Parallel()
	requireRoot(t)
	store := startStore(t, slowstore.Config{})
	want := writeFile(t, filepath.Join(store.Data, "file"), []byte("data"))
	d := mount(t, store.Path)
	expectContent(t, d.path("file"), want)
	eventually(t, "the daemon holds nothing of the share", func() bool {
		descriptors, _ := filepath.Glob(fmt.Sprintf("/proc/%d/fd/*", d.pid()))
		for _, descriptor := range descriptors {
			if target, _ := os.Readlink(descriptor); target == store.Path || filepath.Dir(target) == store.Path {
				return false
			}
		}
		return len(descriptors) > 0
	})
}

func TestSIGKILLLosesNothingAcknowledged(t *testing.T) {
	t.Parallel()
	d := mount(t, startStore(t, slowstore.Config{}).Path)
	want := randomBytes(1, 3*MiB)
	_, err := openFile(t, d.path("file"), os.O_WRONLY|os.O_CREATE).Write(want)
	check(t, err)
	d.kill()
	d.start()
	expectContent(t, d.path("file"), want)
}

func TestManyFilesAreReadUnderALowLimitOnDescriptors(t *testing.T) {
	t.Parallel()
	d := newDaemon(t, tempDir(t))
	const files = 5000
	name := func(i int) string { return fmt.Sprintf("%d/%d", i/500, i) }
	for i := range files {
		writeFile(t, filepath.Join(d.Backing, name(i)), []byte(name(i)))
	}
	d.Wrapper = []string{requireProgram(t, "prlimit"), "--nofile=400:400"}
	d.start()
	for i := range files {
		expectContent(t, d.path(name(i)), []byte(name(i)))
	}
}
