package sqlite

import (
	"slices"

	"github.com/prefetchfs/prefetchfs/monitor"
	"github.com/prefetchfs/prefetchfs/predict/format/internal/trail"
)

const (
	// maxKeyColumns is the widest primary key that is followed from an index.
	maxKeyColumns = 4
	// entryGap is how far apart two entries of a scan may seem, when the rows between were cached.
	entryGap = 8
	// overshoot is how many rows are fetched past the end of a run of equal keys.
	// If the query reads one, it is after a range.
	overshoot = 2

	matchesPerLeaf = 8
	maxMatches     = 64
	// cellsPerRead bounds the work for a read that brings many leaves.
	cellsPerRead = 4096
)

// entries finds the index entry that has led a query to a table leaf. An entry
// ends in its row's key: the rowid, or the primary key of a WITHOUT ROWID table.
// So the ends of recent entries are hashed, and a leaf's keys are looked up.
type entries struct {
	slots   []entry // by hash; the latest wins
	matches []match // the latest first
	columns record

	read, cells int // the work done for the latest read
}

type entry struct {
	hash, leaf uint32
	cell       uint16
}

// match is an index entry whose row was on a leaf that has been read.
type match struct {
	entry
	row   int // its cell on the table leaf
	width int // of the row's key
	read  int
	root  uint32 // of the table
}

func (e *entries) size() int { return 12 * len(e.slots) }

func (e *entries) afford(p *page, read int) bool {
	if read != e.read {
		e.read, e.cells = read, 0
	}
	spent := e.cells
	e.cells += p.cells()
	return spent < cellsPerRead
}

func (e *entries) slot(sum uint64) *entry { return &e.slots[sum>>40%uint64(len(e.slots))] }

// add sums the hashes of columns, since an index may hold a key's in any order.
func (e *entries) add(p *page, read int) {
	if !e.afford(p, read) {
		return
	}
	if e.slots == nil {
		e.slots = make([]entry, max(2*len(p.data), 1<<13))
	}
	for i := range p.cells() {
		e.columns = p.key(e.columns[:0], i)
		sum := uint64(0)
		for _, column := range slices.Backward(e.columns[max(len(e.columns)-maxKeyColumns, 0):]) {
			sum += column.hash()
			*e.slot(sum) = entry{uint32(sum), p.number, uint16(i)}
		}
	}
}

func (e *entries) match(p *page, read int) (matches []match) {
	if e.slots == nil || !e.afford(p, read) {
		return nil
	}
	for i := range p.cells() {
		e.columns = p.key(e.columns[:0], i)
		sum, best := uint64(0), match{}
		for j, column := range e.columns[:min(len(e.columns), maxKeyColumns)] {
			sum += column.hash()
			if found := *e.slot(sum); found.hash == uint32(sum) && found.leaf != 0 && found.leaf != p.number {
				best = match{entry: found, row: i, width: j + 1, read: read}
			}
		}
		if best.width > 0 {
			matches = append(matches, best)
		}
	}
	// The widest are the least likely to be chance.
	slices.SortStableFunc(matches, func(a, b match) int { return b.width - a.width })
	return matches[:min(len(matches), matchesPerLeaf)]
}

// before returns the nearest earlier match that m could follow in a scan.
func (e *entries) before(m match) (nearest match, found bool) {
	gap := entryGap + 1
	for _, old := range e.matches {
		distance := max(int(m.cell)-int(old.cell), int(old.cell)-int(m.cell))
		if old.leaf == m.leaf && old.root == m.root && old.read != m.read && distance > 0 && distance < gap {
			nearest, gap, found = old, distance, true
		}
	}
	return nearest, found
}

// rows is how a scan gets from an index to its table.
type rows struct {
	table   tree
	columns []int // of an entry, that make up the row's key

	// A query for one value reads only entries whose leading columns are equal.
	previous record
	passed   int // the fewest columns shared by entries that the query has read
	shared   int // the same for the entries that the cursor has reached
	beyond   int // steps since shared fell below passed
}

func (r *rows) keyOf(entry record) (key record) {
	for _, column := range r.columns {
		if column < len(entry) {
			key = append(key, entry[column])
		}
	}
	return key
}

// detectRows starts a scan if a leaf holds the row of an entry next to one whose row was read before.
func (d *Database) detectRows(s sighting, matches []match) {
	if len(matches) == 0 {
		return
	}
	table := d.treeOf(s.number)
	for _, m := range matches {
		if m.root = table.root; d.treeOf(m.leaf).root == table.root {
			continue
		}
		if old, found := d.entries.before(m); found && d.startRows(s.number, table, old, m) {
			d.entries.matches = nil
			return
		}
		d.entries.matches = trail.Admit(d.entries.matches, m, maxMatches)
	}
}

func (d *Database) startRows(number uint32, table tree, old, m match) bool {
	index, leaf := d.load(m.leaf, structureWorth), d.load(number, 1)
	if index == nil || leaf == nil || int(max(m.cell, old.cell)) >= index.cells() || m.row >= leaf.cells() {
		return false
	}
	entry, key := index.key(nil, int(m.cell)), leaf.key(nil, m.row)
	r := &rows{table: table, columns: columnsOf(key[:min(m.width, len(key))], entry), previous: entry}
	if found, ok := d.seek(table, r.keyOf(entry)); ok && found != number || len(r.columns) != m.width {
		return false
	}
	r.passed = entry.shared(index.key(nil, int(old.cell)))
	r.shared = r.passed
	direction := 1
	if m.cell < old.cell {
		direction = -1
	}
	d.start(&scan{Trail: trail.New[note](rowTrail, d.now), cursor: d.cursorAtEntry(m.leaf, int(m.cell), direction), rows: r})
	return true
}

// columnsOf returns where, among the last columns of an entry, each column of a key is.
func columnsOf(key, entry record) (columns []int) {
	for _, column := range key {
		for i := max(len(entry)-len(key), 0); i < len(entry); i++ {
			if column.compare(entry[i]) == 0 && !slices.Contains(columns, i) {
				columns = append(columns, i)
				break
			}
		}
	}
	return columns
}

func (d *Database) addRow(s *scan) bool {
	r := s.rows
	if r.shared >= r.passed {
		r.beyond = 0
	} else if r.beyond >= overshoot {
		return false
	}
	entry, ok := s.cursor.nextEntry(&d.forest)
	if !ok {
		return false
	}
	r.shared, r.previous = min(r.shared, entry.shared(r.previous)), entry
	n := note{key: r.keyOf(entry), shared: r.shared}
	leaf, waiting := d.locate(r.table, n.key)
	if n.waiting = waiting; !s.Add(leaf, n) {
		s.Steps[len(s.Steps)-1].Note.key = nil
	} else if r.shared < r.passed {
		r.beyond++
	}
	return true
}

// locate returns the leaf that holds a row, or else the page that it has asked for.
func (d *Database) locate(table tree, key record) (leaf monitor.Range, waiting uint32) {
	number, found := d.seek(table, key)
	if !found {
		return leaf, number
	}
	return d.span(number, 1), 0
}
