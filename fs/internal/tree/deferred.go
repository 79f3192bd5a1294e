package tree

// A small file that is fresh and wholly in the pool is usually read and closed
// in less time than the store would take to open it. So the store's descriptor
// is opened only if the program holds on to the file, or if the mount is about
// to make it unreachable.

import (
	"slices"
	"time"
)

const (
	deferrableSize = 4 << 20
	deferFor       = 50 * time.Millisecond
)

// attachDeferred reports whether h has joined the file's handles without a descriptor.
func (h *Handle) attachDeferred() bool {
	c, n := h.content, h.Node()
	if n.isLocal() {
		return false
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	if c.reader != nil || n.mustOpen || !n.known.settled() || n.known.attr.Size > deferrableSize || !c.file.WhollyCached() {
		return false
	}
	c.handles = append(c.handles, h)
	time.AfterFunc(deferFor, c.openIfHeld)
	return true
}

func (c *content) openIfHeld() {
	if !c.lacksDescriptor() {
		return
	}
	if reader, _, err := c.acquireReader(); err == nil { // or else a read that needs it meets the error
		reader.Release()
	}
}

// stopDeferring comes before a change that could keep n from being opened.
func (n *Node) stopDeferring() {
	n.mu.Lock()
	n.mustOpen = true
	n.mu.Unlock()
	if c := n.content.Load(); c != nil {
		c.openIfHeld()
	}
}

func (c *content) lacksDescriptor() bool {
	c.node.mu.Lock()
	defer c.node.mu.Unlock()
	return c.reader == nil && slices.ContainsFunc(c.handles, func(h *Handle) bool { return h.writer == nil })
}
