package fs

import (
	"math"
	"os"
	"slices"
	"time"

	"github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"

	"github.com/prefetchfs/prefetchfs/fs/internal/tree"
)

// ControlDir is the folder of control files. It opens by name at the root of a
// mount but is never listed.
const ControlDir = ".prefetchfs"

const (
	controlDirID   = tree.RootID + 1
	firstControlID = controlDirID + 1
	controlTTL     = 24 * time.Hour
)

// ControlFile is a file in ControlDir.
type ControlFile struct {
	Name      string
	OwnerOnly bool
	Render    func() []byte // called once for each open
}

// controlFS adds ControlDir to a file system. It never touches the store.
type controlFS struct {
	fuse.RawFileSystem
	files     []ControlFile
	snapshots handleTable[[]byte]
	mounted   time.Time
}

func newControlFS(rest fuse.RawFileSystem, files []ControlFile) *controlFS {
	return &controlFS{RawFileSystem: rest, files: files, mounted: time.Now()}
}

func isControl(id uint64) bool { return id >= controlDirID && id < tree.FirstID }

func isControlDir(parent uint64, name string) bool {
	return parent == tree.RootID && name == ControlDir
}

func (c *controlFS) attr(id uint64) fuse.Attr {
	attr := fuse.Attr{
		Ino: math.MaxInt64 - id, Mode: unix.S_IFREG | 0o444, Nlink: 1,
		Owner: fuse.Owner{Uid: uint32(os.Geteuid()), Gid: uint32(os.Getegid())},
	}
	attr.SetTimes(&c.mounted, &c.mounted, &c.mounted)
	if id == controlDirID {
		attr.Mode, attr.Nlink = unix.S_IFDIR|0o555, 2
	} else if c.files[id-firstControlID].OwnerOnly {
		attr.Mode = unix.S_IFREG | 0o400
	}
	return attr
}

func (c *controlFS) Lookup(cancel <-chan struct{}, in *fuse.InHeader, name string, out *fuse.EntryOut) fuse.Status {
	switch {
	case isControlDir(in.NodeId, name):
		out.NodeId = controlDirID
	case in.NodeId == controlDirID:
		i := slices.IndexFunc(c.files, func(file ControlFile) bool { return file.Name == name })
		if i < 0 {
			return fuse.ENOENT
		}
		out.NodeId = firstControlID + uint64(i)
	default:
		return c.RawFileSystem.Lookup(cancel, in, name, out)
	}
	out.Attr = c.attr(out.NodeId)
	out.SetEntryTimeout(controlTTL)
	out.SetAttrTimeout(controlTTL)
	return fuse.OK
}

func (c *controlFS) GetAttr(cancel <-chan struct{}, in *fuse.GetAttrIn, out *fuse.AttrOut) fuse.Status {
	if !isControl(in.NodeId) {
		return c.RawFileSystem.GetAttr(cancel, in, out)
	}
	out.Attr = c.attr(in.NodeId)
	out.SetTimeout(controlTTL)
	return fuse.OK
}

func (c *controlFS) Open(cancel <-chan struct{}, in *fuse.OpenIn, out *fuse.OpenOut) fuse.Status {
	if !isControl(in.NodeId) {
		return c.RawFileSystem.Open(cancel, in, out)
	}
	if in.Flags&unix.O_ACCMODE != unix.O_RDONLY {
		return fuse.EACCES
	}
	snapshot := c.files[in.NodeId-firstControlID].Render()
	out.Fh, out.OpenFlags = c.snapshots.add(&snapshot), fuse.FOPEN_DIRECT_IO // reads then ignore the size
	return fuse.OK
}

func (c *controlFS) Read(cancel <-chan struct{}, in *fuse.ReadIn, buffer []byte) (fuse.ReadResult, fuse.Status) {
	if !isControl(in.NodeId) {
		return c.RawFileSystem.Read(cancel, in, buffer)
	}
	rest := *c.snapshots.get(in.Fh)
	rest = rest[min(in.Offset, uint64(len(rest))):]
	return fuse.ReadResultData(rest[:min(len(rest), int(in.Size))]), fuse.OK
}

func (c *controlFS) Release(cancel <-chan struct{}, in *fuse.ReleaseIn) {
	if isControl(in.NodeId) {
		c.snapshots.remove(in.Fh)
	} else {
		c.RawFileSystem.Release(cancel, in)
	}
}

func (c *controlFS) OpenDir(cancel <-chan struct{}, in *fuse.OpenIn, out *fuse.OpenOut) fuse.Status {
	if isControl(in.NodeId) {
		return fuse.OK
	}
	return c.RawFileSystem.OpenDir(cancel, in, out)
}

func (c *controlFS) ReleaseDir(in *fuse.ReleaseIn) {
	if !isControl(in.NodeId) {
		c.RawFileSystem.ReleaseDir(in)
	}
}

func (c *controlFS) ReadDir(cancel <-chan struct{}, in *fuse.ReadIn, out *fuse.DirEntryList) fuse.Status {
	if !isControl(in.NodeId) {
		return c.RawFileSystem.ReadDir(cancel, in, out)
	}
	return c.list(in.Offset, out.AddDirEntry)
}

func (c *controlFS) ReadDirPlus(cancel <-chan struct{}, in *fuse.ReadIn, out *fuse.DirEntryList) fuse.Status {
	if !isControl(in.NodeId) {
		return c.RawFileSystem.ReadDirPlus(cancel, in, out)
	}
	return c.list(in.Offset, func(e fuse.DirEntry) bool { return out.AddDirLookupEntry(e) != nil })
}

func (c *controlFS) list(from uint64, add func(fuse.DirEntry) bool) fuse.Status {
	for i := from; i < uint64(len(c.files)); i++ {
		attr := c.attr(firstControlID + i)
		if !add(fuse.DirEntry{Name: c.files[i].Name, Ino: attr.Ino, Mode: attr.Mode}) {
			break
		}
	}
	return fuse.OK
}
