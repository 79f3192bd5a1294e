package tree

// A local disk has a page cache of its own. What that holds of a large file is
// as near as the pool, so it goes from there to the reader without a copy.

import (
	"github.com/prefetchfs/prefetchfs/fs/internal/backing"
	"github.com/prefetchfs/prefetchfs/monitor"
)

// directSize is a file whose copy would take a good part of the largest default pool.
const directSize = 128 << 20

func (n *Node) isLocal() bool { return n.inode.Device == 0 && n.tree.store.IsLocal() }

// ReadDirect returns the store's descriptor if r, cut to the file, is best sent
// straight from it. The caller then releases it, and otherwise calls Read.
func (h *Handle) ReadDirect(r monitor.Range) (*backing.File, monitor.Range) {
	c := h.content
	if c.file.Size() < directSize || !c.node.isLocal() || c.prepareRead() != nil {
		return nil, r
	}
	if r.End = min(r.End, c.file.Size()); r.Empty() || !c.file.MayBypass(r) {
		return nil, r
	}
	reader := c.retainReader()
	if reader == nil || !reader.Cached(r.Start, r.Len()) {
		reader.Release()
		return nil, r
	}
	c.noteFetch()
	c.served.Add(r.Len())
	c.file.Bypassed(r)
	return reader, r
}
