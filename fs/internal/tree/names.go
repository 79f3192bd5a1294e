package tree

import (
	"slices"
	"sync"
	"sync/atomic"

	"github.com/prefetchfs/prefetchfs/fs/internal/backing"
	"github.com/prefetchfs/prefetchfs/predict/lifespan"
)

// directory is what is known of the names in a directory.
type directory struct {
	reading sync.Mutex // held while the store lists it
	// The instants before which all that was learned of names is void, and that they are missing.
	validFrom, missingFrom atomic.Int64
	listed                 atomic.Bool    // by a program, since the last refresh
	place                  lifespan.Place // where it was first found

	// Guarded by Tree.mu.
	entries  map[string]entry
	children int // entries that have a node
	listing  *listing
	mutated  instant // when the mount last added or removed a name
}

// entry is what a name was found to be.
type entry struct {
	node    *Node // nil if the name does not exist
	checked instant
}

// The functions of this file need Tree.mu.

// bind records that a name is n, or is missing if n is nil.
func (t *Tree) bind(l link, n *Node, checked instant) {
	d := l.parent.dir
	if old, ok := d.entries[l.name]; ok && old.node == n {
		d.entries[l.name] = entry{n, checked}
		return
	}
	t.unbind(l)
	if n == nil {
		t.addExtras(1)
	} else {
		t.addName(n, l)
	}
	if d.entries == nil {
		d.entries = map[string]entry{}
	}
	d.entries[l.name] = entry{n, checked}
}

func (t *Tree) addName(n *Node, l link) {
	if n.dir != nil && len(n.names) > 0 {
		t.unbind(n.names[0]) // a directory is in one place
	}
	n.names = append(n.names, l)
	n.removed = false
	n.releaseRemains()
	l.parent.dir.children++
}

// unbind forgets a name.
func (t *Tree) unbind(l link) {
	d := l.parent.dir
	if n := d.entries[l.name].node; n != nil {
		n.names = slices.DeleteFunc(n.names, func(other link) bool { return other == l })
		d.children--
	}
	delete(d.entries, l.name)
}

// nodeAt returns the node for an inode that was found under a name.
//
// Stores reuse inode numbers and some invent them, so a number alone joins two
// names only for directories and for files that say they have several.
func (t *Tree) nodeAt(l link, attr backing.Attr, started instant) *Node {
	n := l.parent.dir.entries[l.name].node
	if n == nil || n.inode != attr.ID {
		n = t.byInode[attr.ID]
	}
	if n == nil || n.contains(l.parent) {
		n = t.addNode(l, attr, started)
	}
	if n.dir != nil || attr.Links > 1 {
		t.byInode[attr.ID] = n
	}
	t.markUsed(n)
	return n
}

func (t *Tree) addNode(l link, attr backing.Attr, started instant) *Node {
	n := t.newNode(t.nextID, l, attr, started)
	t.nextID++
	t.markUsed(n)
	t.trimSoon()
	return n
}

// contains reports whether other is n or lies beneath it.
func (n *Node) contains(other *Node) bool {
	if n.dir == nil {
		return false
	}
	for other != n && len(other.names) > 0 {
		other = other.names[0].parent
	}
	return other == n
}

func (t *Tree) unindex(n *Node) {
	if t.byInode[n.inode] == n {
		delete(t.byInode, n.inode)
	}
}
