package backing

import (
	"bytes"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"golang.org/x/sys/unix"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// rootWith returns a root that holds dir/file, and the ID of that file.
func rootWith(t *testing.T, content []byte) (*Root, ID) {
	path := t.TempDir()
	must(t, os.Mkdir(filepath.Join(path, "dir"), 0o755))
	must(t, os.WriteFile(filepath.Join(path, "dir/file"), content, 0o644))
	root, err := OpenRoot(path, true)
	must(t, err)
	t.Cleanup(root.Close)
	attr, err := root.dir.StatAt("dir/file", Usual)
	must(t, err)
	return root, attr.ID
}

func TestFindFollowsNoSymlinkWithOrWithoutOpenat2(t *testing.T) {
	root, id := rootWith(t, nil)
	must(t, os.Symlink("dir", filepath.Join(root.path, "to-dir")))
	must(t, os.Symlink("dir/file", filepath.Join(root.path, "to-file")))
	defer lacksOpenat2.Store(false)
	for _, lacks := range []bool{false, true} {
		lacksOpenat2.Store(lacks)
		for path, want := range map[string]error{
			"dir/file": nil, "to-dir/file": unix.ESTALE, "to-file": unix.ESTALE, "dir": unix.ESTALE, "missing": unix.ESTALE,
			"../" + filepath.Base(root.path) + "/dir/file": unix.EXDEV,
		} {
			file, err := root.Find(path, id)
			if file.Release(); err != want {
				t.Errorf("%s, lacking openat2 %v: got %v, want %v", path, lacks, err, want)
			}
		}
	}
}

func TestReadAtFillsAnyNumberOfBuffersUpToTheEnd(t *testing.T) {
	content := make([]byte, 300_000)
	_, _ = rand.NewChaCha8([32]byte{}).Read(content)
	root, id := rootWith(t, content)
	found, err := root.Find("dir/file", id)
	must(t, err)
	defer found.Release()
	file, err := found.Reopen(unix.O_RDONLY)
	must(t, err)
	defer file.Release()
	for _, offset := range []int{0, 77, 200_001, len(content)} {
		got := make([]byte, 250_000)
		n, err := file.ReadAt(slices.Collect(slices.Chunk(got, 100)), int64(offset))
		if want := content[offset:min(offset+len(got), len(content))]; err != nil || !bytes.Equal(got[:n], want) {
			t.Errorf("at %d: %d bytes of %d, %v", offset, n, len(want), err)
		}
	}
}
