package postgres

import (
	"slices"
	"time"

	"github.com/prefetchfs/prefetchfs/monitor"
	"github.com/prefetchfs/prefetchfs/predict"
	"github.com/prefetchfs/prefetchfs/predict/format/internal/trail"
)

// The kinds of trail, and above them the gate's other classes.
const (
	leafTrail = iota
	orderedTrail
	bitmapTrail

	structureClass = 0x1000
)

const (
	maxScans   = 16
	maxParents = 256
	maxPending = 32
	// Only the first so many blocks of a read are looked at.
	maxRead = 16
	// structureWorth is the reads that an index page saves by letting a scan run on.
	structureWorth = 16
)

// Cluster follows the backends of every server in a mount. It holds at most about 16 MiB.
type Cluster struct {
	world predict.World
	now   time.Time

	scans   []*scan   // the latest first
	parents []*parent // the latest first
	pending []sighting
	block   [BlockSize]byte
}

// sighting is a block that a backend has read.
type sighting struct {
	relation relation
	block    uint32
	backend  uint32
	trailing bool // it was not the first of its read, so it may be the kernel's readahead
}

// parent is a page just above the leaves.
type parent struct {
	indexPage
	index relation
	block uint32
}

// Observe takes an event on a segment of a B-tree index, or else of any other relation.
func (c *Cluster) Observe(segment Segment, index bool, e *monitor.Event, w predict.World) {
	c.world, c.now = w, e.Time
	span := monitor.Span(segment.start+e.Range.Start, e.Range.Len())
	switch {
	case e.Op == monitor.Read:
		c.read(segment.relation, index, span, e.Client.PID)
	case e.Op == monitor.Arrived && index:
		c.pending = slices.DeleteFunc(c.pending, func(s sighting) bool {
			return s.relation == segment.relation && spanOf(s.block).Overlaps(span) && c.readIndex(s)
		})
		for _, s := range c.scans {
			if s.index == segment.relation && s.waits(span) {
				c.extend(s)
			}
		}
	}
}

// Revise observes a change to a segment.
func (c *Cluster) Revise(segment Segment, changed monitor.Range) {
	changed = changed.Intersect(monitor.Range{End: SegmentSize})
	for _, s := range c.scans {
		for _, w := range [...]*walk{s.leaves, s.rows} {
			if w != nil && w.relation == segment.relation {
				w.Spoil(monitor.Span(segment.start+changed.Start, changed.Len()))
			}
		}
	}
}

func (c *Cluster) read(r relation, index bool, span monitor.Range, backend uint32) {
	first := (span.Start + BlockSize - 1) / BlockSize
	for block := first; block < first+maxRead && block*BlockSize < span.End; block++ {
		s := sighting{r, uint32(block), backend, block > first}
		if !index {
			c.readHeap(s)
		} else if !c.readIndex(s) {
			c.pending = append(c.pending[max(len(c.pending)-maxPending+1, 0):], s)
		}
	}
}

// readIndex reports false if the block is not in memory yet.
func (c *Cluster) readIndex(s sighting) bool {
	if !s.relation.peek(c.world, c.block[:], s.block) {
		return false
	}
	switch page, ok := parseIndexPage(c.block[:]); {
	case ok && page.level == 0:
		c.readLeaf(s, &page)
	case ok && page.level == 1:
		c.parents = slices.DeleteFunc(c.parents, func(p *parent) bool { return p.block == s.block && p.index == s.relation })
		c.parents = trail.Admit(c.parents, &parent{page, s.relation, s.block}, maxParents)
	}
	return true
}

// load returns an index page that another names, or asks for it. Done is set if
// waiting is of no use.
func (c *Cluster) load(index relation, block, level uint32) (page *indexPage, done bool) {
	if block == 0 {
		return nil, true
	}
	if !index.peek(c.world, c.block[:], block) {
		index.offer(c.world, predict.Prediction{Range: spanOf(block), Confidence: 0.9, Reads: structureWorth, Class: structureClass})
		return nil, false
	}
	if page, ok := parseIndexPage(c.block[:]); ok && page.level == level {
		return &page, false
	}
	return nil, true
}

func (c *Cluster) extend(s *scan) {
	if s.leaves != nil {
		s.leaves.extend(c, s.index)
	}
	if s.rows != nil {
		s.rows.extend(c, s.index)
	}
}
