package sqlite

import (
	"math/bits"
	"slices"
	"sort"

	"github.com/prefetchfs/prefetchfs/monitor"
	"github.com/prefetchfs/prefetchfs/predict"
)

const (
	// maxDepth is SQLite's own limit. A deeper tree has a cycle.
	maxDepth = 20

	maxLinks  = 1 << 17
	maxNodes  = 1 << 13
	keptBytes = 1 << 20
)

// File is the database, as far as it is in memory.
type File interface {
	Peek(p []byte, offset int64) bool
	Offer(predict.Prediction) bool
}

// link is the place of a page in its tree.
type link struct {
	page, parent uint32
	index        uint16
	depth        uint8 // 1 below the highest page that is known
}

// node is what is remembered of an interior page.
type node struct {
	link   link
	visit  visit
	misses int // on children that are interior pages too
}

// forest is what is known of the database's trees. All of it may be out of date,
// which only spoils a guess.
type forest struct {
	Layout
	file  File
	pages uint32

	links   []link // by page, modulo its length
	nodes   map[uint32]*node
	kept    map[uint32]*page // copies, so that walks need not go to the pool
	scratch []byte
	columns record
	faults  int // links that led to nonsense
}

func (f *forest) span(number, pages uint32) monitor.Range {
	return monitor.Span((int64(number)-1)*f.PageSize, int64(pages)*f.PageSize)
}

func (f *forest) numberAt(offset int64) uint32 { return uint32(offset/f.PageSize) + 1 }

func (f *forest) exists(number uint32) bool { return number >= 1 && number <= f.pages }

// peek returns a page that is valid until the next call. It is nil for a page
// that is not in memory, or that is no part of a tree.
func (f *forest) peek(number uint32) (p *page, cached bool) {
	if !f.exists(number) || !f.file.Peek(f.scratch, f.span(number, 1).Start) {
		return nil, false
	}
	if p, ok := f.parsePage(number, f.scratch); ok {
		return &p, true
	}
	return nil, true
}

// load returns a page that a link names, or nil. It asks for one that is not in
// memory, as worth so many reads, and notes a link that leads to nonsense.
func (f *forest) load(number uint32, worth int) *page {
	if p := f.kept[number]; p != nil {
		return p
	}
	p, cached := f.peek(number)
	switch {
	case p != nil:
		return f.keep(p)
	case cached || !f.exists(number):
		f.faults++
	default:
		f.file.Offer(predict.Prediction{Range: f.span(number, 1), Confidence: 0.9, Reads: worth, Class: structureClass})
	}
	return nil
}

func (f *forest) keep(p *page) *page {
	if int64(len(f.kept))*f.PageSize >= keptBytes {
		evictOne(f.kept)
	}
	own, _ := f.parsePage(p.number, slices.Clone(f.scratch))
	f.kept[p.number] = &own
	if !own.leaf {
		f.learn(&own)
	}
	return &own
}

// evictOne drops any one entry. Those that matter are soon learned again.
func evictOne[V any](m map[uint32]V) {
	for key := range m {
		delete(m, key)
		return
	}
}

// learn records the links from an interior page to its children.
func (f *forest) learn(p *page) *node {
	f.growLinks()
	n := f.nodes[p.number]
	if n == nil {
		if len(f.nodes) >= maxNodes {
			evictOne(f.nodes)
		}
		n = &node{link: f.linkOf(p.number)}
		f.nodes[p.number] = n
	}
	for i := range p.cells() + 1 {
		l := link{page: p.child(i), parent: p.number, index: uint16(i), depth: min(n.link.depth+1, maxDepth)}
		f.setLink(l)
		if child := f.nodes[l.page]; child != nil {
			child.link = l
		}
	}
	return n
}

// setLink prefers the upper levels, which are not read again.
func (f *forest) setLink(l link) {
	if old := &f.links[int(l.page)&(len(f.links)-1)]; old.page == 0 || old.page == l.page || l.depth <= old.depth {
		*old = l
	}
}

func (f *forest) growLinks() {
	size := min(1<<bits.Len32(f.pages), maxLinks)
	if old := f.links; size > len(old) {
		f.links = make([]link, size)
		for _, l := range old {
			if l.page != 0 {
				f.setLink(l)
			}
		}
	}
}

// linkOf returns the zero link for a root, and for a page whose parent has not been seen.
func (f *forest) linkOf(number uint32) link {
	if n := f.nodes[number]; n != nil {
		return n.link
	}
	if len(f.links) > 0 {
		if l := f.links[int(number)&(len(f.links)-1)]; l.page == number {
			return l
		}
	}
	return link{}
}

// tree is a root, and the number of levels below it.
type tree struct {
	root  uint32
	depth int
}

func (f *forest) treeOf(leaf uint32) tree {
	t := tree{root: leaf}
	for l := f.linkOf(leaf); l.parent != 0; l = f.linkOf(l.parent) {
		if t.root, t.depth = l.parent, t.depth+1; t.depth == maxDepth {
			f.faults++
			break
		}
	}
	return t
}

// search returns the first cell of p that is not below key, and whether it is equal.
func (f *forest) search(p *page, key record) (int, bool) {
	return sort.Find(p.cells(), func(i int) int {
		f.columns = p.key(f.columns[:0], i)
		return key.compare(f.columns)
	})
}

// seek returns the leaf that holds key, or else the page on the way that is not in memory.
func (f *forest) seek(t tree, key record) (number uint32, found bool) {
	number = t.root
	for range t.depth {
		p := f.load(number, structureWorth)
		if p == nil {
			return number, false
		}
		if p.leaf {
			break
		}
		i, _ := f.search(p, key)
		number = p.child(i)
	}
	return number, true
}
