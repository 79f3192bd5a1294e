package tree

import (
	"bytes"
	"slices"
	"sync/atomic"

	"golang.org/x/sys/unix"

	"github.com/prefetchfs/prefetchfs/fs/internal/backing"
	"github.com/prefetchfs/prefetchfs/monitor"
)

// Handle is a file that a program has open. Readers share one descriptor on the
// store. Each writer has its own, so that each hears of its own failed writes.
type Handle struct {
	content   *content
	client    monitor.Client
	writer    *backing.File // nil if it is open only for reading
	unflushed atomic.Bool
}

// Node returns the file that h has open.
func (h *Handle) Node() *Node { return h.content.node }

// Open opens the regular file n with the flags of open(2). If it finds that the
// permissions have changed behind the mount, ESTALE has the kernel check them again.
func (n *Node) Open(flags int, client monitor.Client) (*Handle, error) {
	c, err := n.ensureContent()
	if err != nil {
		return nil, err
	}
	acl, aclKnown := n.cachedXattr(accessACL)
	h := &Handle{content: c, client: client}
	waited, err := h.attachFresh(flags)
	if err != nil {
		return nil, err
	}
	c.syncPages()
	if n.takeAccessChange() || aclKnown && !n.hasACL(acl) {
		h.detach()
		return nil, unix.ESTALE
	}
	h.announce(waited)
	return h, nil
}

func (n *Node) takeAccessChange() (changed bool) {
	n.mu.Lock()
	defer n.mu.Unlock()
	changed, n.accessChanged = n.accessChanged, false
	return changed
}

func (n *Node) hasACL(acl []byte) bool {
	present, err := n.loadXattr(accessACL)
	return err == nil && bytes.Equal(present, acl)
}

// attachFresh is attach to the file as it now is, so far as that can be known for free.
func (h *Handle) attachFresh(flags int) (waited bool, err error) {
	n := h.Node()
	expired := !n.is((*knowledge).fresh)
	if err := n.checkUnless((*knowledge).fresh); err != nil {
		return true, err
	}
	if waited, err = h.attach(flags); err != nil || !n.changedInPlainSight() {
		return waited || expired, err
	}
	h.detach()
	h.writer = nil
	n.closeIdleReader()
	if err = n.check(); err == nil {
		_, err = h.attach(flags)
	}
	return true, err
}

// changedInPlainSight reports whether the store's own cache, which is free to
// ask, already shows that the file is not what we know, or the share is another.
func (n *Node) changedInPlainSight() bool {
	file := n.heldFile()
	if file == nil {
		return false
	}
	defer file.Release()
	if n.remounted(file) {
		return true
	}
	attr, err := file.Stat(backing.Cached)
	return err == nil && n.is(func(k *knowledge) bool { return k.own == ownNothing && k.differs(attr, now()) && !n.stillGrowing(attr) })
}

// attach gets h a descriptor, and counts it among the file's handles.
func (h *Handle) attach(flags int) (waited bool, err error) {
	c := h.content
	var file *backing.File
	switch {
	case flags&unix.O_ACCMODE == unix.O_RDONLY:
		if h.attachDeferred() {
			return false, nil
		}
		file, waited, err = c.acquireReader()
	case h.adoptIdleWriter():
		return false, nil
	default:
		file, err = c.node.openWriter(flags)
		h.writer, waited = file, true
	}
	if err != nil {
		return waited, err
	}
	h.join(file)
	return waited, nil
}

// join takes over the caller's reference to file.
func (h *Handle) join(file *backing.File) {
	c := h.content
	c.node.mu.Lock()
	c.handles = append(c.handles, h)
	c.updateIdle()
	c.node.mu.Unlock()
	c.share(file)
	if file != h.writer {
		file.Release()
	}
}

