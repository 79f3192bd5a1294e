package prefetch

import (
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"path/filepath"
	"time"

	"github.com/prefetchfs/prefetchfs/monitor"
	"github.com/prefetchfs/prefetchfs/pool"
	"github.com/prefetchfs/prefetchfs/pool/disk"
	"github.com/prefetchfs/prefetchfs/pool/kv"
)

// DiskConfig describes the disk tier.
type DiskConfig struct {
	Size int64 // 0 means no tier
	// TrustModTime takes a file's path, size and mtime for proof of its content where there is no better.
	TrustModTime bool
	// StoreTypes are the types of the filesystems that make up the store, as the mount table names them.
	StoreTypes []string
}

// diskTier joins the disk tier to the read path. A nil one holds nothing.
type diskTier struct {
	engine *Engine
	config DiskConfig
	tier   *disk.Tier
	filler *filler
}

// openDisk fails only for a bad configuration. Trouble with the disk costs the tier, but not the mount.
func openDisk(e *Engine, config DiskConfig, stateDir string) (*diskTier, error) {
	switch {
	case config.Size == 0:
		return nil, nil
	case config.Size < disk.MinCapacity:
		return nil, fmt.Errorf("a disk size of %d bytes is too small: the least is 1 MiB", config.Size)
	case stateDir == "":
		e.log.Warn("no disk tier, since there is no state folder")
		return nil, nil
	}
	d := &diskTier{engine: e, config: config}
	// We hold the state folder, so whoever holds the tier is an earlier mount that is finishing its writes.
	for deadline := time.Now().Add(2 * drainTimeout); ; time.Sleep(20 * time.Millisecond) {
		var err error
		if d.tier, err = disk.Open(filepath.Join(stateDir, "disk"), config.Size, e.log); err == nil {
			break
		} else if !errors.Is(err, kv.ErrInUse) || time.Now().After(deadline) {
			e.log.Warn("no disk tier", "cause", err)
			return nil, nil
		}
	}
	if !config.TrustModTime && !keepsChangeTimes(config.StoreTypes) {
		e.log.Warn("this store may not keep change times, so the disk tier may not outlive the mount; see --disk-trust-mtime")
	}
	d.filler = startFiller(d)
	return d, nil
}

// Drain finishes writing to the disk tier, for which it may read the store. It gives up after a few seconds.
func (e *Engine) Drain() {
	if e.disk != nil {
		e.disk.filler.stopOnce.Do(e.disk.filler.stop)
	}
}

func (d *diskTier) close() error {
	if d == nil {
		return nil
	}
	d.engine.Drain()
	return d.tier.Close()
}

// serve publishes as much of the start of a fill as the tier holds, so that no
// reader waits for the store on account of the rest. It returns that rest, or nil.
func (d *diskTier) serve(f *File, fill *pool.Fill) *pool.Fill {
	if d == nil {
		return fill
	}
	id, settled := f.identity()
	if !settled {
		return fill
	}
	n := d.tier.Read(d.key(id), fill.Range().Start, fill.Buffers())
	var rest *pool.Fill
	if n < fill.Range().Len() {
		if n -= n % monitor.PageSize; n == 0 {
			return fill
		}
		fill, rest = fill.Split(n)
	}
	fill.Finish(n)
	return rest
}

// fetched observes that r has come from further away. It never blocks.
func (d *diskTier) fetched(f *File, r monitor.Range) {
	if d != nil {
		d.filler.note(f, r)
	}
}

// An identity is a file's content at one time.
type identity struct {
	revision
	epoch uint64
}

// identity reports false while the file's version is not settled.
func (f *File) identity() (identity, bool) {
	epoch := f.epoch.Load()
	version := f.version.Load()
	if version == nil || f.epoch.Load() != epoch {
		return identity{}, false
	}
	return identity{*version, epoch}, true
}

// key holds both path and inode: a renamed directory puts other files under the
// same paths, and some stores deal out inode numbers anew at each mount. Where
// attributes cannot prove the content, the epoch ties the entry to this File, so
// that it is trusted exactly as long as the pool's pages are.
func (d *diskTier) key(id identity) disk.Key {
	switch {
	case provesContent(d.config.StoreTypes, id.Version):
		id.epoch = 0
	case d.config.TrustModTime:
		id.epoch, id.Inode = 0, 0
	}
	var text []byte
	for _, n := range []uint64{uint64(id.Size), uint64(id.ModTime), uint64(id.ChangeTime), id.Inode, id.epoch} {
		text = binary.BigEndian.AppendUint64(text, n)
	}
	sum := sha256.Sum256(append(text, id.path...))
	return disk.Key(sum[:])
}

// favours reports whether a block is at either end of a large file. That is
// where formats keep their indexes, and a film the seconds that it must play
// while a sleeping disk spins up.
func (d *diskTier) favours(block monitor.Range, size int64) bool {
	const (
		large       = 4 << 20
		longestHead = 32 << 20 // ten seconds of a Blu-ray
	)
	head := min(size/8, longestHead, d.config.Size/16)
	return size >= large && (block.Start < head || block.End > size-head/3)
}

// DiskStats describes the disk tier.
type DiskStats struct {
	CapacityBytes int64 `json:"capacity_bytes" help:"Bound on the disk tier; 0 means that there is none."`
	UsedBytes     int64 `json:"used_bytes" help:"Bytes in the disk tier, with an allowance for its index."`
	HitBytes      int64 `json:"hit_bytes" kind:"counter" help:"Bytes read from the disk tier in place of the store."`
	WrittenBytes  int64 `json:"written_bytes" kind:"counter" help:"Bytes written to the disk tier."`
	SharedBytes   int64 `json:"shared_bytes" kind:"counter" help:"Bytes that were not written because equal content was there."`
	PendingBytes  int64 `json:"pending_bytes" help:"Bytes waiting to be written."`
	SkippedBytes  int64 `json:"skipped_bytes" kind:"counter" help:"Bytes not kept, because the file changed or the disk was slow or full."`
	Damaged       int64 `json:"damaged" kind:"counter" help:"Pieces that failed their check when read."`
	Errors        int64 `json:"errors" kind:"counter" help:"Writes that the disk refused."`
}

func (d *diskTier) stats() DiskStats {
	if d == nil {
		return DiskStats{}
	}
	pending := d.filler.pending.Load()
	u := d.tier.Usage()
	return DiskStats{u.Capacity, u.Used, u.Hit, u.Written, u.Shared, pending, d.filler.skipped.Load(), u.Damaged, d.filler.errors.Load()}
}
