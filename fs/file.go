package fs

import (
	"github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"

	"github.com/prefetchfs/prefetchfs/fs/internal/backing"
	"github.com/prefetchfs/prefetchfs/fs/internal/tree"
	"github.com/prefetchfs/prefetchfs/monitor"
	"github.com/prefetchfs/prefetchfs/prefetch"
)

func (f *fileSystem) Open(_ <-chan struct{}, in *fuse.OpenIn, out *fuse.OpenOut) fuse.Status {
	return f.onNode(in.NodeId, func(n *tree.Node) error {
		h, err := n.Open(int(in.Flags), f.client(&in.Caller))
		if err == nil {
			f.fillOpen(out, h)
		}
		if in.Flags&fuse.FMODE_EXEC != 0 {
			f.clients.Forget(in.Pid)
		}
		return err
	})
}

func (f *fileSystem) fillOpen(out *fuse.OpenOut, h *tree.Handle) {
	out.Fh, out.OpenFlags = f.files.add(h), fuse.FOPEN_KEEP_CACHE
	if f.localLocks && !h.Writable() {
		out.OpenFlags |= fuse.FOPEN_NOFLUSH
	}
}

func (f *fileSystem) Create(_ <-chan struct{}, in *fuse.CreateIn, name string, out *fuse.CreateOut) fuse.Status {
	return f.onNode(in.NodeId, func(dir *tree.Node) error {
		found, h, err := dir.Create(creator(&in.Caller, in.Umask), name, int(in.Flags), in.Mode&^unix.S_IFMT, f.client(&in.Caller))
		if err == unix.EEXIST && in.Flags&unix.O_EXCL == 0 {
			// It appeared behind the mount. The kernel must look it up, and check the caller's right to it.
			return unix.ESTALE
		} else if err != nil {
			return err
		}
		if err := fillEntry(&out.EntryOut, &found); err != nil {
			h.Close()
			return err
		}
		f.fillOpen(&out.OpenOut, h)
		return nil
	})
}

func (f *fileSystem) Tmpfile(cancel <-chan struct{}, in *fuse.CreateIn, out *fuse.CreateOut) fuse.Status {
	return f.Create(cancel, in, "", out)
}

func (f *fileSystem) Read(_ <-chan struct{}, in *fuse.ReadIn, buffer []byte) (fuse.ReadResult, fuse.Status) {
	h := f.files.get(in.Fh)
	if file, r := h.ReadDirect(monitor.Span(int64(in.Offset), int64(in.Size))); file != nil {
		return &directResult{fuse.ReadResultFd(file.Descriptor(), r.Start, int(r.Len())), file, r}, fuse.OK
	}
	reply, err := h.Read(buffer[:in.Size], int64(in.Offset))
	if err != nil {
		return nil, f.status(err)
	}
	if reply.Len() == 0 { // go-fuse would never call Done
		reply.Release()
		return endOfFile, fuse.OK
	}
	return readResult{reply}, fuse.OK
}

var endOfFile = fuse.ReadResultData(nil)

// readResult has go-fuse send the pool's own memory. As a lone pointer, it
// becomes an interface value without an allocation.
type readResult struct{ reply *prefetch.Reply }

func (r readResult) Size() int                       { return r.reply.Len() }
func (r readResult) Done()                           { r.reply.Release() }
func (r readResult) Slices() ([][]byte, fuse.Status) { return r.reply.Slices(), fuse.OK }

func (r readResult) Bytes(buffer []byte) ([]byte, fuse.Status) {
	return fuse.ReadResultVector(r.reply.Slices()).Bytes(buffer)
}

// directResult has go-fuse splice from the store's descriptor, or read it if that fails.
type directResult struct {
	fuse.ReadResult
	file *backing.File
	span monitor.Range
}

func (r *directResult) Done() { r.file.Release() }

func (r *directResult) Seekable() (fd uintptr, offset int64, size int) {
	return r.file.Descriptor(), r.span.Start, r.Size()
}

func (f *fileSystem) Write(_ <-chan struct{}, in *fuse.WriteIn, data []byte) (uint32, fuse.Status) {
	mode := tree.InPlace
	if in.WriteFlags&fuse.WRITE_CACHE != 0 {
		mode = tree.Mapped
	} else if in.Flags&unix.O_APPEND != 0 {
		mode = tree.Appending
	}
	h := f.files.get(in.Fh)
	if in.WriteFlags&fuse.WRITE_KILL_SUIDGID != 0 {
		if err := h.ClearSetID(); err != nil {
			return 0, f.status(err)
		}
	}
	written, err := h.Write(data, int64(in.Offset), mode)
	return uint32(written), f.status(err)
}

func (f *fileSystem) Fallocate(_ <-chan struct{}, in *fuse.FallocateIn) fuse.Status {
	return f.status(f.files.get(in.Fh).Allocate(in.Mode, int64(in.Offset), int64(in.Length)))
}

func (f *fileSystem) CopyFileRange(_ <-chan struct{}, in *fuse.CopyFileRangeIn) (uint32, fuse.Status) {
	if isControl(in.NodeId) {
		return 0, fuse.EINVAL // the caller then reads: the kernel's own copy would stop at a size of 0
	}
	copied, err := f.files.get(in.FhOut).CopyFrom(f.files.get(in.FhIn), int64(in.OffIn), int64(in.OffOut), in.Len)
	return uint32(copied), f.status(err)
}

func (f *fileSystem) Lseek(_ <-chan struct{}, in *fuse.LseekIn, out *fuse.LseekOut) fuse.Status {
	if isControl(in.NodeId) {
		return fuse.EINVAL
	}
	offset, err := f.files.get(in.Fh).SeekTo(int64(in.Offset), int(in.Whence))
	out.Offset = uint64(offset)
	return f.status(err)
}

func (f *fileSystem) Fsync(_ <-chan struct{}, in *fuse.FsyncIn) fuse.Status {
	if isControl(in.NodeId) {
		return fuse.OK
	}
	return f.status(f.files.get(in.Fh).Sync(isDataSync(in)))
}

func isDataSync(in *fuse.FsyncIn) bool { return in.FsyncFlags&1 != 0 }

func (f *fileSystem) Flush(_ <-chan struct{}, in *fuse.FlushIn) fuse.Status {
	if isControl(in.NodeId) {
		return fuse.OK
	}
	h := f.files.get(in.Fh)
	defer f.locks.Flush(h, in.LockOwner)
	return f.status(h.Flush())
}

func (f *fileSystem) Release(_ <-chan struct{}, in *fuse.ReleaseIn) {
	h := f.files.remove(in.Fh)
	f.locks.Release(h)
	h.Close()
}

// Ioctl forwards nothing: it would run with the daemon's rights, and could change data unseen.
func (f *fileSystem) Ioctl(<-chan struct{}, *fuse.IoctlIn, []byte, *fuse.IoctlOut, []byte) fuse.Status {
	return fuse.Status(unix.ENOTTY)
}
