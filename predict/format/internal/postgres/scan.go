package postgres

import (
	"slices"

	"github.com/prefetchfs/prefetchfs/monitor"
	"github.com/prefetchfs/prefetchfs/predict"
	"github.com/prefetchfs/prefetchfs/predict/format/internal/trail"
)

const (
	// maxNamed is how many heap blocks a scan remembers its leaves to have named.
	maxNamed = 1 << 15
	// maxLeaves is about as many as name so many blocks.
	maxLeaves = 96
	// For each event, a walk takes so many steps and loads so many pages.
	maxMoves = 2048
	maxLoads = 8
	// overshoot is how many blocks are fetched past the end of a run of equal keys.
	// If the query reads one, it is after a range.
	overshoot = 2
)

// scan is one backend's use of one index.
type scan struct {
	index   relation
	backend uint32
	read    []uint32 // its latest leaves, in the run or not

	// The run of sibling leaves that it has read, and what they name in key order.
	leftmost, rightmost uint32
	left, right         uint32 // the siblings of the run
	length              int
	named               []target
	sorted              []uint64 // for each of named its block, then its place; made when needed

	heap    relation
	matches []match // the latest reads of named blocks, the latest first

	leaves, rows *walk // nil until they are seen to be wanted
}

func (s *scan) waits(arrived monitor.Range) bool {
	return s.leaves.waits(arrived) || s.rows.waits(arrived)
}

func (c *Cluster) scanOf(s sighting) *scan {
	i := slices.IndexFunc(c.scans, func(old *scan) bool { return old.backend == s.backend && old.index == s.relation })
	if i < 0 {
		c.scans = trail.Admit(c.scans, &scan{index: s.relation, backend: s.backend}, maxScans)
	} else {
		trail.Promote(c.scans, i)
	}
	return c.scans[0]
}

func (c *Cluster) readLeaf(seen sighting, page *indexPage) {
	s := c.scanOf(seen)
	s.read = trail.Admit(s.read, seen.block, maxLeaves)
	expected := s.leaves != nil && s.leaves.reach(seen.block)
	direction := 0
	switch {
	case s.length > 0 && (seen.block == s.right || expected && s.leaves.direction > 0):
		direction = 1
	case s.length > 0 && (seen.block == s.left || expected):
		direction = -1
	case s.length > 0 && (seen.trailing || seen.block == s.leftmost || seen.block == s.rightmost):
		return
	default:
		*s = scan{index: s.index, backend: s.backend, rows: s.rows, named: s.named[:0], read: s.read}
	}
	// A leaf that also comes next in the file may be the kernel's readahead.
	adjacent := seen.trailing || direction > 0 && seen.block == s.rightmost+1 && s.length <= 2*maxRead
	s.add(seen.block, page, direction)
	rejoined := c.rejoin(s, -1)+c.rejoin(s, 1) > 0
	if direction != 0 && !expected && !adjacent && !rejoined {
		s.leaves = c.walkLeaves(s.index, seen.block, page, direction)
	}
	if s.leaves != nil {
		s.leaves.extend(c, s.index)
	}
}

// rejoin adds to one end of the run the siblings that were read out of turn, and
// returns their number. The kernel's reads of an index can come in any order.
func (c *Cluster) rejoin(s *scan, direction int) (added int) {
	for ; s.length < len(s.read); added++ {
		next := s.right
		if direction < 0 {
			next = s.left
		}
		if !slices.Contains(s.read, next) {
			break
		}
		page, _ := c.load(s.index, next, 0)
		if page == nil {
			break
		}
		s.add(next, page, direction)
	}
	return added
}

// add puts a leaf at one end of the run, or for direction 0 at both.
func (s *scan) add(block uint32, page *indexPage, direction int) {
	s.length, s.sorted = s.length+1, nil
	if len(s.named) > maxNamed {
		s.named, s.matches = s.named[:0], nil
	}
	if direction >= 0 {
		s.rightmost, s.right, s.named = block, page.right, append(s.named, page.targets...)
	}
	if direction <= 0 {
		s.leftmost, s.left = block, page.left
	}
	if direction < 0 {
		s.named = slices.Insert(s.named, 0, page.targets...)
		for i := range s.matches {
			s.matches[i].place += len(page.targets)
		}
	}
}

// walkLeaves takes the coming leaves from their parent. If that has not been
// seen, each leaf names the next.
func (c *Cluster) walkLeaves(index relation, block uint32, leaf *indexPage, direction int) *walk {
	w := &walk{Trail: trail.New[bool](leafTrail, c.now), relation: index, direction: direction, ranged: true}
	for _, p := range c.parents {
		if p.index != index {
			continue
		}
		if i := slices.IndexFunc(p.targets, func(t target) bool { return t.block == block }); i >= 0 {
			w.level, w.coming, w.page = 1, after(p.targets, i, direction), p.sibling(direction)
			return w
		}
	}
	w.chained, w.page = true, leaf.sibling(direction)
	return w
}

// after returns the targets that follow one, in the order in which a scan meets them.
func after(targets []target, i, direction int) []target {
	if direction > 0 {
		return slices.Clone(targets[i+1:])
	}
	coming := make([]target, i)
	for j := range coming {
		coming[j] = target{targets[i-1-j].block, i-j < len(targets) && targets[i-j].newKey}
	}
	return coming
}

// A walk runs along one level of an index, and offers the blocks that it names.
// A step's note says that the key has changed on the way to it.
type walk struct {
	trail.Trail[bool]
	relation  relation // that has the blocks
	direction int
	level     uint32
	chained   bool     // the pages themselves are the blocks
	coming    []target // from the latest page
	page      uint32   // the next, or 0

	ranged bool // the query has read entries of more than one key
	beyond int  // steps since the key changed
}

func (w *walk) waits(arrived monitor.Range) bool {
	return w != nil && w.page != 0 && len(w.coming) == 0 && spanOf(w.page).Overlaps(arrived)
}

func (w *walk) reach(block uint32) bool {
	step, found := w.Reach(spanOf(block))
	w.ranged = w.ranged || step.Note
	return found
}

func (w *walk) extend(c *Cluster, index relation) {
	horizon := c.world.Horizon()
	for moves, loads := 0, 0; moves < maxMoves && w.Room(horizon, BlockSize) > 0 && (w.ranged || w.beyond < overshoot); moves++ {
		if len(w.coming) > 0 {
			w.step()
		} else if loads++; loads > maxLoads || !w.turn(c, index) {
			break
		}
	}
	w.Offer(c.now, func(p predict.Prediction) bool { return w.relation.offer(c.world, p) })
}

func (w *walk) step() {
	next := w.coming[0]
	w.coming = w.coming[1:]
	changed := next.newKey || w.beyond > 0
	if added := w.Add(spanOf(next.block), changed); changed && (added || w.beyond == 0) {
		w.beyond++
	}
}

// turn goes on to the next page, and reports whether that was in memory.
func (w *walk) turn(c *Cluster, index relation) bool {
	if w.chained && w.page != 0 {
		w.Add(spanOf(w.page), false)
	}
	page, done := c.load(index, w.page, w.level)
	if done {
		w.page = 0
	}
	if page == nil {
		return false
	}
	if w.page = page.sibling(w.direction); w.chained {
		return true
	}
	if w.coming = page.targets; w.direction < 0 {
		w.coming = after(page.targets, len(page.targets), -1)
	}
	return true
}
