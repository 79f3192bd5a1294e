package fs

import (
	"slices"
	"sync"
	"unsafe"

	"github.com/hanwen/go-fuse/v2/fuse"

	"github.com/prefetchfs/prefetchfs/fs/internal/backing"
	"github.com/prefetchfs/prefetchfs/fs/internal/tree"
	"github.com/prefetchfs/prefetchfs/monitor"
)

// maxWithAttributes is how many entries of a directory are listed with their
// attributes. Further ones would push the first out of memory before their use.
const maxWithAttributes = 16384

// openDir is a directory as it was when a program began to read it. Offsets
// count entries, so changes made meanwhile neither repeat nor skip any.
type openDir struct {
	node *tree.Node

	mu      sync.Mutex
	entries []backing.Entry
}

func (f *fileSystem) OpenDir(_ <-chan struct{}, in *fuse.OpenIn, out *fuse.OpenOut) fuse.Status {
	return f.onNode(in.NodeId, func(n *tree.Node) error {
		out.Fh = f.dirs.add(&openDir{node: n})
		return nil
	})
}

func (f *fileSystem) ReleaseDir(in *fuse.ReleaseIn) { f.dirs.remove(in.Fh) }

func (f *fileSystem) FsyncDir(_ <-chan struct{}, in *fuse.FsyncIn) fuse.Status {
	return f.onNode(in.NodeId, func(n *tree.Node) error { return n.SyncDir(isDataSync(in)) })
}

// entriesFrom returns the entries from the request's offset on.
func (f *fileSystem) entriesFrom(in *fuse.ReadIn) ([]backing.Entry, error) {
	d := f.dirs.get(in.Fh)
	d.mu.Lock()
	defer d.mu.Unlock()
	if in.Offset == 0 || d.entries == nil {
		entries, waited, err := d.node.List()
		if err != nil {
			return nil, err
		}
		d.node.Listed()
		d.entries = withoutControlDir(in.NodeId, entries)
		defer f.note(monitor.List, d.node.Path(), &in.Caller, waited)
	}
	return d.entries[min(in.Offset, uint64(len(d.entries))):], nil
}

func withoutControlDir(dir uint64, entries []backing.Entry) []backing.Entry {
	hidden := func(e backing.Entry) bool { return isControlDir(dir, e.Name) }
	if dir == tree.RootID && slices.ContainsFunc(entries, hidden) {
		return slices.DeleteFunc(slices.Clone(entries), hidden)
	}
	return entries
}

func (f *fileSystem) ReadDir(_ <-chan struct{}, in *fuse.ReadIn, out *fuse.DirEntryList) fuse.Status {
	entries, err := f.entriesFrom(in)
	for _, e := range entries {
		if !out.AddDirEntry(dirEntry(e)) {
			break
		}
	}
	return f.status(err)
}

func (f *fileSystem) ReadDirPlus(_ <-chan struct{}, in *fuse.ReadIn, out *fuse.DirEntryList) fuse.Status {
	entries, err := f.entriesFrom(in)
	entries = fitting(entries, int(in.Size))
	var found []tree.Found
	if in.Offset < maxWithAttributes {
		found = f.dirs.get(in.Fh).node.LookUpAll(entries)
	}
	for i, e := range entries {
		known := i < len(found) && found[i].Node != nil
		if known {
			e.ID = found[i].ID
		}
		entry := out.AddDirLookupEntry(dirEntry(e))
		if entry == nil {
			break
		} else if known {
			_ = fillEntry(entry, &found[i]) // an entry without attributes is looked up later
		}
	}
	return f.status(err)
}

// fitting returns the first entries, as many as a reply with attributes can hold.
func fitting(entries []backing.Entry, room int) []backing.Entry {
	const direntHeader, alignment = 24, 8
	for i, e := range entries {
		room -= int(unsafe.Sizeof(fuse.EntryOut{})) + direntHeader + (len(e.Name)+alignment-1)&^(alignment-1)
		if room < 0 {
			return entries[:i]
		}
	}
	return entries
}

func dirEntry(e backing.Entry) fuse.DirEntry {
	return fuse.DirEntry{Name: e.Name, Ino: e.Number(), Mode: e.Type}
}
