package fs

import (
	"math"

	"github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"

	"github.com/prefetchfs/prefetchfs/fs/internal/locks"
	"github.com/prefetchfs/prefetchfs/monitor"
)

func (f *fileSystem) GetLk(_ <-chan struct{}, in *fuse.LkIn, out *fuse.LkOut) fuse.Status {
	if isControl(in.NodeId) {
		return fuse.Status(unix.ENOLCK)
	}
	found, err := f.locks.Conflict(f.files.get(in.Fh), lockOwner(in), requestedLock(in))
	out.Lk = fuse.FileLock{Typ: uint32(found.Type), Start: uint64(found.Range.Start), End: math.MaxInt64, Pid: found.PID}
	if found.Type != unix.F_UNLCK && found.Range.End != math.MaxInt64 {
		out.Lk.End = uint64(found.Range.End - 1)
	}
	return f.status(err)
}

func (f *fileSystem) SetLk(_ <-chan struct{}, in *fuse.LkIn) fuse.Status { return f.SetLkw(nil, in) }

func (f *fileSystem) SetLkw(cancel <-chan struct{}, in *fuse.LkIn) fuse.Status {
	if isControl(in.NodeId) {
		return fuse.Status(unix.ENOLCK)
	}
	return f.status(f.locks.Set(f.files.get(in.Fh), lockOwner(in), requestedLock(in), cancel))
}

func lockOwner(in *fuse.LkIn) locks.Owner {
	return locks.Owner{ID: in.Owner, Flock: in.LkFlags&fuse.LK_FLOCK != 0}
}

func requestedLock(in *fuse.LkIn) locks.Lock {
	r := monitor.Range{Start: int64(in.Lk.Start), End: int64(min(in.Lk.End+1, math.MaxInt64))}
	return locks.Lock{Type: int16(in.Lk.Typ), Range: r, PID: in.Lk.Pid}
}
