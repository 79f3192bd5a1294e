package tree

import (
	"golang.org/x/sys/unix"

	"github.com/prefetchfs/prefetchfs/fs/internal/backing"
)

// Make adds a name to the directory n by calling create on it.
func (n *Node) Make(name string, create func(dir *backing.File) error) (found Found, err error) {
	l := link{n, name}
	err = n.use(func(dir *backing.File) error {
		if err := create(dir); err != nil {
			return n.tree.failed(err, l)
		}
		n.touch(ownData)
		started := now()
		attr, err := dir.StatAt(name, backing.Usual)
		if err != nil {
			return n.tree.failed(err, l)
		}
		found = n.tree.created(l, attr, started)
		return nil
	})
	return found, err
}

// created records a new inode, which has a name unless l has none.
func (t *Tree) created(l link, attr backing.Attr, started instant) Found {
	t.mu.Lock()
	defer t.mu.Unlock()
	n := t.addNode(l, attr, started)
	if n.dir != nil {
		t.byInode[attr.ID] = n
	}
	if l.name != "" {
		t.rebind(l, n)
	}
	status, _ := n.cachedStatus()
	return Found{n, status.TTL, status}
}

// rebind records that the mount has changed a name. It needs t.mu.
func (t *Tree) rebind(l link, n *Node) {
	d := l.parent.dir
	d.listing, d.mutated = nil, now()
	t.bind(l, n, d.mutated)
	t.engine.Changed(l, true)
}

// failed forgets names on which the store refused a change: it may know better than we do.
func (t *Tree) failed(err error, names ...link) error {
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, l := range names {
		d := l.parent.dir
		d.listing, d.mutated = nil, now()
		if e := d.entries[l.name]; e.node == nil {
			t.unbind(l)
		} else {
			d.entries[l.name] = entry{node: e.node}
		}
	}
	return err
}

// Link gives target a further name in the directory n.
func (n *Node) Link(name string, target *Node) (Found, error) {
	t, l := n.tree, link{n, name}
	err := n.use(func(dir *backing.File) error {
		return target.changeMetadata(func(file *backing.File) error { return dir.Link(name, file) })
	})
	if err != nil {
		return Found{}, t.failed(err, l)
	}
	n.touch(ownData)
	t.mu.Lock()
	t.byInode[target.inode] = target
	t.rebind(l, target)
	t.mu.Unlock()
	found, err := Found{Node: target}.withStatus()
	found.NameTTL = found.TTL
	return found, err
}

// Remove is unlinkat(2) in the directory n.
func (n *Node) Remove(name string, flags int) error {
	t, l := n.tree, link{n, name}
	victim := t.child(l)
	remains := victim.prepareToLoseName()
	defer remains.Release()
	return n.use(func(dir *backing.File) error {
		t.moving.RLock()
		defer t.moving.RUnlock()
		if err := dir.Remove(name, flags); err != nil {
			return t.failed(err, l)
		}
		n.touch(ownData)
		t.mu.Lock()
		defer t.mu.Unlock()
		t.rebind(l, nil)
		t.lostName(victim, remains)
		return nil
	})
}

// prepareToLoseName returns a descriptor, or nil, for a program that has looked
// n up and is about to open it. A network store would keep the file under a
// hidden name for as long as we held one, so there we hold none.
func (n *Node) prepareToLoseName() *backing.File {
	if n == nil {
		return nil
	}
	n.stopDeferring()
	n.closeIdleReader()
	if !n.isLocal() {
		return nil
	}
	file, _ := n.find()
	return file
}

// lostName needs t.mu.
func (t *Tree) lostName(n *Node, remains *backing.File) {
	if n == nil {
		return
	}
	n.touch(ownMetadata)
	if n.dir != nil || n.is(func(k *knowledge) bool { return k.attr.Links <= 1 }) {
		t.unindex(n)
	}
	n.removed = len(n.names) == 0
	if n.removed && n.remembered > 0 && remains != nil {
		n.remains = remains.Retain()
	}
	t.dropIfDone(n)
}

// Rename is renameat2(2) from the directory n.
func (n *Node) Rename(name string, newParent *Node, newName string, flags uint) error {
	t, from, to := n.tree, link{n, name}, link{newParent, newName}
	moved, replaced := t.child(from), t.child(to)
	remains := replaced.prepareToLoseName()
	defer remains.Release()
	return n.use(func(fromDir *backing.File) error {
		return newParent.use(func(toDir *backing.File) error {
			t.moving.RLock()
			defer t.moving.RUnlock()
			err := fromDir.Rename(name, toDir, newName, flags)
			if (err == unix.EBUSY || err == unix.EACCES) && t.idle.closeAll() { // SMB moves nothing that is open
				err = fromDir.Rename(name, toDir, newName, flags)
			}
			if err != nil {
				return t.failed(err, from, to)
			}
			t.renamed(from, to, moved, replaced, remains, flags)
			return nil
		})
	})
}

func (t *Tree) renamed(from, to link, moved, replaced *Node, remains *backing.File, flags uint) {
	from.parent.touch(ownData)
	to.parent.touch(ownData)
	t.mu.Lock()
	defer t.mu.Unlock()
	t.moves++
	t.rebind(from, nil)
	t.arrive(to, moved)
	switch {
	case flags&unix.RENAME_EXCHANGE != 0:
		t.arrive(from, replaced)
		return
	case flags&unix.RENAME_WHITEOUT != 0 || moved == replaced:
		t.unbind(from)
	}
	t.lostName(replaced, remains)
}

// arrive records that n, which is nil if it is not known, has moved to a name. It needs t.mu.
func (t *Tree) arrive(l link, n *Node) {
	t.rebind(l, nil)
	if n == nil || n.contains(l.parent) {
		t.unbind(l)
		return
	}
	t.rebind(l, n)
	n.touch(ownMetadata)
	if n.dir != nil {
		n.dir.listing = nil // its ".." has changed
	} else if c := n.content.Load(); c != nil {
		c.rename(n.path())
	}
}
