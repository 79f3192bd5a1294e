package tree

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/prefetchfs/prefetchfs/fs/internal/backing"
	"github.com/prefetchfs/prefetchfs/monitor"
	"github.com/prefetchfs/prefetchfs/predict"
	"github.com/prefetchfs/prefetchfs/prefetch"
)

// obligingKernel forgets whatever it is asked to.
type obligingKernel struct{ tree *Tree }

func (*obligingKernel) DropPages(uint64)        {}
func (*obligingKernel) DropAttributes(uint64)   {}
func (*obligingKernel) DropName(uint64, string) {}

func (k *obligingKernel) Prune(nodes []Named) {
	for _, n := range nodes {
		k.tree.Forget(n.ID, 1)
	}
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func newTree(t *testing.T, files ...string) (tree *Tree, dir string) {
	dir = t.TempDir()
	for _, name := range files {
		must(t, os.MkdirAll(filepath.Join(dir, filepath.Dir(name)), 0o755))
		must(t, os.WriteFile(filepath.Join(dir, name), []byte(name), 0o644))
	}
	store, err := backing.OpenRoot(dir, false)
	must(t, err)
	engine, err := prefetch.New(prefetch.Config{Settings: prefetch.Settings{PoolSize: 1 << 20, Predictors: []string{}}})
	must(t, err)
	kernel := &obligingKernel{}
	kernel.tree, err = New(Config{Store: store, Engine: engine, Kernel: kernel, MinTTL: time.Hour, MaxTTL: time.Hour})
	must(t, err)
	engine.Start(Guesses{kernel.tree})
	t.Cleanup(func() {
		must(t, engine.Close())
		kernel.tree.Close()
	})
	return kernel.tree, dir
}

func TestGuessesStayInsideTheTree(t *testing.T) {
	tree, dir := newTree(t, "dir/file")
	must(t, os.Symlink("dir", filepath.Join(dir, "link")))
	must(t, unix.Mkfifo(filepath.Join(dir, "fifo"), 0o644))
	for path, want := range map[string]error{
		"dir/../dir/file": nil, "..": unix.EXDEV, "dir/../../file": unix.EXDEV, filepath.Join(dir, "dir/file"): unix.EXDEV,
		"link/file": unix.ENOTDIR, "link": unix.EINVAL, "fifo": unix.EINVAL, "": unix.EINVAL, "a\x00b": unix.EINVAL, "missing": unix.ENOENT,
	} {
		if _, err := (Guesses{tree}).Open(path); !errors.Is(err, want) {
			t.Errorf("%q: got %v, want %v", path, err, want)
		}
	}
}

func TestProgramsDoNotWaitForWhatWasGuessed(t *testing.T) {
	tree, _ := newTree(t, "a", "b")
	g := Guesses{tree}
	must(t, g.List("."))
	_, err := g.Open("a")
	must(t, err)
	if entries, _ := g.Listing("."); len(entries) != 2 || !slices.Contains(entries, predict.Entry{Name: "b", Size: 1, Regular: true}) {
		t.Errorf("the listing is %v", entries)
	}
	if _, waited, err := tree.root.List(); waited || err != nil {
		t.Errorf("listing: waited %v, %v", waited, err)
	}
	tree.root.Listed()
	// The store may ignore case or normalize, so a listing cannot deny the last two.
	for name, waits := range map[string]bool{"a": false, "b": false, "missing": false, "A": true, "é": true} {
		if found, err := tree.root.Lookup(name); err != nil || found.Waited != waits {
			t.Errorf("lookup of %s: waited %v, %v", name, found.Waited, err)
		}
	}
	h := &Handle{content: tree.child(link{tree.root, "a"}).content.Load()}
	if waited, err := h.attachFresh(unix.O_RDONLY); waited || err != nil {
		t.Errorf("open: waited %v, %v", waited, err)
	}
}

func TestRefreshFindsAChangeWithinTheTTL(t *testing.T) {
	tree, dir := newTree(t, "file")
	g := Guesses{tree}
	must(t, g.Stat("file"))
	must(t, os.Truncate(filepath.Join(dir, "file"), 99))
	must(t, g.Refresh("file"))
	if found, _ := tree.root.Lookup("file"); found.Size != 99 {
		t.Errorf("the size is %d", found.Size)
	}
}

func TestAGuessHidesNoNewName(t *testing.T) {
	tree, dir := newTree(t, "frame-1")
	g := Guesses{tree}
	must(t, g.List("."))
	if err := g.Stat("frame-2"); err != unix.ENOENT {
		t.Fatalf("got %v", err)
	}
	must(t, os.WriteFile(filepath.Join(dir, "frame-2"), nil, 0o644))
	if found, err := tree.root.Lookup("frame-2"); found.Node == nil {
		t.Errorf("the new name is hidden: %v", err)
	}
}

func TestCachedReadAllocatesNothing(t *testing.T) {
	tree, _ := newTree(t, "file")
	found, err := tree.root.Lookup("file")
	must(t, err)
	h, err := found.Node.Open(unix.O_RDONLY, monitor.Client{})
	must(t, err)
	defer h.Close()
	buffer := make([]byte, 4096)
	read := func() {
		reply, err := h.Read(buffer, 0)
		must(t, err)
		reply.Release()
	}
	allocating := 0
	for range 1000 {
		if testing.AllocsPerRun(1, read) > 0 {
			allocating++
		}
	}
	if allocating > 750 { // the race detector makes sync.Pool drop what it is given at random
		t.Errorf("%d of 1000 reads allocated", allocating)
	}
}

func TestNodesAreBoundedButOpenOnesStay(t *testing.T) {
	tree, _ := newTree(t, "dir/open")
	open, err := Guesses{tree}.resolve("dir/open")
	must(t, err)
	open.Remember()
	h, err := open.Open(unix.O_RDONLY, monitor.Client{})
	must(t, err)
	defer h.Close()
	for i := range maxNodes + 8*trimBatch {
		attr := backing.Attr{ID: backing.ID{Inode: uint64(i), Type: unix.S_IFREG}}
		if n := tree.record(link{tree.root, fmt.Sprint(i)}, attr, true, now()).node; i%2 == 0 {
			n.Remember()
		}
	}
	for deadline := time.Now().Add(time.Minute); tree.size() > maxNodes+trimBatch; time.Sleep(time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("%d nodes remain", tree.size())
		}
	}
	if tree.Node(open.ID()) != open || open.Path() != "dir/open" {
		t.Error("the open file was dropped")
	}
}

func (t *Tree) size() int {
	t.mu.Lock()
	defer t.mu.Unlock()
	return len(t.byID)
}
