package prefetch

import (
	"maps"
	"slices"
	"sync"

	"github.com/prefetchfs/prefetchfs/monitor"
)

// The registry finds the File that a prediction names. When a path has come to
// name another inode, the latest wins.
type registry struct {
	mu   sync.RWMutex
	byID map[monitor.FileID]*File
}

func (r *registry) find(id monitor.FileID) *File {
	r.mu.RLock()
	defer r.mu.RUnlock()
	return r.byID[id]
}

func (r *registry) all() []*File {
	r.mu.RLock()
	defer r.mu.RUnlock()
	return slices.Collect(maps.Values(r.byID))
}

// name files f under path, in place of its former name.
func (r *registry) name(f *File, path string) {
	if old := f.name.Load(); old != nil && old.Path == path && r.find(old.ID) == f {
		return
	}
	name := monitor.FileAt(path, monitor.UnknownSize)
	r.mu.Lock()
	defer r.mu.Unlock()
	if f.released {
		return
	}
	r.removeLocked(f)
	if r.byID == nil {
		r.byID = map[monitor.FileID]*File{}
	}
	f.name.Store(&name)
	f.reserveFor(path)
	r.byID[name.ID] = f
}

func (r *registry) release(f *File) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.removeLocked(f)
	f.released = true
}

func (r *registry) removeLocked(f *File) {
	if name := f.name.Load(); name != nil && r.byID[name.ID] == f {
		delete(r.byID, name.ID)
	}
}
