package sqlite

import (
	"github.com/prefetchfs/prefetchfs/monitor"
	"github.com/prefetchfs/prefetchfs/predict/format/internal/trail"
)

const (
	// leafGap is how far apart two leaves of a scan may seem, when those between were cached.
	leafGap = 2
	// maxMoves bounds the steps of a cursor for each event.
	maxMoves = 256
)

// A scan runs ahead of a query: over the leaves of one tree, or over the entries
// of an index and to the table leaves that hold their rows.
type scan struct {
	trail.Trail[note]
	cursor    cursor
	rows      *rows // nil for a scan of leaves
	moved     bool  // since it was last extended
	skipped   int   // the latest read that passed over many leaves
	overflows bool  // the query reads what does not fit on the leaves
}

// note is what a scan knows of a step.
type note struct {
	key      record // of the row, if only one on the leaf is wanted
	shared   int    // the fewest leading columns that entries share, up to this one
	waiting  uint32 // the page without which the leaf cannot be found
	expanded bool   // its overflow chains have been started
	spilled  int64  // their pages
}

// reachIn reports whether a page bears the scan out. A read that passes over many
// leaves does not: it is how a query through an index looks to a scan of the table.
func (d *Database) reachIn(s *scan, number uint32) bool {
	before := len(s.Steps)
	step, found := s.Reach(d.span(number, 1))
	switch {
	case s.rows == nil:
		if before-len(s.Steps) > 1+leafGap+int(monitor.PageSize/d.PageSize) || s.Leapt() && found {
			s.skipped = d.reads
		}
		found = found && s.skipped != d.reads
	case found:
		s.rows.passed = min(s.rows.passed, step.Note.shared)
	}
	s.moved = s.moved || found
	return found
}

// visit is the children of one page that its latest read brought.
type visit struct {
	read        int
	end         int64 // of that read
	least, most int
	adjacent    int // earlier visits that led up to it, each just before in the file
}

// detectLeaves starts a scan if a leaf lies next to the last one read below its parent.
func (d *Database) detectLeaves(s sighting) {
	l := d.linkOf(s.number)
	parent := d.nodes[l.parent]
	if parent == nil {
		return
	}
	last, index := parent.visit, int(l.index)
	if last.read == s.read {
		parent.visit.least, parent.visit.most = min(last.least, index), max(last.most, index)
		return
	}
	parent.visit = visit{read: s.read, end: s.span.End, least: index, most: index}
	// A read may bring several small pages, and shows the lowest first.
	together := int(min(s.span.Len(), monitor.PageSize) / d.PageSize)
	switch {
	case last.read == 0:
	case index < last.least && last.least-index <= leafGap+together:
		d.start(&scan{Trail: trail.New[note](leafTrail, d.now), cursor: d.cursorAt(s.number, -1)})
	case index <= last.most || index-last.most > leafGap:
	case s.span.Start >= last.end && s.span.Start < last.end+d.PageSize && last.adjacent < 2:
		parent.visit.adjacent = last.adjacent + 1 // the kernel's readahead looks just like this
	default:
		d.start(&scan{Trail: trail.New[note](leafTrail, d.now), cursor: d.cursorAt(s.number, 1)})
	}
}

func (d *Database) start(s *scan) {
	d.scans = trail.Admit(d.scans, s, maxScans)
	d.extend(s)
}

// extend fills a scan's window.
func (d *Database) extend(s *scan) {
	s.moved = false
	for range maxMoves {
		if s.Room(d.horizon, d.PageSize) <= 0 || !d.addStep(s) {
			break
		}
	}
	s.Offer(d.now, d.file.Offer)
	d.expand(s)
}

func (d *Database) addStep(s *scan) bool {
	if s.rows != nil {
		return d.addRow(s)
	}
	leaf, ok := s.cursor.nextLeaf(&d.forest)
	if ok && (!d.exists(leaf) || !s.Add(d.span(leaf, 1), note{})) {
		d.faults++
	}
	return ok
}

// resume goes on with what a scan could not do without the pages that have arrived.
func (d *Database) resume(s *scan, arrived monitor.Range) {
	has := func(number uint32) bool { return number != 0 && d.span(number, 1).Overlaps(arrived) }
	progress := has(s.cursor.waiting)
	for i := range s.Steps {
		if step := &s.Steps[i]; has(step.Note.waiting) {
			step.Range, step.Note.waiting = d.locate(s.rows.table, step.Note.key)
			progress = true
		}
	}
	if progress {
		d.extend(s)
	} else {
		d.expand(s)
	}
}
