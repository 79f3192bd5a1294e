// Package tree is what the mount knows of the backing directory: its inodes,
// names, listings and open descriptors, and for how long each can be trusted.
// Programs and guesses share it, so whatever a guess has looked up, listed or
// opened costs a program no round trip.
//
// Locks are taken in this order: Node.io or content.opening or
// directory.reading, which are held across calls to the store; then Tree.mu,
// Node.mu and idleFiles.mu, which never are. The kernel is told to drop pages
// with none of them held, since it may first wait for a read or a write.
package tree

import (
	"sync"
	"sync/atomic"
	"time"

	"github.com/prefetchfs/prefetchfs/fs/internal/backing"
	"github.com/prefetchfs/prefetchfs/prefetch"
)

const (
	// RootID is the number by which the kernel knows the root.
	RootID = 1
	// FirstID is the number of the first other node. Those between are the caller's.
	FirstID = 1 << 10
)

// Kernel is the cache above the tree.
type Kernel interface {
	// DropPages discards a node's pages and attributes. It may wait for requests on them.
	DropPages(id uint64)
	// DropAttributes and DropName make the kernel ask again. The second may wait for requests on the directory.
	DropAttributes(id uint64)
	DropName(parent uint64, name string)
	// Prune asks the kernel to forget nodes that it is not using.
	Prune(nodes []Named)
}

// Named is a node with one of its names.
type Named struct {
	ID, Parent uint64
	Name       string
	IsDir      bool
}

// Config is what a Tree works with.
type Config struct {
	Store          *backing.Root
	Engine         *prefetch.Engine
	Kernel         Kernel
	MinTTL, MaxTTL time.Duration
}

// Tree is safe for concurrent use.
type Tree struct {
	store  *backing.Root
	engine *prefetch.Engine
	kernel Kernel
	ttl    lifespans
	root   *Node
	idle   idleFiles
	probe  rootProbe
	// aclsWanted is set once the kernel has asked for a file's ACL, as it does for all but the owner.
	aclsWanted atomic.Bool

	// moving is held shared while a name is moved or removed, so that a call
	// which lost its way can wait for the tree to catch up with the store.
	moving sync.RWMutex

	mu       sync.Mutex
	byID     map[uint64]*Node
	byInode  map[backing.ID]*Node // directories, and files with several names
	lookups  map[link]chan struct{}
	recent   Node // the head of a ring of all nodes but the root, most recent first
	nextID   uint64
	moves    uint64
	extras   int // missing names and listed entries, since the last sweep
	trimming bool
}

// New reads the root of the store.
func New(c Config) (*Tree, error) {
	t := &Tree{
		store: c.Store, engine: c.Engine, kernel: c.Kernel, ttl: lifespans{c.MinTTL, c.MaxTTL, c.Engine.Lifespans()},
		byID: map[uint64]*Node{}, byInode: map[backing.ID]*Node{}, lookups: map[link]chan struct{}{},
		nextID: FirstID,
	}
	t.recent.older, t.recent.newer = &t.recent, &t.recent
	t.idle.limit = idleLimit()
	dir, err := c.Store.Find(".", backing.ID{})
	if err != nil {
		return nil, err
	}
	defer dir.Release()
	started := now()
	attr, err := dir.Stat(backing.Usual)
	if err != nil {
		return nil, err
	}
	t.root = t.newNode(RootID, link{}, attr, started)
	t.root.remembered = 1
	t.root.refreshRoot()
	return t, nil
}

// Close lets go of the store.
func (t *Tree) Close() {
	t.idle.closeAll()
	t.store.Close()
}

// Node returns the node that the kernel knows by id, or nil.
func (t *Tree) Node(id uint64) *Node {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.byID[id]
}

// instant is a reading of a clock that never steps. Zero is before everything.
type instant = time.Duration

var epoch = time.Now().Add(-time.Nanosecond)

func now() instant { return time.Since(epoch) }
