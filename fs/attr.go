package fs

import (
	"bytes"
	"syscall"

	"github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"

	"github.com/prefetchfs/prefetchfs/fs/internal/tree"
	"github.com/prefetchfs/prefetchfs/monitor"
)

func (f *fileSystem) GetAttr(_ <-chan struct{}, in *fuse.GetAttrIn, out *fuse.AttrOut) fuse.Status {
	return f.onNode(in.NodeId, func(n *tree.Node) error {
		// The kernel names a handle when a read or a seek needs the size, but not for fstat.
		if in.Flags()&fuse.FUSE_GETATTR_FH != 0 {
			status, err := n.StatSize()
			fillAttrOut(out, &status)
			return err
		}
		status, err := n.Stat()
		fillAttrOut(out, &status)
		if err == nil && status.Type == unix.S_IFREG && (n.Renewed() || status.Waited) {
			f.note(monitor.Stat, n.Path(), &in.Caller, status.Waited)
		}
		return err
	})
}

func (f *fileSystem) note(op monitor.Op, path string, caller *fuse.Caller, waited bool) {
	if path != "" {
		f.engine.Note(op, path, f.client(caller), waited)
	}
}

func (f *fileSystem) SetAttr(_ <-chan struct{}, in *fuse.SetAttrIn, out *fuse.AttrOut) fuse.Status {
	return f.onNode(in.NodeId, func(n *tree.Node) error {
		changes := requestedChanges(in)
		if number, ok := in.GetFh(); ok && changes.Size != tree.Keep {
			changes.Through = f.files.get(number)
		}
		status, err := n.SetAttr(changes)
		fillAttrOut(out, &status)
		return err
	})
}

func requestedChanges(in *fuse.SetAttrIn) tree.Changes {
	c := tree.Changes{UID: orKeep(in.GetUID()), GID: orKeep(in.GetGID()), Mode: orKeep(in.GetMode()), Size: tree.Keep}
	valid := in.Valid
	c.ClearSetID = valid&fuse.FATTR_KILL_SUIDGID != 0
	if size, ok := in.GetSize(); ok {
		c.Size = int64(size)
		if valid&fuse.FATTR_MTIME_NOW != 0 {
			valid &^= fuse.FATTR_MTIME // the truncation sets it, and needs no ownership to
		}
	}
	c.Atime = requestedTime(valid&fuse.FATTR_ATIME != 0, valid&fuse.FATTR_ATIME_NOW != 0, in.Atime, in.Atimensec)
	c.Mtime = requestedTime(valid&fuse.FATTR_MTIME != 0, valid&fuse.FATTR_MTIME_NOW != 0, in.Mtime, in.Mtimensec)
	return c
}

func orKeep(value uint32, set bool) int {
	if !set {
		return tree.Keep
	}
	return int(value)
}

func requestedTime(set, now bool, sec uint64, nsec uint32) unix.Timespec {
	switch {
	case !set:
		return unix.Timespec{Nsec: unix.UTIME_OMIT}
	case now:
		return unix.Timespec{Nsec: unix.UTIME_NOW}
	}
	return unix.Timespec{Sec: int64(sec), Nsec: int64(nsec)}
}

// fillAttrOut gives the kernel what is left of our TTL, so that the two never add up.
func fillAttrOut(out *fuse.AttrOut, status *tree.Status) {
	out.Attr = fuseAttr(status)
	out.SetTimeout(status.TTL)
}

func fuseAttr(a *tree.Status) fuse.Attr {
	return fuse.Attr{
		Ino: a.Number(), Size: uint64(a.Size), Blocks: uint64(a.Blocks),
		Atime: uint64(a.Atime.Sec), Atimensec: a.Atime.Nsec,
		Mtime: uint64(a.Mtime.Sec), Mtimensec: a.Mtime.Nsec,
		Ctime: uint64(a.Ctime.Sec), Ctimensec: a.Ctime.Nsec,
		Mode: a.Mode, Nlink: a.Links, Owner: fuse.Owner{Uid: a.UID, Gid: a.GID}, Rdev: a.Rdev, Blksize: a.BlockSize,
	}
}

func (f *fileSystem) Readlink(_ <-chan struct{}, in *fuse.InHeader) (target []byte, status fuse.Status) {
	status = f.onNode(in.NodeId, func(n *tree.Node) (err error) {
		target, err = n.Readlink()
		return err
	})
	return target, status
}

func (f *fileSystem) StatFs(_ <-chan struct{}, in *fuse.InHeader, out *fuse.StatfsOut) fuse.Status {
	id := in.NodeId
	if isControl(id) {
		id = tree.RootID
	}
	return f.onNode(id, func(n *tree.Node) error {
		usage, err := n.Statfs()
		out.FromStatfsT(&syscall.Statfs_t{
			Blocks: usage.Blocks, Bfree: usage.Bfree, Bavail: usage.Bavail, Files: usage.Files, Ffree: usage.Ffree,
			Bsize: usage.Bsize, Frsize: usage.Frsize, Namelen: usage.Namelen,
		})
		return err
	})
}

func (f *fileSystem) GetXAttr(_ <-chan struct{}, in *fuse.InHeader, name string, value []byte) (uint32, fuse.Status) {
	if isControl(in.NodeId) {
		return 0, fuse.ENODATA
	}
	var size int
	status := f.onNode(in.NodeId, func(n *tree.Node) (err error) {
		size, err = n.GetXattr(name, value)
		return err
	})
	return uint32(max(size, 0)), status
}

func (f *fileSystem) ListXAttr(_ <-chan struct{}, in *fuse.InHeader, names []byte) (uint32, fuse.Status) {
	if isControl(in.NodeId) {
		return 0, fuse.OK
	}
	var size int
	status := f.onNode(in.NodeId, func(n *tree.Node) (err error) {
		size, err = n.ListXattr(names)
		return err
	})
	if status.Ok() && len(names) > 0 && in.Uid != 0 {
		size = len(withoutTrusted(names[:size]))
	}
	return uint32(max(size, 0)), status
}

// withoutTrusted removes, in place, the names that the store lists only because we are root.
func withoutTrusted(names []byte) []byte {
	kept := names[:0]
	for name := range bytes.SplitAfterSeq(names, []byte{0}) {
		if !bytes.HasPrefix(name, []byte("trusted.")) {
			kept = append(kept, name...)
		}
	}
	return kept
}

func (f *fileSystem) SetXAttr(_ <-chan struct{}, in *fuse.SetXAttrIn, name string, value []byte) fuse.Status {
	return f.onNode(in.NodeId, func(n *tree.Node) error {
		return n.SetXattr(name, value, int(in.Flags), in.SetXAttrFlags&fuse.SETXATTR_ACL_KILL_SGID != 0)
	})
}

func (f *fileSystem) RemoveXAttr(_ <-chan struct{}, in *fuse.InHeader, name string) fuse.Status {
	return f.onNode(in.NodeId, func(n *tree.Node) error { return n.RemoveXattr(name) })
}
