package prefetch

import (
	"github.com/prefetchfs/prefetchfs/monitor"
	"github.com/prefetchfs/prefetchfs/pool"
)

// A tier is a cache between the pool and the store. It serves only settled
// versions, so it needs no invalidation, and its failures cost only speed.
type tier interface {
	// read fills the buffers with all of the extent, or reports false within a short time.
	read(e extent, buffers [][]byte, demand bool) bool
	// missed follows each read that reported false, once the extent has come
	// from elsewhere or has failed to. It never blocks.
	missed(e extent)
}

// An extent is part of one version of a file.
type extent struct {
	file    *File
	version *Version
	span    monitor.Range
}

// borrow leases r, if the pool holds all of it and it is still of the extent's version.
func (e extent) borrow(r monitor.Range, lease *pool.Lease) bool {
	if !e.file.cache.Borrow(r, lease) {
		return false
	}
	if now := e.file.version.Load(); now == nil || *now != *e.version {
		lease.Release()
		return false
	}
	return true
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
	e, buffers := extent{f, f.version.Load(), fill.Range()}, fill.Buffers()
	if e.version != nil {
		for _, t := range f.engine.tiers {
			if t.read(e, buffers, demand) {
				fill.Finish(e.span.Len())
				return nil
			}
			defer t.missed(e)
		}
	}
	n, err := e.readShared(buffers, demand)
	fill.Finish(n)
	return err
}
