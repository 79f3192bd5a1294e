package tree

import (
	"time"

	"golang.org/x/sys/unix"

	"github.com/prefetchfs/prefetchfs/fs/internal/backing"
	"github.com/prefetchfs/prefetchfs/prefetch"
)

// Status is the attributes of a node, and how much longer they may be trusted.
type Status struct {
	backing.Attr
	TTL    time.Duration
	Waited bool // the store had to be asked
}

// Stat returns the attributes of n, and asks the store only if they are not fresh.
func (n *Node) Stat() (Status, error) {
	if status, ok := n.cachedStatus(); ok {
		return status, nil
	}
	var err error
	if n == n.tree.root {
		n.tree.probe.await(n)
	} else if err = n.checkUnless((*knowledge).exact); err == unix.ESTALE && n.isRemoved() {
		status, _ := n.cachedStatus()
		status.Links = 0
		return status, nil
	}
	status, _ := n.cachedStatus()
	status.Waited = true
	return status, err
}

// StatSize is Stat for a caller that needs only the size, which is known even
// when our own writes have left the timestamps behind.
func (n *Node) StatSize() (Status, error) {
	err := n.checkUnless((*knowledge).fresh)
	status, _ := n.cachedStatus()
	return status, err
}

func (k *knowledge) fresh() bool { return now() < k.expires() }
func (k *knowledge) exact() bool { return k.own == ownNothing && k.fresh() }

func (n *Node) cachedStatus() (status Status, fresh bool) {
	n.mu.Lock()
	defer n.mu.Unlock()
	status.Attr = n.known.attr
	if n.known.own == ownNothing {
		status.TTL = max(n.known.expires()-now(), 0)
	}
	return status, status.TTL > 0
}

func (n *Node) isRemoved() bool {
	n.tree.mu.Lock()
	defer n.tree.mu.Unlock()
	return n.removed
}

func (n *Node) is(condition func(*knowledge) bool) bool {
	n.mu.Lock()
	defer n.mu.Unlock()
	return condition(&n.known)
}

// checkUnless asks the store, unless good holds or comes to hold while another caller asks.
func (n *Node) checkUnless(good func(*knowledge) bool) error {
	if n.is(good) {
		return nil
	}
	n.io.Lock()
	defer n.io.Unlock()
	if n.is(good) {
		return nil
	}
	return n.use(n.checkThrough)
}

// check asks the store now.
func (n *Node) check() error {
	asked := now()
	return n.checkUnless(func(k *knowledge) bool { return k.checked >= asked })
}

// checkThrough needs n.io.
func (n *Node) checkThrough(file *backing.File) error {
	recency := backing.Latest // or the store's cache would add its TTL to ours
	if n.is(func(k *knowledge) bool { return k.own != ownNothing && k.fresh() }) {
		recency = backing.Usual // the store knows that we have changed it
	}
	return n.statThrough(file, recency)
}

func (n *Node) statThrough(file *backing.File, recency backing.Recency) error {
	started := now()
	attr, err := file.Stat(recency)
	if err == unix.ENOENT {
		return unix.ESTALE // it has gone, but its name may be another's by now
	}
	if err == nil {
		n.observe(attr, started)
	}
	return err
}

// offer is observe for attributes that were read without n.io. They are ignored
// if they may have crossed a change.
func (n *Node) offer(attr backing.Attr, started instant) {
	if !n.io.TryLock() {
		return
	}
	defer n.io.Unlock()
	if n.is(func(k *knowledge) bool { return started > max(k.checked, k.touched) }) {
		n.observe(attr, started)
	}
}

// observe is where every revalidation ends. It needs n.io.
func (n *Node) observe(attr backing.Attr, started instant) {
	appended := n.looksAppended(attr, started)
	n.mu.Lock()
	found := n.known.judge(attr, started)
	n.noteSize(attr.Size)
	if old := &n.known.attr; old.Mode != attr.Mode || old.UID != attr.UID || old.GID != attr.GID {
		n.accessChanged = found == changed
	}
	n.known.learn(attr, started, n.tree.ttl.next(n, attr, found, started))
	if appended {
		n.keepAcrossAppend()
	} else if found != unchanged {
		n.discard(started)
	}
	n.publish()
	n.mu.Unlock()
	if found != unchanged && !appended {
		n.closeIdleReader() // on some stores it would keep showing a replaced file
	}
}

// discard drops all that was derived from the inode before the given time. It needs n.mu.
func (n *Node) discard(before instant) {
	n.known.doubtEnds = 0
	n.xattrs = nil
	if n.dir != nil {
		n.dir.validFrom.Store(int64(before))
	}
	if c := n.content.Load(); c != nil {
		c.storeOutdated.Add(1)
		c.growth.provisional = false
		c.file.Reset(n.known.attr.Size)
		c.outdatePages()
	} else {
		n.changedUnopened = true
	}
}

func (n *Node) closeIdleReader() {
	if c := n.content.Load(); c != nil {
		c.closeIfIdle()
	}
}

// publish passes what is known on to the read path. It needs n.mu.
func (n *Node) publish() {
	c := n.content.Load()
	if c == nil {
		return
	}
	if n.known.doubtEnds == 0 {
		c.growth.vouched = n.known.checked
	}
	c.expires.Store(int64(max(n.known.expires(), n.known.checked+minRecheck)))
	if attr := &n.known.attr; n.known.settled() {
		c.file.Settle(prefetch.Version{
			Size: attr.Size, ModTime: attr.Mtime.Time().UnixNano(), ChangeTime: attr.Ctime.Time().UnixNano(), Inode: attr.Number(),
		})
	}
}

// touch records that the mount has changed n.
func (n *Node) touch(change ownChange) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.touchLocked(change)
}

func (n *Node) touchLocked(change ownChange) {
	n.known.touch(change, now(), n.tree.ttl.max)
	n.tree.engine.Changed(n, false)
	n.publish()
}
