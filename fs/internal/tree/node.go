package tree

import (
	"slices"
	"strings"
	"sync"
	"sync/atomic"

	"golang.org/x/sys/unix"

	"github.com/prefetchfs/prefetchfs/fs/internal/backing"
	"github.com/prefetchfs/prefetchfs/predict/lifespan"
)

// Node is one inode of the store. It outlives the kernel's interest in it.
type Node struct {
	tree    *Tree
	id      uint64
	inode   backing.ID
	dir     *directory              // nil unless it is one
	content atomic.Pointer[content] // nil until a regular file is first opened

	// io is held while the store changes the inode or is asked whether it has,
	// so that the two never cross.
	io sync.Mutex

	mu      sync.Mutex
	known   knowledge
	history lifespan.Record
	xattrs  *xattrCache
	// What the kernel may not have heard yet of changes behind the mount.
	changedUnopened, accessChanged bool
	mustOpen                       bool // see deferred.go

	// Guarded by Tree.mu.
	names        []link
	remembered   uint64 // the kernel's count of lookups
	newer, older *Node
	remains      *backing.File // reaches it from the removal of its last name until the kernel forgets it
	unwanted     bool          // to be dropped as soon as the kernel forgets it
	removed      bool          // its last name was removed through the mount

	renewed atomic.Bool // it was checked ahead, and no program has been seen to ask since
}

// link is a name in a directory.
type link struct {
	parent *Node
	name   string
}

// ID returns the number by which the kernel knows n. Numbers are never reused.
func (n *Node) ID() uint64 { return n.id }

func (t *Tree) newNode(id uint64, l link, attr backing.Attr, started instant) *Node {
	n := &Node{tree: t, id: id, inode: attr.ID}
	if attr.Type == unix.S_IFDIR {
		n.dir = &directory{}
	}
	n.known.learn(attr, started, t.ttl.first(n, l, attr, started))
	t.byID[id] = n
	return n
}

// Path returns a path of n from the root, or "" if it has none.
func (n *Node) Path() string {
	n.tree.mu.Lock()
	defer n.tree.mu.Unlock()
	return n.path()
}

func (n *Node) path() string {
	if n == n.tree.root {
		return "."
	}
	names := make([]string, 0, 16)
	for ; n != n.tree.root; n = n.names[0].parent {
		if len(n.names) == 0 {
			return ""
		}
		names = append(names, n.names[0].name)
	}
	slices.Reverse(names)
	return strings.Join(names, "/")
}

// use calls op with a descriptor of n: one that a program holds open, which
// works even when the file has no name, or else one found by path.
func (n *Node) use(op func(*backing.File) error) error {
	if file := n.heldFile(); file != nil {
		defer file.Release()
		if err := op(file); err == nil || !n.remounted(file) {
			return err
		}
	}
	file, err := n.find()
	if err != nil {
		return err
	}
	defer file.Release()
	return op(file)
}

// remounted reports whether file belongs to an earlier mount of the share.
func (n *Node) remounted(file *backing.File) bool {
	root, err := n.tree.root.find()
	if err != nil {
		return false
	}
	defer root.Release()
	return !root.SameMount(file)
}

// find locates n on the store by any of its names. ESTALE, which says that
// none of them holds, makes the kernel look the caller's path up again.
func (n *Node) find() (*backing.File, error) {
	t := n.tree
	for {
		t.mu.Lock()
		if n.remains != nil {
			defer t.mu.Unlock()
			return n.remains.Retain(), nil
		}
		path, moves := n.path(), t.moves
		t.mu.Unlock()
		if path != "" {
			file, err := t.withDescriptors(func() (*backing.File, error) { return t.store.Find(path, n.inode) })
			if err != unix.ESTALE {
				return file, err
			}
		}
		if !n.tryAnotherName(path, moves) {
			return nil, unix.ESTALE
		}
	}
}

// tryAnotherName reports whether there is hope for n after it was not found at path.
func (n *Node) tryAnotherName(path string, moves uint64) bool {
	t := n.tree
	t.moving.Lock()
	defer t.moving.Unlock()
	t.mu.Lock()
	defer t.mu.Unlock()
	if n.remains != nil || n.path() != path || (path != "" && t.moves != moves) {
		return true
	}
	if len(n.names) > 0 {
		n.names[0].parent.dir.listing = nil
		t.unbind(n.names[0])
	}
	return len(n.names) > 0
}

// Statfs describes the file system that holds n.
func (n *Node) Statfs() (usage unix.Statfs_t, err error) {
	err = n.use(func(file *backing.File) error {
		usage, err = file.Statfs()
		return err
	})
	if err == unix.ESTALE && n != n.tree.root {
		return n.tree.root.Statfs()
	}
	return usage, err
}

// Readlink returns the target of a symbolic link.
func (n *Node) Readlink() (target []byte, err error) {
	err = n.use(func(file *backing.File) error {
		target, err = file.Readlink()
		return err
	})
	return target, err
}
