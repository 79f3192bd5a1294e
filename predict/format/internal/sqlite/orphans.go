package sqlite

import "slices"

const (
	// Adoption starts after so many reads of orphans. It is tried for so many more,
	// each of which gets a level further, and then only once in a while.
	orphanReads = 3
	orphanTries = 8
	orphanPause = 64

	maxRoots       = 64
	maxSchemaPages = 64
	rootColumn     = 3 // of sqlite_schema
)

// orphans are pages whose parents have not been seen: a program has them cached,
// or reads them from the write-ahead log. The database file has those parents
// too, if a little out of date, and the schema names the roots above them.
type orphans struct {
	read   int // the latest that brought a page of a tree
	only   uint32
	missed int
	roots  []uint32
}

// adopt looks for the parents of a page, if reads keep bringing nothing but orphans.
func (d *Database) adopt(s sighting) {
	o := &d.orphans
	if s.read != o.read {
		if orphan := o.only; orphan != 0 && !d.placed(orphan) {
			if o.missed++; o.missed >= orphanReads && (o.missed-orphanReads)%orphanPause < orphanTries {
				d.findParents(orphan)
			}
		}
		o.read, o.only = s.read, s.number
	}
	if s.stream || s.scan != nil || d.placed(s.number) {
		o.only = 0
	}
}

// placed reports whether a page is known to be in a tree. Until the roots have
// been looked up, any page with a parent counts.
func (d *Database) placed(number uint32) bool {
	t := d.treeOf(number)
	if roots := d.orphans.roots; len(roots) > 0 && len(roots) < maxRoots {
		return t.root == 1 || slices.Contains(roots, t.root)
	}
	return t.root == 1 || t.depth > 0
}

// findParents seeks the orphan's first key in every tree of its kind. Loading
// the pages on the way teaches their links.
func (d *Database) findParents(number uint32) {
	d.readSchema()
	orphan := d.load(number, 1)
	if orphan == nil || orphan.cells() == 0 || d.placed(number) {
		return
	}
	key, faults := orphan.key(nil, 0), d.faults
	for _, root := range d.orphans.roots {
		p := d.load(root, structureWorth)
		for depth := 0; p != nil && !p.leaf && p.table == orphan.table && depth < maxDepth; depth++ {
			if d.placed(number) {
				d.orphans.missed = orphanReads - 1
				break
			}
			i, _ := d.search(p, key)
			p = d.load(p.child(i), structureWorth)
		}
	}
	d.faults = faults // the schema may be ahead of the file, or behind it
}

func (d *Database) readSchema() {
	var roots []uint32
	for pages, i := []uint32{1}, 0; i < min(len(pages), maxSchemaPages); i++ {
		p := d.load(pages[i], structureWorth)
		if p == nil {
			continue
		}
		for j := 0; !p.leaf && j <= p.cells() && len(pages) < maxSchemaPages; j++ {
			pages = append(pages, p.child(j))
		}
		for j := 0; p.leaf && j < p.cells() && len(roots) < maxRoots; j++ {
			d.columns = parseRecord(d.columns[:0], p.cell(j).payload)
			if len(d.columns) > rootColumn && d.columns[rootColumn].integer > 0 {
				roots = append(roots, uint32(d.columns[rootColumn].integer))
			}
		}
	}
	d.orphans.roots = roots
}
