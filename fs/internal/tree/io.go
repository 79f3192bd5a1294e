package tree

import (
	"math"

	"golang.org/x/sys/unix"

	"github.com/prefetchfs/prefetchfs/fs/internal/backing"
	"github.com/prefetchfs/prefetchfs/monitor"
	"github.com/prefetchfs/prefetchfs/prefetch"
)

// maxCopy keeps one copy_file_range from holding the file up for long. Callers loop.
const maxCopy = 256 << 20

// Read reads through the engine. While the file is fresh it takes no lock.
func (h *Handle) Read(buffer []byte, offset int64) (*prefetch.Reply, error) {
	c := h.content
	if err := c.prepareRead(); err != nil {
		return nil, err
	}
	c.served.Add(int64(len(buffer)))
	return c.file.Read(h.client, buffer, offset)
}

func (c *content) prepareRead() error {
	at := now()
	if at >= instant(c.expires.Load()) {
		if err := c.node.checkUnless((*knowledge).fresh); err != nil {
			return err
		}
	}
	c.noteActivity(at)
	return nil
}

// WriteMode says where a write comes from.
type WriteMode uint8

// The kinds of write.
const (
	InPlace   WriteMode = iota
	Appending           // at the end of the file, which the kernel believes to be the offset
	Mapped              // a dirty page of a mapping
)

// Write returns once the store has taken the bytes.
func (h *Handle) Write(data []byte, offset int64, mode WriteMode) (written int, err error) {
	c, n := h.content, h.Node()
	landed := offset
	err = h.modify(func() (err error) {
		if mode == Appending {
			written, landed, err = h.writer.Append(data)
		} else {
			written, err = h.writer.WriteAt(data, offset)
		}
		return err
	}, func(err error) {
		c.mapped = c.mapped || mode == Mapped
		switch {
		case err != nil:
			h.failedWrite(monitor.Span(offset, int64(len(data))))
		case landed != offset: // someone behind the mount has moved the end
			n.known.attr.Size = landed + int64(written)
			n.discard(now())
		default:
			n.known.attr.Size = max(n.known.attr.Size, offset+int64(written))
			c.file.Wrote(h.client, data[:written], offset)
		}
	})
	return max(written, 0), err
}

// failedWrite allows for a store that took some of the bytes. It needs Node.mu.
func (h *Handle) failedWrite(r monitor.Range) {
	h.content.file.Invalidate(r)
	h.Node().known.ttl = 0
}

// modify makes a change on the store, and then records it with Node.mu held.
func (h *Handle) modify(change func() error, record func(error)) error {
	if h.writer == nil {
		return unix.EBADF
	}
	c, n := h.content, h.Node()
	defer c.noteActivity(now())
	n.io.Lock()
	defer n.io.Unlock()
	err := change()
	h.unflushed.Store(true)
	n.mu.Lock()
	defer n.mu.Unlock()
	c.readerWrote = c.readerWrote || c.reader == h.writer
	if n.xattrs != nil && n.xattrs.values[capability] != "" {
		n.xattrs = nil // the store has removed it
	}
	record(err)
	n.touchLocked(ownData)
	return err
}

// replaced records that the store has put bytes that we have not seen in r. It needs Node.mu.
func (h *Handle) replaced(r monitor.Range, grows bool) {
	if n := h.Node(); grows && r.End > n.known.attr.Size {
		n.resize(r.End)
	}
	h.content.file.Invalidate(r)
}

// Allocate is fallocate(2), in the modes that FUSE passes on.
func (h *Handle) Allocate(mode uint32, offset, length int64) error {
	const keepsBytes = unix.FALLOC_FL_KEEP_SIZE
	if mode&^(keepsBytes|unix.FALLOC_FL_PUNCH_HOLE|unix.FALLOC_FL_ZERO_RANGE) != 0 {
		return unix.EOPNOTSUPP
	}
	r := monitor.Span(offset, length)
	if mode&^keepsBytes == 0 {
		r.Start = r.End
	}
	return h.modify(func() error { return h.writer.Allocate(mode, offset, length) }, func(err error) {
		if err == nil {
			h.replaced(r, mode&unix.FALLOC_FL_KEEP_SIZE == 0)
		} else if err != unix.EOPNOTSUPP {
			h.failedWrite(r)
		}
	})
}

// CopyFrom is copy_file_range(2).
func (h *Handle) CopyFrom(source *Handle, from, to int64, length uint64) (copied int, err error) {
	length = min(length, maxCopy, uint64(math.MaxInt64-to))
	err = source.content.withReader(func(reader *backing.File) error {
		return h.modify(func() (err error) {
			copied, err = h.writer.CopyFrom(reader, from, to, int(length))
			return err
		}, func(err error) {
			if err != nil {
				h.failedWrite(monitor.Span(to, int64(length)))
			} else if copied > 0 {
				h.replaced(monitor.Span(to, int64(copied)), true)
			}
		})
	})
	return max(copied, 0), err
}

// SeekTo is lseek(2) with SEEK_DATA or SEEK_HOLE.
func (h *Handle) SeekTo(offset int64, whence int) (found int64, err error) {
	n := h.Node()
	if status, fresh := n.cachedStatus(); fresh && status.Blocks*512 >= status.Size { // it has no holes
		return seekInDense(offset, whence, status.Size)
	}
	n.io.Lock() // an append relies on the descriptor's position
	defer n.io.Unlock()
	err = n.use(func(file *backing.File) error {
		found, err = file.SeekTo(offset, whence)
		return err
	})
	return found, err
}

func seekInDense(offset int64, whence int, size int64) (int64, error) {
	switch {
	case offset < 0 || offset >= size:
		return 0, unix.ENXIO
	case whence == unix.SEEK_HOLE:
		return size, nil
	}
	return offset, nil
}

// Sync is fsync(2) or fdatasync(2).
func (h *Handle) Sync(dataOnly bool) error {
	defer h.Node().noteWriteback()
	if h.writer != nil {
		return h.writer.Sync(dataOnly)
	}
	return h.content.withReader(func(reader *backing.File) error { return reader.Sync(dataOnly) })
}

// Flush returns the error that closing the file on the store would.
func (h *Handle) Flush() error {
	if !h.unflushed.Swap(false) {
		return nil
	}
	defer h.Node().noteWriteback()
	return h.writer.Flush()
}

// noteWriteback allows for a store that stamps our writes only as it sends them on.
func (n *Node) noteWriteback() {
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.known.own == ownData {
		n.touchLocked(ownData)
	}
}

// Revalidate returns once every change that the store knows of shows through h.
// It is for one who has just locked r. A lock often stands for the whole file,
// so the mount's first ends any doubt; further locks do if they cover data.
func (h *Handle) Revalidate(r monitor.Range, first bool) error {
	c, n := h.content, h.Node()
	if first {
		n.doubtMissingSiblings()
	}
	n.io.Lock()
	n.mu.Lock()
	// Dropping the pages of a mapping writes them back, which raises the next doubt.
	if n.known.doubtEnds != 0 && (first || r.Start < n.known.attr.Size && !c.mapped) {
		n.known.doubt(now())
	}
	n.mu.Unlock()
	err := n.use(c.checkForLock)
	n.io.Unlock()
	c.syncPages()
	return err
}
