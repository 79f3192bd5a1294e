package slowstore

import (
	"syscall"
	"time"

	"github.com/hanwen/go-fuse/v2/fuse"
)

const noSpace = fuse.Status(syscall.ENOSPC)

type cancel = <-chan struct{}

// share sends the operations of a loopback filesystem over a link.
type share struct {
	fuse.RawFileSystem
	link     *link
	timeStep time.Duration
}

func (s *share) ask(operation func() fuse.Status) fuse.Status {
	return s.link.call(metadata, 0, operation)
}

// askAttr is ask for an operation that fills attr.
func (s *share) askAttr(attr *fuse.Attr, operation func() fuse.Status) fuse.Status {
	status := s.ask(operation)
	if status.Ok() && s.timeStep > 0 {
		atime := attr.AccessTime().Truncate(s.timeStep)
		mtime := attr.ModTime().Truncate(s.timeStep)
		ctime := attr.ChangeTime().Truncate(s.timeStep)
		attr.SetTimes(&atime, &mtime, &ctime)
	}
	return status
}

func (s *share) Read(c cancel, in *fuse.ReadIn, buf []byte) (fuse.ReadResult, fuse.Status) {
	if status := s.link.admit(reading); !status.Ok() {
		s.link.roundTrip(0)
		return nil, status
	}
	result, status := s.RawFileSystem.Read(c, in, buf)
	if !status.Ok() {
		return nil, status
	}
	data, status := result.Bytes(buf)
	result.Done()
	s.link.noteRead(in.NodeId, int64(in.Offset), len(data))
	s.link.roundTrip(len(data))
	return fuse.ReadResultData(data), status
}

func (s *share) Writev(c cancel, in *fuse.WriteIn, data [][]byte) (n uint32, status fuse.Status) {
	status = s.link.call(writing, int(in.Size), func() fuse.Status {
		n, status = s.RawFileSystem.Writev(c, in, data)
		return status
	})
	return n, status
}

func (s *share) Fallocate(c cancel, in *fuse.FallocateIn) fuse.Status {
	return s.link.call(writing, 0, func() fuse.Status { return s.RawFileSystem.Fallocate(c, in) })
}

func (s *share) CopyFileRange(c cancel, in *fuse.CopyFileRangeIn) (n uint32, status fuse.Status) {
	status = s.link.call(writing, 0, func() fuse.Status {
		n, status = s.RawFileSystem.CopyFileRange(c, in)
		return status
	})
	return n, status
}

// As with NFS, closing costs no round trip.
func (s *share) Flush(c cancel, in *fuse.FlushIn) fuse.Status {
	if status := s.link.admit(closing); !status.Ok() {
		return status
	}
	return s.RawFileSystem.Flush(c, in)
}

func (s *share) Open(c cancel, in *fuse.OpenIn, out *fuse.OpenOut) fuse.Status {
	s.link.add(&s.link.count.Opens)
	in.Flags &^= syscall.O_DIRECT // the alignment rules of the disk below are not the share's
	status := s.ask(func() fuse.Status { return s.RawFileSystem.Open(c, in, out) })
	out.OpenFlags |= fuse.FOPEN_KEEP_CACHE
	return status
}

func (s *share) Create(c cancel, in *fuse.CreateIn, name string, out *fuse.CreateOut) fuse.Status {
	in.Flags &^= syscall.O_DIRECT
	return s.askAttr(&out.Attr, func() fuse.Status { return s.RawFileSystem.Create(c, in, name, out) })
}

func (s *share) Readlink(c cancel, in *fuse.InHeader) (target []byte, status fuse.Status) {
	status = s.ask(func() fuse.Status {
		target, status = s.RawFileSystem.Readlink(c, in)
		return status
	})
	return target, status
}

// The loopback's Statx follows symlinks. Without it the kernel uses GetAttr.
func (s *share) Statx(cancel, *fuse.StatxIn, *fuse.StatxOut) fuse.Status { return fuse.ENOSYS }

func (s *share) Lookup(c cancel, in *fuse.InHeader, name string, out *fuse.EntryOut) fuse.Status {
	return s.askAttr(&out.Attr, func() fuse.Status { return s.RawFileSystem.Lookup(c, in, name, out) })
}

func (s *share) GetAttr(c cancel, in *fuse.GetAttrIn, out *fuse.AttrOut) fuse.Status {
	return s.askAttr(&out.Attr, func() fuse.Status { return s.RawFileSystem.GetAttr(c, in, out) })
}

func (s *share) SetAttr(c cancel, in *fuse.SetAttrIn, out *fuse.AttrOut) fuse.Status {
	return s.askAttr(&out.Attr, func() fuse.Status { return s.RawFileSystem.SetAttr(c, in, out) })
}

func (s *share) Mkdir(c cancel, in *fuse.MkdirIn, name string, out *fuse.EntryOut) fuse.Status {
	return s.askAttr(&out.Attr, func() fuse.Status { return s.RawFileSystem.Mkdir(c, in, name, out) })
}

func (s *share) Mknod(c cancel, in *fuse.MknodIn, name string, out *fuse.EntryOut) fuse.Status {
	return s.askAttr(&out.Attr, func() fuse.Status { return s.RawFileSystem.Mknod(c, in, name, out) })
}

func (s *share) Link(c cancel, in *fuse.LinkIn, name string, out *fuse.EntryOut) fuse.Status {
	return s.askAttr(&out.Attr, func() fuse.Status { return s.RawFileSystem.Link(c, in, name, out) })
}

func (s *share) Symlink(c cancel, in *fuse.InHeader, target, name string, out *fuse.EntryOut) fuse.Status {
	return s.askAttr(&out.Attr, func() fuse.Status { return s.RawFileSystem.Symlink(c, in, target, name, out) })
}

func (s *share) Unlink(c cancel, in *fuse.InHeader, name string) fuse.Status {
	return s.ask(func() fuse.Status { return s.RawFileSystem.Unlink(c, in, name) })
}

func (s *share) Rmdir(c cancel, in *fuse.InHeader, name string) fuse.Status {
	return s.ask(func() fuse.Status { return s.RawFileSystem.Rmdir(c, in, name) })
}

func (s *share) Rename(c cancel, in *fuse.RenameIn, from, to string) fuse.Status {
	return s.ask(func() fuse.Status { return s.RawFileSystem.Rename(c, in, from, to) })
}

func (s *share) Fsync(c cancel, in *fuse.FsyncIn) fuse.Status {
	s.link.add(&s.link.count.Syncs)
	return s.ask(func() fuse.Status { return s.RawFileSystem.Fsync(c, in) })
}

func (s *share) FsyncDir(c cancel, in *fuse.FsyncIn) fuse.Status {
	s.link.add(&s.link.count.Syncs)
	return s.ask(func() fuse.Status { return s.RawFileSystem.FsyncDir(c, in) })
}

func (s *share) ReadDir(c cancel, in *fuse.ReadIn, out *fuse.DirEntryList) fuse.Status {
	return s.ask(func() fuse.Status { return s.RawFileSystem.ReadDir(c, in, out) })
}

func (s *share) ReadDirPlus(c cancel, in *fuse.ReadIn, out *fuse.DirEntryList) fuse.Status {
	return s.ask(func() fuse.Status { return s.RawFileSystem.ReadDirPlus(c, in, out) })
}

func (s *share) StatFs(c cancel, in *fuse.InHeader, out *fuse.StatfsOut) fuse.Status {
	return s.ask(func() fuse.Status { return s.RawFileSystem.StatFs(c, in, out) })
}
