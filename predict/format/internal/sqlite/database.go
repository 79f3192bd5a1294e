package sqlite

import (
	"errors"
	"math"
	"slices"
	"time"

	"github.com/prefetchfs/prefetchfs/monitor"
	"github.com/prefetchfs/prefetchfs/predict"
	"github.com/prefetchfs/prefetchfs/predict/format/internal/trail"
)

// The kinds of trail, and above them the gate's other classes.
const (
	leafTrail = iota
	rowTrail

	structureClass = 0x1000 + iota
	upperClass
	overflowClass
	overflowRunClass
)

const (
	// structureWorth is the reads that a page saves by letting a scan run on.
	structureWorth = 16
	// maxFaults allows for trees that are seen in the middle of a change.
	maxFaults = 64

	maxScans   = 8
	maxPending = 64
	// Only the first so many bytes of a read are looked at.
	maxRead = 128 << 10
	// A stream that has come so far is left to the sequential predictor.
	longStream = 512 << 10

	// After so many misses among the interior children of a page, each further
	// one brings so many of their siblings.
	upperMisses  = 3
	upperPerMiss = 64
)

// ErrDamaged reports trees whose links keep leading nowhere.
var ErrDamaged = errors.New("sqlite: damaged B-tree")

// Database follows the readers of one file.
type Database struct {
	forest
	now     time.Time
	horizon predict.Horizon

	reads     int
	pending   []sighting // whose bytes have not come yet
	scans     []*scan    // the latest first
	entries   entries
	overflows overflows
	orphans   orphans
}

// sighting is a page that a program has read.
type sighting struct {
	number uint32
	read   int           // the count of reads
	span   monitor.Range // of that read
	scan   *scan         // that expected it
	waited bool
	stream bool // it is part of a long sequential stream
}

// New returns the state for a database of which nothing has been seen.
func New(l Layout) *Database {
	return &Database{forest: forest{
		Layout: l, nodes: map[uint32]*node{}, kept: map[uint32]*page{}, scratch: make([]byte, l.PageSize),
	}}
}

// Size returns roughly the bytes of memory held.
func (d *Database) Size() int {
	const linkSize, nodeSize, stepSize = 12, 128, 256
	pages, size := len(d.kept)+1, linkSize*len(d.links)+nodeSize*len(d.nodes)+d.entries.size()+d.overflows.size()
	for _, s := range d.scans {
		pages, size = pages+len(s.cursor.path), size+stepSize*len(s.Steps)
	}
	return size + pages*int(d.PageSize)
}

// Revise observes a change. The links stay, since most still hold.
func (d *Database) Revise(changed monitor.Range) {
	d.faults = 0
	for _, s := range d.scans {
		s.Spoil(changed)
	}
	if changed.Len() > maxRead {
		clear(d.kept)
		return
	}
	for offset := changed.Start / d.PageSize * d.PageSize; offset < changed.End; offset += d.PageSize {
		delete(d.kept, d.numberAt(offset))
	}
}

// Observe takes an event on the file.
func (d *Database) Observe(file File, e *monitor.Event, w predict.World) error {
	d.file, d.now, d.horizon = file, e.Time, w.Horizon()
	d.pages = uint32(min(e.File.Size/d.PageSize, math.MaxUint32-1))
	switch e.Op {
	case monitor.Read:
		d.examinePending(monitor.Range{End: e.File.Size})
		d.read(e, w.Activity())
	case monitor.Arrived:
		d.examinePending(e.Range)
		for _, s := range d.scans {
			d.resume(s, e.Range)
		}
		d.followChains(e.Range)
	default:
	}
	if d.faults > maxFaults {
		return ErrDamaged
	}
	return nil
}

func (d *Database) read(e *monitor.Event, a *monitor.Activity) {
	d.reads++
	var stream *monitor.Stream
	if a != nil {
		stream = a.Stream
	}
	long := stream != nil && stream.Pattern == monitor.Sequential && stream.Run.Len() > longStream
	end := min(e.Range.End, e.Range.Start+maxRead)
	for offset := (e.Range.Start + d.PageSize - 1) / d.PageSize * d.PageSize; offset < end; offset += d.PageSize {
		s := sighting{number: d.numberAt(offset), read: d.reads, span: e.Range, waited: e.Waited, stream: long}
		if !long {
			s.scan = d.reach(s.number)
			d.readOverflow(s.number)
		}
		if s.scan != nil && stream != nil && (s.scan.rows != nil || stream.Pattern == monitor.Strided) {
			stream.Limit = monitor.PageSize // rows that lie close together, or leaves at even distances, are no stream
		}
		if !d.examine(s) {
			d.pending = append(d.pending[max(len(d.pending)-maxPending+1, 0):], s)
		}
	}
	for _, s := range d.scans {
		if s.moved {
			d.extend(s)
		}
	}
}

// reach moves the scan that expects a page, and returns it. A leaf that an index
// has led to is no sign that its whole table is being read.
func (d *Database) reach(number uint32) *scan {
	if s := d.reachAmong(number, true); s != nil {
		return s
	}
	return d.reachAmong(number, false)
}

func (d *Database) reachAmong(number uint32, byIndex bool) (first *scan) {
	for i, s := range d.scans {
		if (s.rows != nil) == byIndex && d.reachIn(s, number) {
			trail.Promote(d.scans, i)
			if first == nil {
				first = s
			}
		}
	}
	return first
}

func (d *Database) examinePending(arrived monitor.Range) {
	d.pending = slices.DeleteFunc(d.pending, func(s sighting) bool {
		return d.span(s.number, 1).Overlaps(arrived) && d.examine(s)
	})
}

// examine learns from a page that has been read, or reports false if it is not in memory yet.
func (d *Database) examine(s sighting) bool {
	p, cached := d.peek(s.number)
	switch {
	case p == nil:
		return cached
	case !p.leaf:
		d.warmUpper(s, d.learn(p))
	case s.stream:
		return true
	default:
		d.examineLeaf(s, p)
	}
	d.adopt(s)
	return true
}

func (d *Database) examineLeaf(s sighting, p *page) {
	d.noteOverflows(p, s.scan)
	var matches []match
	if s.scan == nil {
		matches = d.entries.match(p, s.read)
	}
	// A long scan of an index alone is spared most of the work.
	if !p.table && (s.scan == nil || s.scan.rows == nil && (s.scan.Taken() < 8 || s.scan.Taken()%8 == 0)) {
		d.entries.add(p, s.read)
	}
	if s.scan == nil && d.reach(s.number) == nil {
		d.detectRows(s, matches)
		d.detectLeaves(s)
	}
}

// warmUpper fetches the interior pages of a tree in which lookups keep missing
// them. They are a small part of the tree, and every lookup needs some.
func (d *Database) warmUpper(s sighting, n *node) {
	above := d.nodes[n.link.parent]
	if above == nil || !s.waited || s.stream || s.span.Len() > max(d.PageSize, monitor.PageSize) {
		return
	}
	if above.misses++; above.misses < upperMisses {
		return
	}
	parent := d.load(n.link.parent, 1)
	if parent == nil {
		return
	}
	children := parent.cells() + 1
	for i := range min(children, upperPerMiss, int(d.horizon.StreamBytes/d.PageSize)) {
		child := parent.child(((above.misses-upperMisses)*upperPerMiss + i) % children)
		if d.nodes[child] == nil || above.misses > upperMisses+children/upperPerMiss {
			d.file.Offer(predict.Prediction{
				Range: d.span(child, 1), In: time.Duration(children) * d.horizon.Latency, Confidence: 0.6, Class: upperClass,
			})
		}
	}
}
