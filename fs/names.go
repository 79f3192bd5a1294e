package fs

import (
	"path"

	"github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"

	"github.com/prefetchfs/prefetchfs/fs/internal/backing"
	"github.com/prefetchfs/prefetchfs/fs/internal/tree"
	"github.com/prefetchfs/prefetchfs/monitor"
)

func (f *fileSystem) Lookup(_ <-chan struct{}, in *fuse.InHeader, name string, out *fuse.EntryOut) fuse.Status {
	return f.onNode(in.NodeId, func(dir *tree.Node) error {
		found, err := dir.Lookup(name)
		if err == nil {
			err = fillEntry(out, &found)
		}
		if err == unix.ESTALE { // it was removed or replaced as we looked
			if found, err = dir.Lookup(name); err == nil {
				err = fillEntry(out, &found)
			}
		}
		if parent := dir.Path(); err == nil && parent != "" {
			f.note(monitor.Stat, path.Join(parent, name), &in.Caller, found.Waited)
		}
		return err
	})
}

// fillEntry hands the kernel a reference to a node. That a name is missing is
// for us alone to cache, since taking a lock must be able to undo it.
func fillEntry(out *fuse.EntryOut, found *tree.Found) error {
	if found.Node == nil {
		return nil
	} else if !found.Node.Remember() {
		return unix.ESTALE
	}
	out.NodeId, out.Attr = found.Node.ID(), fuseAttr(&found.Status)
	out.SetAttrTimeout(found.TTL)
	out.SetEntryTimeout(found.NameTTL)
	return nil
}

func (f *fileSystem) Forget(id, count uint64) { f.tree.Forget(id, count) }

func creator(caller *fuse.Caller, umask uint32) backing.Creator {
	return backing.Creator{UID: caller.Uid, GID: caller.Gid, PID: caller.Pid, Umask: umask}
}

func (f *fileSystem) make(parent uint64, name string, out *fuse.EntryOut, create func(dir *backing.File) error) fuse.Status {
	return f.onNode(parent, func(dir *tree.Node) error {
		found, err := dir.Make(name, create)
		if err != nil {
			return err
		}
		return fillEntry(out, &found)
	})
}

func (f *fileSystem) Mkdir(_ <-chan struct{}, in *fuse.MkdirIn, name string, out *fuse.EntryOut) fuse.Status {
	return f.make(in.NodeId, name, out, func(dir *backing.File) error {
		return dir.Mkdir(creator(&in.Caller, in.Umask), name, in.Mode)
	})
}

func (f *fileSystem) Mknod(_ <-chan struct{}, in *fuse.MknodIn, name string, out *fuse.EntryOut) fuse.Status {
	return f.make(in.NodeId, name, out, func(dir *backing.File) error {
		return dir.Mknod(creator(&in.Caller, in.Umask), name, in.Mode, in.Rdev)
	})
}

func (f *fileSystem) Symlink(_ <-chan struct{}, in *fuse.InHeader, target, name string, out *fuse.EntryOut) fuse.Status {
	return f.make(in.NodeId, name, out, func(dir *backing.File) error {
		return dir.Symlink(creator(&in.Caller, 0), name, target)
	})
}

func (f *fileSystem) Link(_ <-chan struct{}, in *fuse.LinkIn, name string, out *fuse.EntryOut) fuse.Status {
	return f.onNodes(in.NodeId, in.Oldnodeid, func(dir, target *tree.Node) error {
		found, err := dir.Link(name, target)
		if err != nil {
			return err
		}
		return fillEntry(out, &found)
	})
}

func (f *fileSystem) Unlink(_ <-chan struct{}, in *fuse.InHeader, name string) fuse.Status {
	return f.onNode(in.NodeId, func(dir *tree.Node) error { return dir.Remove(name, 0) })
}

func (f *fileSystem) Rmdir(_ <-chan struct{}, in *fuse.InHeader, name string) fuse.Status {
	if isControlDir(in.NodeId, name) {
		return fuse.EPERM
	}
	return f.onNode(in.NodeId, func(dir *tree.Node) error { return dir.Remove(name, unix.AT_REMOVEDIR) })
}

func (f *fileSystem) Rename(_ <-chan struct{}, in *fuse.RenameIn, name, newName string) fuse.Status {
	if isControlDir(in.NodeId, name) || isControlDir(in.Newdir, newName) {
		return fuse.EPERM
	}
	return f.onNodes(in.NodeId, in.Newdir, func(from, to *tree.Node) error {
		return from.Rename(name, to, newName, uint(in.Flags))
	})
}

func (f *fileSystem) onNodes(firstID, secondID uint64, op func(first, second *tree.Node) error) fuse.Status {
	var first *tree.Node
	if status := f.onNode(firstID, func(n *tree.Node) error { first = n; return nil }); !status.Ok() {
		return status
	}
	return f.onNode(secondID, func(second *tree.Node) error { return op(first, second) })
}
