package tree

import (
	"container/list"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"

	"github.com/prefetchfs/prefetchfs/fs/internal/backing"
	"github.com/prefetchfs/prefetchfs/prefetch"
)

// content is the part of a node that has to do with a regular file's bytes. It
// is the file's prefetch.Source.
type content struct {
	node    *Node
	file    *prefetch.File
	expires atomic.Int64 // the instant from which a read must first check the file
	opening sync.Mutex   // held while the store opens the reader

	// The kernel's pages; see pages.go.
	resized           atomic.Bool
	watched           atomic.Bool
	active            atomic.Int64 // the instant of the last request
	served            atomic.Int64 // bytes since the pages were last dropped
	outdated, dropped atomic.Uint64

	// How often the store's own cache of the file has been outdated, and as of which time it was last dropped.
	storeOutdated, storeDropped atomic.Uint64

	// Guarded by Node.mu.
	path        string
	handles     []*Handle
	reader      *backing.File // shared by all who read; nil when closed
	readerWrote bool
	mapped      bool // written through a mapping
	dropping    bool
	timer       *time.Timer
	growth      growth

	// Guarded by idleFiles.mu.
	idle      *list.Element
	idleSince instant
}

func (n *Node) ensureContent() (*content, error) {
	if n.inode.Type != unix.S_IFREG {
		return nil, unix.EINVAL
	}
	n.tree.mu.Lock()
	defer n.tree.mu.Unlock()
	if n.tree.byID[n.id] != n {
		return nil, unix.ESTALE
	}
	path := n.path()
	if c := n.content.Load(); c != nil {
		c.rename(path)
		return c, nil
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	c := &content{node: n, path: path}
	c.file = n.tree.engine.NewFile(path, n.known.attr.Size, c)
	if n.changedUnopened {
		c.outdatePages() // the kernel has none, but may have the old size
	}
	n.content.Store(c)
	n.publish()
	return c, nil
}

func (c *content) rename(path string) {
	c.node.mu.Lock()
	defer c.node.mu.Unlock()
	if path != "" {
		c.path = path
		c.file.Rename(path)
	}
}

func (c *content) isOpen() bool {
	c.node.mu.Lock()
	defer c.node.mu.Unlock()
	return len(c.handles) > 0
}

// ReadAt implements prefetch.Source.
func (c *content) ReadAt(buffers [][]byte, offset int64) (n int, err error) {
	err = c.withReader(func(reader *backing.File) error {
		c.noteFetch()
		if c.node.isLocal() { // whose cache is never out of date
			n, err = reader.ReadLocalAt(buffers, offset)
			return err
		}
		if outdated := c.storeOutdated.Load(); c.storeDropped.Load() != outdated {
			reader.DropCache()
			c.storeDropped.Store(outdated) // only now, or a fetch beside this one could read the old pages
		}
		n, err = reader.ReadAt(buffers, offset)
		return err
	})
	return n, err
}

func (c *content) noteFetch() {
	n := c.node
	n.mu.Lock()
	defer n.mu.Unlock()
	n.known.fetch(now())
}

// withReader calls op with the shared descriptor, and again with a new one if
// it fails because the share has been mounted anew.
func (c *content) withReader(op func(*backing.File) error) error {
	for retried := false; ; retried = true {
		reader, _, err := c.acquireReader()
		if err != nil {
			return err
		}
		err = op(reader)
		retry := err != nil && !retried && c.node.remounted(reader)
		if retry {
			c.closeReaderIf(func() bool { return c.reader == reader })
		}
		reader.Release()
		if !retry {
			return err
		}
	}
}

func (c *content) acquireReader() (reader *backing.File, waited bool, err error) {
	if reader = c.retainReader(); reader != nil {
		return reader, false, nil
	}
	c.opening.Lock()
	defer c.opening.Unlock()
	if reader = c.retainReader(); reader != nil {
		return reader, true, nil
	}
	if reader, err = c.node.open(unix.O_RDONLY); err != nil {
		return nil, true, err
	}
	c.share(reader)
	return reader, true, nil
}

func (c *content) retainReader() *backing.File {
	c.node.mu.Lock()
	defer c.node.mu.Unlock()
	if c.reader == nil {
		return nil
	}
	c.updateIdle()
	return c.reader.Retain()
}

// share makes file the reader, if there is none.
func (c *content) share(file *backing.File) {
	c.node.mu.Lock()
	if c.reader == nil && file.Readable() {
		c.reader, c.readerWrote = file.Retain(), false
		c.updateIdle()
	}
	c.node.mu.Unlock()
	c.node.tree.idle.trim()
}

// updateIdle needs Node.mu.
func (c *content) updateIdle() {
	c.node.tree.idle.set(c, c.reader != nil && len(c.handles) == 0)
}

func (c *content) closeIfIdle() { c.closeReaderIf(func() bool { return len(c.handles) == 0 }) }

func (c *content) closeReaderIf(condition func() bool) {
	var reader *backing.File
	c.node.mu.Lock()
	if condition() {
		reader, c.reader = c.reader, nil
	}
	c.updateIdle()
	c.node.mu.Unlock()
	if reader != nil {
		reader.Release()
	}
}

// heldFile returns a descriptor that a program keeps open, or nil.
func (n *Node) heldFile() *backing.File {
	c := n.content.Load()
	if c == nil {
		return nil
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	for _, h := range c.handles {
		if c.reader != nil {
			return c.reader.Retain()
		} else if h.writer != nil {
			return h.writer.Retain()
		}
	}
	return nil
}

// open opens n on the store, for one round trip.
func (n *Node) open(flags int) (opened *backing.File, err error) {
	err = n.use(func(file *backing.File) error {
		opened, err = n.tree.withDescriptors(func() (*backing.File, error) { return file.Reopen(flags) })
		return err
	})
	if err == unix.ENOENT { // the store's own cache of names was behind
		n.expire()
		err = unix.ESTALE
	}
	return opened, err
}

// expire makes the next use of n, or of a name of it, ask the store.
func (n *Node) expire() {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.known.ttl = 0
	n.publish()
}
