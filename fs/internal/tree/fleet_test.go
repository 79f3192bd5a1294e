package tree

import (
	"bytes"
	"os"
	"path/filepath"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/prefetchfs/prefetchfs/fs/internal/backing"
	"github.com/prefetchfs/prefetchfs/monitor"
)

func readAll(t *testing.T, n *Node) []byte {
	t.Helper()
	h, err := n.Open(unix.O_RDONLY, monitor.Client{})
	must(t, err)
	defer h.Close()
	reply, err := h.Read(make([]byte, 256<<10), 0)
	must(t, err)
	defer reply.Release()
	return bytes.Join(reply.Slices(), nil)
}

func TestNewsOfAWriteIsNotTakenForAnAppend(t *testing.T) {
	tree, dir := newTree(t)
	tree.ttl.max = 2 * time.Hour
	content := make([]byte, 128<<10)
	must(t, os.WriteFile(filepath.Join(dir, "file"), content, 0o644))
	time.Sleep(2 * fineTick)
	n, err := Guesses{tree}.resolve("file")
	must(t, err)
	readAll(t, n)

	content[monitor.PageSize] = 1 // between two samples
	content = append(content, "more"...)
	must(t, os.WriteFile(filepath.Join(dir, "file"), content, 0o644))
	Guesses{tree}.Expire("file", false)
	if !bytes.Equal(readAll(t, n), content) {
		t.Fatal("the old bytes were kept")
	}
}

func TestALookupUnderWayDoesNotUndoNews(t *testing.T) {
	tree, dir := newTree(t, "file")
	n, err := Guesses{tree}.resolve("file")
	must(t, err)
	file, err := n.find()
	must(t, err)
	defer file.Release()
	started := now()
	old, err := file.Stat(backing.Latest)
	must(t, err)

	must(t, os.Truncate(filepath.Join(dir, "file"), 99))
	Guesses{tree}.Expire("file", false)
	n.offer(old, started)
	if status, _ := n.Stat(); status.Size != 99 {
		t.Fatalf("the size is %d", status.Size)
	}
}
