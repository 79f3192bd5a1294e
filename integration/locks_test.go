package integration

import (
	"os"
	"path/filepath"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/prefetchfs/prefetchfs/integration/slowstore"
)

// lockRange takes a lock of the process, or with an OFD command, of the open file.
func lockRange(file *os.File, command int, kind int16, start, length int64) error {
	return uninterrupted(func() error {
		return unix.FcntlFlock(file.Fd(), command, &unix.Flock_t{Type: kind, Start: start, Len: length})
	})
}

func flockFile(file *os.File, how int) error {
	return uninterrupted(func() error { return unix.Flock(int(file.Fd()), how) })
}

// openBothWays returns a mount, and one file opened through it and behind it.
func openBothWays(t *testing.T, flags ...string) (d *daemon, through, behind *os.File) {
	d = mount(t, tempDir(t), flags...)
	writeFile(t, filepath.Join(d.Backing, "file"), []byte("before"))
	return d, openFile(t, d.path("file"), os.O_RDWR), openFile(t, filepath.Join(d.Backing, "file"), os.O_RDWR)
}

func TestRecordLocksHoldAgainstTheStoresOtherClients(t *testing.T) {
	t.Parallel()
	_, through, behind := openBothWays(t)
	check(t, lockRange(through, unix.F_SETLK, unix.F_WRLCK, 0, 10))
	expectErrno(t, "behind the mount", lockRange(behind, unix.F_SETLK, unix.F_RDLCK, 9, 1), unix.EAGAIN)
	check(t, lockRange(behind, unix.F_SETLK, unix.F_WRLCK, 10, 0))
	expectErrno(t, "through the mount", lockRange(through, unix.F_SETLK, unix.F_RDLCK, 1<<50, 1), unix.EAGAIN)
	found := unix.Flock_t{Type: unix.F_RDLCK}
	check(t, unix.FcntlFlock(through.Fd(), unix.F_GETLK, &found))
	if want := (unix.Flock_t{Type: unix.F_WRLCK, Start: 10, Pid: int32(os.Getpid())}); found != want {
		t.Errorf("found %+v, want %+v", found, want)
	}
	check(t, lockRange(through, unix.F_SETLK, unix.F_UNLCK, 5, 5))
	check(t, lockRange(behind, unix.F_SETLK, unix.F_WRLCK, 5, 5))
}

func TestRecordLocksBelongToTheProcess(t *testing.T) {
	t.Parallel()
	d, through, behind := openBothWays(t)
	reader, other := openFile(t, d.path("file"), os.O_RDONLY), openFile(t, d.path("file"), os.O_RDWR)
	check(t, lockRange(reader, unix.F_SETLK, unix.F_RDLCK, 0, 0))
	check(t, lockRange(through, unix.F_SETLK, unix.F_WRLCK, 0, 0))
	found := unix.Flock_t{Type: unix.F_RDLCK}
	check(t, unix.FcntlFlock(other.Fd(), unix.F_OFD_GETLK, &found))
	if found.Type != unix.F_WRLCK {
		t.Errorf("another owner finds %+v", found)
	}
	check(t, lockRange(through, unix.F_SETLK, unix.F_UNLCK, 100, 0))
	check(t, lockRange(other, unix.F_OFD_SETLK, unix.F_WRLCK, 100, 5))
	found = unix.Flock_t{Type: unix.F_RDLCK}
	check(t, unix.FcntlFlock(through.Fd(), unix.F_GETLK, &found))
	if want := (unix.Flock_t{Type: unix.F_WRLCK, Start: 100, Len: 5, Pid: int32(os.Getpid())}); found != want {
		t.Errorf("found %+v, want %+v", found, want)
	}
	run(t, "cat", d.path("file"))
	expectErrno(t, "after another process closed the file", lockRange(behind, unix.F_SETLK, unix.F_RDLCK, 0, 1), unix.EAGAIN)
	check(t, reader.Close())
	check(t, lockRange(behind, unix.F_SETLK, unix.F_WRLCK, 0, 100))
}

