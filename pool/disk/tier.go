// Package disk is a bounded cache of file data on local disk.
//
// Data is appended to plain files, the segments, and room is made by deleting a
// whole segment. Pebble holds the index, so memory grows only with the number of
// segments. Nothing is synced and nothing is trusted: each piece is checked
// against its SHA-256 when it is read, so any damage is just a miss.
package disk

import (
	"errors"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"regexp"
	"sync"
	"sync/atomic"

	"github.com/prefetchfs/prefetchfs/monitor"
	"github.com/prefetchfs/prefetchfs/pool/kv"
)

const (
	// BlockSize is the longest piece, and the unit in which equal content is found.
	BlockSize = 128 << 10
	// MinCapacity holds enough segments to choose among.
	MinCapacity = 1 << 20

	// format names the tier's folder. Tidy deletes those of other formats.
	format = "v1"
)

// Key names one version of one file. Equal keys must mean equal content.
type Key [24]byte

// Tier is the cache. Put and Tidy are for one goroutine; the other methods are
// safe for concurrent use, and never wait for those two.
type Tier struct {
	dir      string
	capacity int64
	index    index
	scratch  []byte // the writer's

	hitBytes, writtenBytes, sharedBytes, damaged atomic.Int64

	mu       sync.Mutex // never held during I/O
	segments segments
}

// Open opens or creates the tier in dir.
func Open(dir string, capacity int64, log *slog.Logger) (*Tier, error) {
	if capacity < MinCapacity {
		return nil, fmt.Errorf("a disk size of %d bytes is too small: the least is 1 MiB", capacity)
	}
	dir = filepath.Join(dir, format)
	db, err := kv.Open(dir, log)
	if err != nil {
		return nil, err
	}
	t := &Tier{dir: dir, capacity: capacity, index: index{db}, scratch: make([]byte, BlockSize), segments: newSegments(capacity)}
	t.index.eachSegment(func(s *segment) {
		// After a crash the file can be longer than the index knows.
		if info, err := os.Stat(t.pathOf(s.id)); err == nil {
			s.length = max(s.length, info.Size())
		}
		t.segments.add(s)
	})
	return t, nil
}

// Close saves the index.
func (t *Tier) Close() error { return t.index.db.Close() }

func (t *Tier) dataDir() string { return filepath.Join(t.dir, "data") }

func (t *Tier) pathOf(id segmentID) string { return filepath.Join(t.dataDir(), id.String()) }

// Tidy deletes what the index does not know, and what a lowered capacity has no room for.
func (t *Tier) Tidy() error {
	known := map[string]bool{}
	t.locked(func() {
		for id := range t.segments.byID {
			known[id.String()] = true
		}
	})
	isStray := func(path string) bool { return !known[filepath.Base(path)] }
	return errors.Join(removeEach(filepath.Dir(t.dir), isOtherFormat), removeEach(t.dataDir(), isStray), t.makeRoom())
}

var formatName = regexp.MustCompile(`^v\d+$`)

// isOtherFormat is strict, since the folder that the user chose may hold things of theirs.
func isOtherFormat(path string) bool {
	name := filepath.Base(path)
	return name != format && formatName.MatchString(name) && kv.IsIn(path)
}

func removeEach(dir string, unwanted func(path string) bool) (err error) {
	entries, _ := os.ReadDir(dir) // a folder that is not there holds nothing
	for _, entry := range entries {
		if path := filepath.Join(dir, entry.Name()); unwanted(path) {
			err = errors.Join(err, os.RemoveAll(path))
		}
	}
	return err
}

func (t *Tier) locked(do func()) {
	t.mu.Lock()
	defer t.mu.Unlock()
	do()
}

// Shape sets the bytes that each class may count on. A class may use more while others leave it free.
func (t *Tier) Shape(targets [Classes]int64) { t.locked(func() { t.segments.targets = targets }) }

// Usage is what the tier holds and has done since it was opened, in bytes but for Damaged.
type Usage struct {
	Capacity, Used       int64
	Hit, Written, Shared int64
	Damaged              int64 // pieces that failed their check
	ByClass              [Classes]int64
}

// Usage returns the present figures.
func (t *Tier) Usage() Usage {
	u := Usage{Capacity: t.capacity, Hit: t.hitBytes.Load(), Written: t.writtenBytes.Load(), Shared: t.sharedBytes.Load(), Damaged: t.damaged.Load()}
	t.locked(func() {
		u.Used = t.segments.used
		for class := range Class(Classes) {
			u.ByClass[class] = t.segments.usedBy(class)
		}
	})
	return u
}

// BlockAt returns the block that holds offset, in a file of the given size.
func BlockAt(offset, size int64) monitor.Range {
	start := offset / BlockSize * BlockSize
	return monitor.Range{Start: start, End: start + min(BlockSize, size-start)}
}
