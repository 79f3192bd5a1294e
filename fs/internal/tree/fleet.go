package tree

import (
	"path"

	"github.com/prefetchfs/prefetchfs/fs/internal/backing"
)

// Path returns the name's path from the root, or "" if it has none.
func (l link) Path() string {
	if dir := l.parent.Path(); dir != "" {
		return path.Join(dir, l.name)
	}
	return ""
}

// Expire implements prefetch.Expirer. It only brings checks forward, so false
// news costs nothing but speed, and it ignores paths that are not in memory.
func (g Guesses) Expire(name string, rebound bool) {
	if rebound {
		if dir := g.inMemory(path.Dir(name)); dir != nil && dir.dir != nil {
			g.Tree.expireName(link{dir, path.Base(name)})
		}
	} else if n := g.inMemory(name); n != nil {
		n.expireNow()
	}
}

func (g Guesses) inMemory(name string) *Node {
	g.Tree.mu.Lock()
	defer g.Tree.mu.Unlock()
	return g.resolveInMemory(name)
}

// expireNow ends the TTL, and any doubt with it. A file that is open is checked
// at once, which keeps its pages only if it is unchanged.
func (n *Node) expireNow() {
	n.io.Lock() // a check under way may have seen the old attributes
	n.mu.Lock()
	if n.known.doubtEnds != 0 {
		n.known.doubt(now())
	}
	n.known.touched = now() // a lookup under way may have seen them too
	if c := n.content.Load(); c != nil {
		c.growth.announced = true
	}
	n.mu.Unlock()
	n.expire()
	n.io.Unlock()
	if c := n.content.Load(); c != nil && c.isOpen() {
		_ = n.check() // if it fails, the next read asks again
	}
	n.tree.kernel.DropAttributes(n.id)
}

// expireName looks a known name up again, past the store's own cache. The kernel
// forgets it only if it has changed, since that also detaches what is mounted on it.
func (t *Tree) expireName(l link) {
	t.mu.Lock()
	d := l.parent.dir
	old, known := d.entries[l.name]
	d.listing, d.mutated = nil, now()
	t.mu.Unlock()
	if !known {
		return
	}
	var found Found
	err := l.parent.use(func(dir *backing.File) (err error) {
		if _, err = dir.Stat(backing.Latest); err == nil { // NFS trusts its names until it sees the directory change
			found, err = t.statName(l, dir, backing.Latest)
		}
		return err
	})
	if err != nil {
		_ = t.failed(err, l)
	}
	if old.node != nil && (err == nil && found.Node != old.node || err != nil && old.node.dir == nil) {
		t.kernel.DropName(l.parent.id, l.name)
	}
}