func TestFlockAndOFDLocksBelongToTheOpenFile(t *testing.T) {
	t.Parallel()
	for name, lock := range map[string]func(*os.File) error{
		"flock": func(file *os.File) error { return flockFile(file, unix.LOCK_EX|unix.LOCK_NB) },
		"OFD":   func(file *os.File) error { return lockRange(file, unix.F_OFD_SETLK, unix.F_WRLCK, 0, 0) },
	} {
		d, through, behind := openBothWays(t)
		check(t, lock(through))
		second := openFile(t, d.path("file"), os.O_RDWR)
		expectErrno(t, name+" through a second open", lock(second), unix.EAGAIN)
		check(t, second.Close())
		expectErrno(t, name+" behind the mount", lock(behind), unix.EAGAIN)
		check(t, through.Close())
		eventually(t, name+" is released", func() bool { return lock(behind) == nil })
	}
}

func TestWaitForALockEndsWithItsReleaseOrASignal(t *testing.T) {
	t.Parallel()
	d, through, behind := openBothWays(t)
	check(t, flockFile(behind, unix.LOCK_EX))
	if result := try(t, command(t, "flock", "--wait=0.1", "--conflict-exit-code=7", d.path("file"), "true")); result.code != 7 {
		t.Fatalf("a wait that an alarm should end: %+v", result)
	}
	granted := make(chan error, 1)
	go func() { granted <- flockFile(through, unix.LOCK_SH) }()
	time.Sleep(50 * time.Millisecond)
	if len(granted) > 0 {
		t.Fatalf("did not wait: %v", <-granted)
	}
	check(t, flockFile(behind, unix.LOCK_UN))
	check(t, <-granted)
}

func TestTakingALockShowsOutsideChangesAtOnce(t *testing.T) {
	t.Parallel()
	for name, step := range map[string]time.Duration{"fine timestamps": 0, "coarse timestamps": 2 * time.Second} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			store := startStore(t, slowstore.Config{AttrTTL: time.Minute, TimeStep: step})
			behind := openFile(t, filepath.Join(store.Data, "file"), os.O_RDWR|os.O_CREATE)
			through := openFile(t, mount(t, store.Path, "--min-ttl=30s").path("file"), os.O_RDWR)
			for round := range uint64(10) {
				want := randomBytes(round, 300*KiB)
				_, err := behind.WriteAt(want, 0)
				check(t, err)
				check(t, lockRange(through, unix.F_SETLK, unix.F_WRLCK, GiB, 1))
				expectOpenContent(t, through, want)
				if round%2 == 0 {
					_, err = through.WriteAt([]byte("ours"), 0)
					check(t, err)
				}
				check(t, lockRange(through, unix.F_SETLK, unix.F_UNLCK, 0, 0))
			}
		})
	}
}

func TestTakingALockShowsAJournalLeftBesideTheFile(t *testing.T) {
	t.Parallel()
	d, through, _ := openBothWays(t, "--min-ttl=30s")
	expectNames(t, d.Mountpoint, "file")
	_, err := os.Stat(d.path("journal"))
	expectErrno(t, "before it exists", err, unix.ENOENT)
	want := writeFile(t, filepath.Join(d.Backing, "journal"), []byte("undo"))
	check(t, lockRange(through, unix.F_SETLK, unix.F_RDLCK, 0, 0))
	expectContent(t, d.path("journal"), want)
}

func TestLocalLocksStayOnThisHost(t *testing.T) {
	t.Parallel()
	d, through, behind := openBothWays(t, "--local-locks")
	check(t, flockFile(through, unix.LOCK_EX))
	check(t, lockRange(through, unix.F_OFD_SETLK, unix.F_WRLCK, 0, 0))
	check(t, flockFile(behind, unix.LOCK_EX|unix.LOCK_NB))
	check(t, lockRange(behind, unix.F_OFD_SETLK, unix.F_WRLCK, 0, 0))
	expectErrno(t, "on this host", flockFile(openFile(t, d.path("file"), os.O_RDONLY), unix.LOCK_SH|unix.LOCK_NB), unix.EAGAIN)
}