// adoptIdleWriter reuses a descriptor that was opened for writing but only read.
func (h *Handle) adoptIdleWriter() bool {
	c := h.content
	c.node.mu.Lock()
	defer c.node.mu.Unlock()
	if len(c.handles) > 0 || c.reader == nil || !c.reader.Writable() {
		return false
	}
	h.writer = c.reader.Retain()
	c.handles = append(c.handles, h)
	c.updateIdle()
	return true
}

// openWriter leaves out O_SYNC, for which the kernel sends fsyncs, and O_DIRECT,
// whose rules of alignment our buffers do not meet.
func (n *Node) openWriter(flags int) (*backing.File, error) {
	file, err := n.open(flags & unix.O_ACCMODE)
	if err == unix.EPERM && flags&unix.O_APPEND != 0 { // an append-only file
		return n.open(flags & (unix.O_ACCMODE | unix.O_APPEND))
	}
	return file, err
}

func (h *Handle) announce(waited bool) {
	h.content.noteActivity(now())
	h.content.file.Opened(h.client, waited)
}

// Create makes and opens a file in the directory n. With no name, it is O_TMPFILE.
func (n *Node) Create(by backing.Creator, name string, flags int, mode uint32, client monitor.Client) (Found, *Handle, error) {
	t, l := n.tree, link{n, name}
	var file *backing.File
	err := n.use(func(dir *backing.File) (err error) {
		file, err = t.withDescriptors(func() (*backing.File, error) {
			return dir.Create(by, name, flags&(unix.O_ACCMODE|unix.O_EXCL), mode)
		})
		return err
	})
	if err != nil {
		return Found{}, nil, t.failed(err, l)
	}
	n.touch(ownData)
	if !n.isLocal() {
		// The kernel wants the directory's attributes before its next use. Get them while the file is written.
		go n.Stat() //nolint:errcheck // the kernel's own request will meet the error
	}
	found, h, err := t.openCreated(l, file, client)
	if err != nil {
		file.Release()
		return Found{}, nil, t.failed(err, l)
	}
	return found, h, nil
}

func (t *Tree) openCreated(l link, file *backing.File, client monitor.Client) (Found, *Handle, error) {
	started := now()
	attr, err := file.Stat(backing.Usual)
	if err != nil {
		return Found{}, nil, err
	}
	found := t.created(l, attr, started)
	c, err := found.Node.ensureContent()
	if err != nil {
		return Found{}, nil, err
	}
	found.Node.cacheXattr(capability, nil)
	h := &Handle{content: c, client: client}
	if file.Writable() {
		h.writer = file
	}
	h.join(file)
	h.announce(true)
	return found, h, nil
}

// Close ends the use of h.
func (h *Handle) Close() {
	h.content.file.Closed(h.client)
	h.detach()
}

// detach keeps the reader for a later open, unless the store may be waiting for
// it to close: to upload what was written, or to free a file with no name.
func (h *Handle) detach() {
	c, n := h.content, h.Node()
	nameless := n.Path() == ""
	c.closeReaderIf(func() bool {
		c.handles = slices.DeleteFunc(c.handles, func(other *Handle) bool { return other == h })
		if len(c.handles) > 0 {
			return false
		}
		c.handles, c.mapped = nil, false
		c.unwatch()
		return nameless || c.readerWrote
	})
	if h.writer != nil {
		h.writer.Release()
	}
	n.tree.idle.trim()
}

// Reopen returns a new descriptor of the file, which the caller releases.
func (h *Handle) Reopen(flags int) (*backing.File, error) { return h.Node().open(flags) }

// Writable reports whether h was opened for writing.
func (h *Handle) Writable() bool { return h.writer != nil }

// Duplicate is Reopen with the access of h. If the file's mode has come to
// forbid that, a writer shares its own descriptor.
func (h *Handle) Duplicate() (*backing.File, error) {
	if h.writer == nil {
		return h.Reopen(unix.O_RDONLY)
	}
	if !h.writer.Readable() {
		if file, err := h.Reopen(unix.O_WRONLY); err == nil {
			return file, nil
		}
	}
	return h.writer.Retain(), nil
}
