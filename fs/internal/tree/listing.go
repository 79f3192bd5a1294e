package tree

import (
	"hash/maphash"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"
	"unicode/utf8"

	"golang.org/x/sys/unix"

	"github.com/prefetchfs/prefetchfs/fs/internal/backing"
)

const (
	// slowStat is longer than any stat that the store answers from its own cache.
	slowStat      = 250 * time.Microsecond
	parallelStats = 32
)

// unlisted are names that file servers answer to but leave out of listings.
var unlisted = []string{".zfs", ".snap", ".snapshot", ".snapshots", "~snapshot"}

var nameSeed = maphash.MakeSeed()

// listing is a whole directory as the store gave it. Its entries never change.
type listing struct {
	entries []backing.Entry
	hashes  []uint64 // of the names, sorted
	checked instant
	shown   bool // to a program; until then it is a guess, and denies no name. Guarded by Tree.mu
}

func newListing(entries []backing.Entry, checked instant) *listing {
	hashes := make([]uint64, len(entries))
	for i, e := range entries {
		hashes[i] = hashName(e.Name)
	}
	slices.Sort(hashes)
	return &listing{entries: entries, hashes: hashes, checked: checked}
}

// hashName ignores case, as the store may.
func hashName(name string) uint64 { return maphash.String(nameSeed, strings.ToLower(name)) }

// lacks reports whether the store would surely say ENOENT. A name outside ASCII
// may match an entry in another normal form.
func (l *listing) lacks(name string) bool {
	_, listed := slices.BinarySearch(l.hashes, hashName(name))
	return !listed && len(name) <= unix.NAME_MAX && !slices.Contains(unlisted, name) &&
		!strings.ContainsFunc(name, func(r rune) bool { return r >= utf8.RuneSelf })
}

// List returns the entries of the directory n, which the caller must not change.
func (n *Node) List() (entries []backing.Entry, waited bool, err error) {
	if n.dir == nil {
		return nil, false, unix.ENOTDIR
	}
	if l := n.freshListing(); l != nil {
		return l.entries, false, nil
	}
	n.dir.reading.Lock()
	defer n.dir.reading.Unlock()
	if l := n.freshListing(); l != nil {
		return l.entries, true, nil
	}
	entries, err = n.listOnStore()
	return entries, true, err
}

func (n *Node) freshListing() *listing {
	n.tree.mu.Lock()
	defer n.tree.mu.Unlock()
	if l := n.dir.listing; l != nil && n.remaining(entry{checked: l.checked}) > 0 {
		return l
	}
	return nil
}

func (n *Node) listOnStore() (entries []backing.Entry, err error) {
	started := now()
	err = n.use(func(dir *backing.File) error {
		entries, err = dir.List(n.inode.Device)
		return err
	})
	if err != nil {
		return nil, err
	}
	l := newListing(entries, started)
	n.tree.mu.Lock()
	defer n.tree.mu.Unlock()
	if n.dir.mutated < started {
		n.tree.addExtras(len(entries))
		n.dir.listing = l
		n.dropUnlisted(l)
	}
	return entries, nil
}

// dropUnlisted keeps the names that are known in step with a new listing. It needs Tree.mu.
func (n *Node) dropUnlisted(l *listing) {
	for name, e := range n.dir.entries {
		if e.checked < l.checked && (e.node == nil || l.lacks(name)) {
			n.tree.unbind(link{n, name})
		}
	}
}

// IsDot reports whether name is "." or "..".
func IsDot(name string) bool { return name == "." || name == ".." }

// LookUpAll looks up entries of the directory n. Those that fail have no Node.
// The store has usually just cached them; once one proves slow, the rest go side by side.
func (n *Node) LookUpAll(entries []backing.Entry) []Found {
	b := &batch{parent: n, entries: entries, found: make([]Found, len(entries))}
	b.findDir = sync.OnceValues(func() (*backing.File, error) {
		dir, err := n.find()
		b.dir = dir
		return dir, err
	})
	for started := now(); b.step(); started = now() {
		if now()-started > slowStat {
			b.finishInParallel()
		}
	}
	if b.dir != nil {
		b.dir.Release()
	}
	return b.found
}

type batch struct {
	parent  *Node
	entries []backing.Entry
	found   []Found
	next    atomic.Int64
	findDir func() (*backing.File, error)
	dir     *backing.File
}

func (b *batch) step() bool {
	i := int(b.next.Add(1) - 1)
	if i >= len(b.entries) {
		return false
	}
	if name := b.entries[i].Name; !IsDot(name) {
		if found, err := b.lookup(name); err == nil {
			b.found[i] = found
		}
	}
	return true
}

func (b *batch) lookup(name string) (Found, error) {
	t := b.parent.tree
	t.mu.Lock()
	found, ok := t.cached(link{b.parent, name})
	t.mu.Unlock()
	if ok {
		return found.withStatus()
	}
	dir, err := b.findDir()
	if err != nil {
		return Found{}, err
	}
	return b.parent.lookup(name, dir)
}

func (b *batch) finishInParallel() {
	var workers sync.WaitGroup
	for range min(parallelStats, len(b.entries)-int(b.next.Load())) {
		workers.Go(func() {
			for b.step() {
			}
		})
	}
	workers.Wait()
}

// SyncDir makes the directory n durable.
func (n *Node) SyncDir(dataOnly bool) error {
	dir, err := n.open(unix.O_RDONLY | unix.O_DIRECTORY)
	if err == unix.ESTALE && n.isRemoved() {
		return nil
	} else if err != nil {
		return err
	}
	defer dir.Release()
	return dir.Sync(dataOnly)
}
