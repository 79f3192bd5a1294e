package tree

// A file that has grown behind the mount may have changed in the middle too, and
// no sample can prove that it has not. So its cached pages are kept only under a
// doubt, which ends with their being dropped: when a lock is taken, and at the
// latest the longest TTL after the last check that vouched for them.

import (
	"time"

	"github.com/prefetchfs/prefetchfs/fs/internal/backing"
)

// replyTime is ample for a reply to reach the kernel, and less than checks in the background are early.
const replyTime = minRecheck / 10

// growth is what a content knows of appends behind the mount. Node.mu guards it.
type growth struct {
	vouched     instant // the last check that left no doubt
	provisional bool    // pages have been kept across a change since then
	grew        bool    // the last check found it larger
	locking     bool    // the check under way is for a lock
	announced   bool    // since the last check, another mount has said that it changed the file
}

// looksAppended reports whether attr and samples of the cached pages fit an
// append. It needs n.io.
func (n *Node) looksAppended(attr backing.Attr, started instant) bool {
	c := n.content.Load()
	if c == nil || !n.is(func(k *knowledge) bool { return c.mayKeep(k, attr, started) }) || !c.file.MayHaveGrown() {
		return false
	}
	n.closeIdleReader() // or the samples might come from a file that has been replaced
	err := c.withReader(func(reader *backing.File) error {
		reader.DropCache()
		return nil
	})
	return err == nil && c.file.SamplesMatch()
}

// mayKeep needs Node.mu. Pages that could stay for less than the shortest TTL are not worth keeping.
func (c *content) mayKeep(k *knowledge, next backing.Attr, at instant) bool {
	ttl := c.node.tree.ttl
	return next.Size > k.attr.Size && next.ID == k.attr.ID && !next.Mtime.Time().Before(k.attr.Mtime.Time()) &&
		k.own == ownNothing && !c.mapped && !c.growth.locking && !c.growth.announced && c.growth.vouched+ttl.max > at+ttl.min
}

// keepAcrossAppend takes the place of discard. It needs n.mu.
func (n *Node) keepAcrossAppend() {
	c := n.content.Load()
	n.known.doubtEnds, c.growth.provisional = c.growth.vouched+n.tree.ttl.max, true
	n.xattrs = nil
	c.file.Resize(n.known.attr.Size)
	c.outdatePages() // the kernel has padded its last page with zeros, and refills the rest from the pool
}

// stillGrowing reports whether attr shows only more of the growth that the last
// check found. A busy log always does, and can wait for its TTL. It needs n.mu.
func (n *Node) stillGrowing(attr backing.Attr) bool {
	return n.content.Load().growth.grew && attr.Size > n.known.attr.Size
}

// checkForLock is statThrough, but ends with nothing kept provisionally. It needs n.io.
func (c *content) checkForLock(file *backing.File) error {
	c.setLocking(true)
	defer c.setLocking(false)
	return c.node.statThrough(file, backing.Latest)
}

func (c *content) setLocking(locking bool) {
	c.node.mu.Lock()
	defer c.node.mu.Unlock()
	if c.growth.locking = locking; locking && c.growth.provisional {
		c.node.known.doubt(now())
	}
}

// awaitReply holds up the drop that follows a change of size. The kernel ignores
// attributes that cross a drop, and a read would then stop at the old end. Once
// it has the new size, it drops the pages itself.
func (c *content) awaitReply() {
	if c.resized.Swap(false) {
		time.Sleep(replyTime)
	}
}

// noteSize needs n.mu.
func (n *Node) noteSize(size int64) {
	if c := n.content.Load(); c != nil {
		c.growth.grew, c.growth.announced = size > n.known.attr.Size, false
		c.resized.Store(size != n.known.attr.Size && len(c.handles) > 0)
	}
}
