package tree

import (
	"time"

	"golang.org/x/sys/unix"

	"github.com/prefetchfs/prefetchfs/fs/internal/backing"
)

// Found is the answer to a lookup.
type Found struct {
	Node    *Node // nil if the name does not exist
	NameTTL time.Duration
	Status
}

// Lookup finds a name in the directory n.
func (n *Node) Lookup(name string) (Found, error) { return n.lookup(name, nil) }

// lookup uses dir, if it is not nil, as the descriptor of n.
func (n *Node) lookup(name string, dir *backing.File) (Found, error) {
	if n.dir == nil {
		return Found{}, unix.ENOTDIR
	}
	l := link{n, name}
	found, ok := n.tree.cachedOrClaim(l)
	if !ok {
		defer n.tree.endLookup(l)
		return n.tree.lookUpOnStore(l, dir)
	}
	return found.withStatus()
}

func (f Found) withStatus() (Found, error) {
	if f.Node == nil {
		return f, nil
	}
	status, err := f.Node.Stat()
	status.Waited = status.Waited || f.Waited
	f.Status = status
	return f, err
}

// cachedOrClaim answers from memory, after waiting for anyone who is asking the
// store for the same name. Otherwise it is the caller's turn to ask.
func (t *Tree) cachedOrClaim(l link) (Found, bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for waited := false; ; waited = true {
		if found, ok := t.cached(l); ok {
			found.Waited = waited
			return found, true
		}
		done, busy := t.lookups[l]
		if !busy {
			t.lookups[l] = make(chan struct{})
			return Found{}, false
		}
		t.mu.Unlock()
		<-done
		t.mu.Lock()
	}
}

func (t *Tree) endLookup(l link) {
	t.mu.Lock()
	defer t.mu.Unlock()
	close(t.lookups[l])
	delete(t.lookups, l)
}

// cached needs t.mu.
func (t *Tree) cached(l link) (Found, bool) {
	d := l.parent.dir
	if e, ok := d.entries[l.name]; ok {
		if ttl := l.parent.remaining(e); ttl > 0 {
			t.markUsed(e.node)
			return Found{Node: e.node, NameTTL: ttl}, true
		} else if e.node != nil {
			return Found{}, false
		}
	}
	if d.listing != nil && d.listing.shown && d.listing.lacks(l.name) {
		ttl := l.parent.remaining(entry{checked: d.listing.checked})
		return Found{NameTTL: ttl}, ttl > 0
	}
	return Found{}, false
}

// remaining returns how much longer an entry of the directory n is trusted: a
// name for as long as its file, and its absence for as long as the directory.
func (n *Node) remaining(e entry) time.Duration {
	if e.checked < instant(n.dir.validFrom.Load()) {
		return 0
	}
	subject := n
	if e.node != nil {
		subject = e.node
	} else if e.checked < instant(n.dir.missingFrom.Load()) {
		return 0
	}
	subject.mu.Lock()
	defer subject.mu.Unlock()
	return max(e.checked+subject.known.ttl-now(), 0)
}

func (t *Tree) lookUpOnStore(l link, dir *backing.File) (Found, error) {
	if dir == nil {
		var err error
		if dir, err = l.parent.find(); err != nil {
			return Found{}, err
		}
		defer dir.Release()
	}
	if t.child(l) != nil {
		return t.statName(l, dir, backing.Latest) // or the store's cache would add its TTL to ours
	}
	return t.statName(l, dir, backing.Usual)
}

func (t *Tree) statName(l link, dir *backing.File, recency backing.Recency) (Found, error) {
	started := now()
	attr, err := dir.StatAt(l.name, recency)
	if err != nil && err != unix.ENOENT {
		return Found{}, err
	}
	e := t.record(l, attr, err == nil, started)
	if e.node == nil {
		return Found{NameTTL: l.parent.remaining(e), Status: Status{Waited: true}}, nil
	}
	if err == nil && attr.ID == e.node.inode {
		e.node.offer(attr, started)
	}
	err = e.node.checkUnless(func(k *knowledge) bool { return k.own == ownNothing && k.checked >= started })
	status, _ := e.node.cachedStatus()
	status.Waited = true
	return Found{e.node, l.parent.remaining(e), status}, err
}

// record keeps what the store said of a name, unless the mount has changed the name since.
func (t *Tree) record(l link, attr backing.Attr, exists bool, started instant) entry {
	t.mu.Lock()
	defer t.mu.Unlock()
	if e := l.parent.dir.entries[l.name]; e.checked > started {
		return e
	}
	var n *Node
	if exists {
		n = t.nodeAt(l, attr, started)
	}
	t.bind(l, n, started)
	return entry{n, started}
}

// doubtMissingSiblings is for one who has locked n. Whoever held the lock before
// may have left a file beside it, such as the journal of a broken transaction.
func (n *Node) doubtMissingSiblings() {
	n.tree.mu.Lock()
	defer n.tree.mu.Unlock()
	for _, l := range n.names {
		l.parent.dir.missingFrom.Store(int64(now()))
	}
}

// child returns the node that a name last was, or nil.
func (t *Tree) child(l link) *Node {
	t.mu.Lock()
	defer t.mu.Unlock()
	return l.parent.dir.entries[l.name].node
}
