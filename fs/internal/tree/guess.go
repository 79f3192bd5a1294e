package tree

import (
	"path"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/prefetchfs/prefetchfs/fs/internal/backing"
	"github.com/prefetchfs/prefetchfs/monitor"
	"github.com/prefetchfs/prefetchfs/predict"
	"github.com/prefetchfs/prefetchfs/prefetch"
)

// maxGuessedStats is how many entries of a directory a guessed listing looks up.
const maxGuessedStats = 2048

// Guesses is the tree as a prefetch.Store. It follows no symbolic link.
type Guesses struct{ Tree *Tree }

// Stat implements prefetch.Store.
func (g Guesses) Stat(path string) error {
	_, err := g.resolve(path)
	return err
}

// Open implements prefetch.Store.
func (g Guesses) Open(path string) (*prefetch.File, error) {
	n, err := g.resolve(path)
	if err != nil {
		return nil, err
	}
	c, err := n.ensureContent()
	if err != nil {
		return nil, err
	}
	reader, _, err := c.acquireReader()
	if err != nil {
		return nil, err
	}
	reader.Release()
	if g.Tree.aclsWanted.Load() {
		_, _ = n.loadXattr(accessACL) // the program's own request will meet any error
	}
	return c.file, nil
}

// List implements prefetch.Store.
func (g Guesses) List(dir string) error {
	n, err := g.resolve(dir)
	if err != nil {
		return err
	}
	entries, _, err := n.List()
	n.LookUpAll(entries[:min(len(entries), maxGuessedStats)])
	return err
}

// Listing implements prefetch.Store. What it returns may have expired.
func (g Guesses) Listing(dir string) ([]predict.Entry, bool) {
	g.Tree.mu.Lock()
	defer g.Tree.mu.Unlock()
	n := g.resolveInMemory(dir)
	if n == nil || n.dir == nil || n.dir.listing == nil {
		return nil, false
	}
	entries := make([]predict.Entry, 0, len(n.dir.listing.entries))
	for _, e := range n.dir.listing.entries {
		if !IsDot(e.Name) {
			entries = append(entries, describe(e, n.dir.entries[e.Name].node))
		}
	}
	return entries, true
}

func describe(e backing.Entry, n *Node) predict.Entry {
	size := int64(monitor.UnknownSize)
	if n != nil {
		n.mu.Lock()
		size, e.Type = n.known.attr.Size, n.inode.Type
		n.mu.Unlock()
	}
	return predict.Entry{Name: e.Name, Size: size, Dir: e.Type == unix.S_IFDIR, Regular: e.Type == unix.S_IFREG}
}

func (g Guesses) resolve(path string) (*Node, error) {
	path, err := cleanPath(path)
	n := g.Tree.root
	if err != nil || path == "." {
		return n, err
	}
	for name := range strings.SplitSeq(path, "/") {
		if n, err = g.lookUp(link{n, strings.Clone(name)}); err != nil {
			return nil, err
		}
	}
	return n, nil
}

// lookUp keeps no record that a name is missing. The next frame or segment may
// be about to appear, and a guess must not hide it from the program that asks.
func (g Guesses) lookUp(l link) (*Node, error) {
	found, err := l.parent.Lookup(l.name)
	if err != nil || found.Node != nil {
		return found.Node, err
	}
	g.Tree.mu.Lock()
	defer g.Tree.mu.Unlock()
	if found.Waited && l.parent.dir.entries[l.name].node == nil {
		g.Tree.unbind(l)
	}
	return nil, unix.ENOENT
}

func (g Guesses) resolveInMemory(dir string) *Node {
	n := g.Tree.root
	for name := range strings.SplitSeq(path.Clean(dir), "/") {
		if n == nil || n.dir == nil {
			return nil
		} else if name != "." {
			n = n.dir.entries[name].node
		}
	}
	return n
}

func cleanPath(name string) (string, error) {
	name = path.Clean(name)
	if path.IsAbs(name) || name == ".." || strings.HasPrefix(name, "../") {
		return "", unix.EXDEV
	}
	return name, nil
}
