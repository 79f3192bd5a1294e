package sqlite

import "slices"

// A cursor walks a tree in key order, in either direction. It waits where a page
// is not in memory, and goes on from there when it is asked again.
type cursor struct {
	path      []place // from the root down; empty at the end
	depth     int     // of the leaves
	direction int     // 1 or -1
	waiting   uint32  // the page that it has asked for
}

// place is the position last visited in a page. Children have the even
// positions, and the cells between them the odd ones.
type place struct {
	number   uint32
	page     *page
	position int
}

// cursorAt returns a cursor that has just visited a leaf.
func (f *forest) cursorAt(leaf uint32, direction int) cursor {
	c := cursor{direction: direction}
	for l := f.linkOf(leaf); l.parent != 0 && len(c.path) < maxDepth; l = f.linkOf(l.parent) {
		c.path = append(c.path, place{number: l.parent, position: 2 * int(l.index)})
	}
	slices.Reverse(c.path)
	c.depth = len(c.path)
	return c
}

// cursorAtEntry returns a cursor that has just visited a cell of an index leaf.
func (f *forest) cursorAtEntry(leaf uint32, entry, direction int) cursor {
	c := f.cursorAt(leaf, direction)
	c.path = append(c.path, place{number: leaf, position: 2*entry + 1})
	return c
}

// unentered is the position in a page that has not been loaded yet.
const unentered = -2

// advance moves to the next position, leaving the pages that have none. It
// returns nil at the end, and while it waits.
func (c *cursor) advance(f *forest) *place {
	for len(c.path) > 0 {
		at := &c.path[len(c.path)-1]
		if at.page == nil && !c.load(f, at) {
			return nil
		}
		if at.position += c.direction; at.position >= 0 && at.position <= 2*at.page.cells() {
			return at
		}
		c.path = c.path[:len(c.path)-1]
	}
	return nil
}

func (c *cursor) load(f *forest, at *place) bool {
	if at.page = f.load(at.number, structureWorth); at.page == nil {
		c.waiting = at.number
		return false
	}
	if at.page.leaf != (len(c.path) > c.depth) || at.page.cells() == 0 {
		f.faults++ // the leaves of a tree are all at one depth
		c.path = nil
		return false
	}
	if c.waiting = 0; at.position == unentered && c.direction > 0 {
		at.position = -1
	} else if at.position == unentered {
		at.position = 2*at.page.cells() + 1
	}
	return true
}

func (c *cursor) descend(at *place) {
	c.path = append(c.path, place{number: at.page.child(at.position / 2), position: unentered})
}

// nextLeaf returns the number of the next leaf, which need not be in memory.
func (c *cursor) nextLeaf(f *forest) (uint32, bool) {
	for at := c.advance(f); at != nil; at = c.advance(f) {
		switch {
		case at.position%2 == 1:
		case len(c.path) == c.depth:
			return at.page.child(at.position / 2), true
		default:
			c.descend(at)
		}
	}
	return 0, false
}

// nextEntry returns the next entry of an index. Interior pages hold entries too.
func (c *cursor) nextEntry(f *forest) (record, bool) {
	for at := c.advance(f); at != nil; at = c.advance(f) {
		if at.position%2 == 1 {
			return at.page.key(nil, at.position/2), true
		}
		if !at.page.leaf {
			c.descend(at)
		}
	}
	return nil, false
}
