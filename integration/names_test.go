package integration

import (
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"

	"golang.org/x/sys/unix"
)

func namesIn(t testing.TB, dir string) []string {
	t.Helper()
	file := openFile(t, dir, os.O_RDONLY)
	defer file.Close()
	names, err := file.Readdirnames(0)
	check(t, err)
	slices.Sort(names)
	return names
}

func expectNames(t testing.TB, dir string, want ...string) {
	t.Helper()
	if got := namesIn(t, dir); !slices.Equal(got, slices.Sorted(slices.Values(want))) {
		t.Fatalf("%q lists %d names and should list %d: %.300q", dir, len(got), len(want), strings.Join(got, " "))
	}
}

func expectErrno(t testing.TB, what string, err error, want unix.Errno) {
	t.Helper()
	if !errors.Is(err, want) {
		t.Errorf("%s: got %v, want %v", what, err, want)
	}
}

func lstat(t testing.TB, path string) (st unix.Stat_t) {
	t.Helper()
	check(t, uninterrupted(func() error { return unix.Lstat(path, &st) }))
	return st
}

func TestAnyNameThatLinuxAllowsWorks(t *testing.T) {
	t.Parallel()
	d := mount(t, tempDir(t))
	names := []string{strings.Repeat("n", 255), "\xff\xfe\x80", "line\nbreak", " ", "-", "...", `back\slash`, "é", "e\u0301", "\x1b[2J", "A", "a"}
	for _, name := range names {
		writeFile(t, d.path(name, name), []byte(name))
	}
	d.restart()
	expectNames(t, d.Mountpoint, names...)
	for _, name := range names {
		expectContent(t, d.path(name, name), []byte(name))
		expectContent(t, filepath.Join(d.Backing, name, name), []byte(name))
	}
	_, err := os.Stat(d.path(strings.Repeat("n", 256)))
	expectErrno(t, "a name of 256 bytes", err, unix.ENAMETOOLONG)
}

func TestPathsLongerThanPathMaxWork(t *testing.T) {
	t.Parallel()
	d := mount(t, tempDir(t))
	root, err := os.OpenRoot(d.Mountpoint)
	check(t, err)
	defer root.Close()
	deep := strings.Repeat(strings.Repeat("d", 250)+"/", 20)
	check(t, root.MkdirAll(deep, 0o755))
	check(t, root.WriteFile(deep+"file", []byte("deep"), 0o644))
	if got, err := root.ReadFile(deep + "file"); string(got) != "deep" {
		t.Fatalf("read %q, %v", got, err)
	}
}

func TestMountInPlaceServesWhatItCovers(t *testing.T) {
	t.Parallel()
	dir := filepath.Join(tempDir(t), "a b\\c")
	before := writeFile(t, filepath.Join(dir, "sub/before"), randomBytes(1, MiB))
	d := newDaemon(t, dir)
	d.Mountpoint = dir
	d.start()
	expectContent(t, d.path("sub/before"), before)
	during := writeFile(t, d.path("during"), randomBytes(2, MiB))
	d.kill()
	d.start()
	expectContent(t, d.path("during"), during)
	if d.stats().int("reads.bytes") < MiB {
		t.Error("the read did not go through the mount")
	}
	d.stop()
	expectNames(t, dir, "sub", "during")
	expectContent(t, d.path("during"), during)
}

func TestControlFolderIsUnlistedAndUnchangeable(t *testing.T) {
	t.Parallel()
	d := mount(t, tempDir(t))
	expectNames(t, d.Mountpoint)
	if !slices.Contains(namesIn(t, d.path(".prefetchfs")), "stats") {
		t.Error("the control folder does not list stats")
	}
	expectErrno(t, "create", os.WriteFile(d.path(".prefetchfs/new"), nil, 0o644), unix.EPERM)
	expectErrno(t, "write", os.WriteFile(d.path(".prefetchfs/stats"), nil, 0o644), unix.EACCES)
	expectErrno(t, "rename", os.Rename(d.path(".prefetchfs"), d.path("moved")), unix.EPERM)
	for _, program := range []string{"cp", "install"} {
		copied := d.path("copy")
		run(t, program, d.path(".prefetchfs/stats"), copied)
		if !strings.Contains(string(readFile(t, copied)), "reads") {
			t.Errorf("%s lost the stats", program)
		}
		check(t, os.Remove(copied))
	}
	expectNames(t, d.Backing)
}

func TestRenameFlags(t *testing.T) {
	t.Parallel()
	d := mount(t, tempDir(t))
	a, b := writeFile(t, d.path("a"), []byte("first")), writeFile(t, d.path("dir/b"), []byte("second"))
	rename := func(from, to string, flags uint) error {
		return unix.Renameat2(unix.AT_FDCWD, d.path(from), unix.AT_FDCWD, d.path(to), flags)
	}
	expectErrno(t, "no replace", rename("a", "dir/b", unix.RENAME_NOREPLACE), unix.EEXIST)
	check(t, rename("a", "dir", unix.RENAME_EXCHANGE))
	for _, root := range []string{d.Mountpoint, d.Backing} {
		expectContent(t, filepath.Join(root, "dir"), a)
		expectContent(t, filepath.Join(root, "a/b"), b)
	}
	check(t, rename("dir", "c", unix.RENAME_WHITEOUT))
	if mode := lstat(t, d.path("dir")).Mode; mode&unix.S_IFMT != unix.S_IFCHR {
		t.Errorf("the whiteout has mode %o", mode)
	}
}

func TestRenamingADirectoryDisturbsNoOneInsideIt(t *testing.T) {
	t.Parallel()
	d := mount(t, tempDir(t), "--max-ttl=0")
	writeFile(t, d.path("0/inner/file"), []byte("here"))
	inner, err := os.OpenRoot(d.path("0/inner"))
	check(t, err)
	defer inner.Close()
	var renamer sync.WaitGroup
	renamer.Go(func() {
		for i := range 300 {
			if err := os.Rename(d.path(fmt.Sprint(i)), d.path(fmt.Sprint(i+1))); err != nil {
				t.Error(err)
			}
		}
	})
	defer renamer.Wait()
	for range 100 {
		check(t, inner.WriteFile("other", nil, 0o644))
		check(t, inner.Remove("other"))
		if got, err := inner.ReadFile("file"); string(got) != "here" {
			t.Fatalf("read %q, %v", got, err)
		}
	}
}

func TestHugeDirectoryListsEachNameOnceWhileItChanges(t *testing.T) {
	t.Parallel()
	backing := tempDir(t)
	want := []string{"0"}
	writeFile(t, filepath.Join(backing, "0"), nil)
	for i := 1; i < 20_000; i++ {
		want = append(want, fmt.Sprint(i))
		check(t, os.Link(filepath.Join(backing, "0"), filepath.Join(backing, want[i])))
	}
	d := mount(t, backing)
	dir := openFile(t, d.Mountpoint, os.O_RDONLY)
	var got []string
	for {
		names, err := dir.Readdirnames(1000)
		if err == io.EOF {
			break
		}
		check(t, err)
		check(t, os.Remove(d.path(names[0])))
		got = append(got, names...)
	}
	slices.Sort(got)
	if slices.Sort(want); !slices.Equal(got, want) {
		t.Fatalf("listed %d names of %d", len(got), len(want))
	}
}
