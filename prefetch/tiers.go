package prefetch

import (
	"github.com/prefetchfs/prefetchfs/monitor"
	"github.com/prefetchfs/prefetchfs/pool"
)

// A revision is a settled version, with a path that the file had at that
// version. Under a later name, it could be taken for another file's.
type revision struct {
	Version
	path string
}

// An extent is part of one version of a file. The tiers serve only settled
// versions, so they need no invalidation; for any other, version is nil.
type extent struct {
	file    *File
	version *revision
	span    monitor.Range
}

// fetch completes a fill from the nearest tier that has it, or else from the store.
func (f *File) fetch(fill *pool.Fill, demand bool) error {
	if fill = f.engine.disk.serve(f, fill); fill == nil {
		return nil
	}
	err := f.fetchFar(fill, demand)
	if err == nil {
		f.engine.disk.fetched(f, fill.Range())
	}
	return err
}

// fetchFar is fetch for what this host does not have.
func (f *File) fetchFar(fill *pool.Fill, demand bool) error {
	n, err := extent{f, f.version.Load(), fill.Range()}.readShared(fill.Buffers(), demand)
	fill.Finish(n)
	return err
}
