package tree

// Reads that the kernel serves from its own pages never reach us, so an open
// file is watched. Just before its TTL ends, a file in use is checked in the
// background. One that looks idle has its pages dropped instead: its next read
// then reaches us, and until then neither we nor the store have anything to do.

import "time"

const (
	// minRecheck is the least time between checks of an open file, whatever the TTL.
	minRecheck = 200 * time.Millisecond
	// A file that the kernel holds far more of than the pool is dear to drop, and
	// may be in heavy use through a mapping. It is checked for longPatience first.
	dearToDrop   = 64 << 20
	longPatience = 10 * time.Minute
)

// noteActivity is called whenever the kernel may gain pages.
func (c *content) noteActivity(at instant) {
	c.active.Store(int64(at))
	if !c.watched.Load() {
		c.watch()
	}
}

func (c *content) watch() {
	c.node.mu.Lock()
	defer c.node.mu.Unlock()
	c.watched.Store(len(c.handles) > 0)
	switch {
	case len(c.handles) == 0:
	case c.timer == nil:
		c.timer = time.AfterFunc(c.untilDue(), c.onDue)
	default:
		c.timer.Reset(c.untilDue())
	}
}

// unwatch needs Node.mu.
func (c *content) unwatch() {
	c.watched.Store(false)
	if c.timer != nil {
		c.timer.Stop()
		c.timer = nil
	}
}

// untilDue needs Node.mu.
func (c *content) untilDue() time.Duration {
	expires := instant(c.expires.Load())
	return expires - (expires-c.node.known.checked)/8 - now()
}

func (c *content) onDue() {
	c.node.mu.Lock()
	open, early, inUse := len(c.handles) > 0, c.untilDue() > 0, c.inUse()
	c.node.mu.Unlock()
	switch {
	case !open:
	case early || inUse && c.node.check() == nil:
		c.watch()
	default:
		c.watched.Store(false)
		c.outdated.Add(1)
		c.syncPages()
	}
}

// inUse needs Node.mu.
func (c *content) inUse() bool {
	quiet := now() - instant(c.active.Load())
	if quiet < max(c.node.known.ttl, minRecheck)/2 {
		return true
	}
	return quiet < longPatience && min(c.served.Load(), c.node.known.attr.Size)-c.file.CachedBytes() > dearToDrop
}

// outdatePages has the kernel's pages dropped: soon if the file is open, and
// otherwise when it next is. It needs Node.mu.
func (c *content) outdatePages() {
	c.outdated.Add(1)
	if len(c.handles) > 0 && !c.dropping {
		c.dropping = true
		go c.dropInBackground()
	}
}

func (c *content) dropInBackground() {
	for more := true; more; {
		c.awaitReply()
		c.syncPages()
		c.node.mu.Lock()
		more = c.dropped.Load() < c.outdated.Load()
		c.dropping = more
		c.node.mu.Unlock()
	}
}

// syncPages returns when the kernel holds no outdated page. It must not be
// called for a read or a write, whose pages the kernel has locked.
func (c *content) syncPages() {
	outdated := c.outdated.Load()
	if c.dropped.Load() >= outdated {
		return
	}
	c.served.Store(0)
	c.node.tree.kernel.DropPages(c.node.id)
	for dropped := c.dropped.Load(); dropped < outdated && !c.dropped.CompareAndSwap(dropped, outdated); {
		dropped = c.dropped.Load()
	}
}
