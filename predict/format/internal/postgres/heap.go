package postgres

import (
	"slices"

	"github.com/prefetchfs/prefetchfs/predict/format/internal/trail"
)

const (
	// entryGap is how far apart two entries of a scan may seem, when the blocks between were cached.
	entryGap = 6
	// bitmapMatches is how many named blocks, read in rising order, show a bitmap scan.
	bitmapMatches = 3
	maxMatches    = 64
	// maxJoined is how many of a backend's indexes may be in use side by side.
	maxJoined = 4
)

// match is a heap block that has been read, and its place among those named.
type match struct {
	block uint32
	place int
}

func (c *Cluster) readHeap(seen sighting) {
	for i, s := range c.scans {
		if s.rows != nil && s.rows.relation == seen.relation && s.rows.reach(seen.block) {
			s.rows.extend(c, s.index)
			trail.Promote(c.scans, i)
			return
		}
	}
	if seen.trailing {
		return
	}
	// Every index names the first blocks of any table, so only the latest few may explain a read, and only one does.
	asked := 0
	for _, s := range c.scans {
		if s.backend == seen.backend && s.index.besides(seen.relation) {
			if asked++; c.detect(s, seen) || asked == maxJoined {
				return
			}
		}
	}
}

// detect starts a walk to the heap once the blocks read show the kind of scan:
// an index scan takes them in the order of the index, and a bitmap scan reads
// all its leaves first and then the blocks in their own order.
func (c *Cluster) detect(s *scan, seen sighting) (started bool) {
	place := slices.IndexFunc(s.named, func(t target) bool { return t.block == seen.block })
	if place < 0 {
		if s.heap == seen.relation && len(s.matches) < bitmapMatches {
			s.matches = nil // they were chance
		}
		return false
	}
	if s.heap != seen.relation {
		s.heap, s.matches = seen.relation, nil
	}
	var w *walk
	if from, to, found := s.neighbours(seen.block); found {
		place, w = to, s.walkInOrder(c, from, to)
	} else if len(s.matches) > 0 && seen.block <= s.matches[0].block {
		s.matches = nil
	}
	s.matches = trail.Admit(s.matches, match{seen.block, place}, maxMatches)
	if w == nil && len(s.matches) >= bitmapMatches {
		w = s.walkBitmap(c)
	}
	if w != nil {
		s.rows = w
		w.extend(c, s.index)
	}
	return w != nil
}

// neighbours returns the closest two places that name the previous match and then this block.
func (s *scan) neighbours(block uint32) (from, to int, found bool) {
	if len(s.matches) == 0 || s.matches[0].block == block {
		return 0, 0, false
	}
	gap := entryGap + 1
	for i, t := range s.named {
		for d := 1; t.block == block && d < gap; d++ {
			for _, j := range [...]int{i + d, i - d} {
				if j >= 0 && j < len(s.named) && s.named[j].block == s.matches[0].block {
					from, to, gap, found = j, i, d, true
				}
			}
		}
	}
	return from, to, found
}

func (s *scan) walkInOrder(c *Cluster, from, to int) *walk {
	w := &walk{Trail: trail.New[bool](orderedTrail, c.now), relation: s.heap, direction: 1, page: s.right}
	if to < from {
		w.direction, w.page = -1, s.left
	}
	w.coming = after(s.named, to, w.direction)
	w.ranged = slices.ContainsFunc(s.named[min(from, to)+1:max(from, to)+1], func(t target) bool { return t.newKey })
	return w
}

// walkBitmap leaves out what the first and last leaves name outside the query's
// range. The matches so far show that range, the more closely the more they are.
func (s *scan) walkBitmap(c *Cluster) *walk {
	least, most := s.matches[0].place, s.matches[0].place
	for _, m := range s.matches {
		least, most = min(least, m.place), max(most, m.place)
	}
	margin := 2 * (most - least) / len(s.matches)
	w := &walk{Trail: trail.New[bool](bitmapTrail, c.now), relation: s.heap, ranged: true}
	if s.rows != nil && s.rows.direction == 0 && s.rows.relation == s.heap && len(s.matches) > bitmapMatches {
		w.Trail = s.rows.Trail // the same scan, with its range known better
		w.Steps = nil
	}
	sorted := s.byBlock()
	next, _ := slices.BinarySearch(sorted, (uint64(s.matches[0].block)+1)<<32)
	for _, key := range sorted[next:] {
		if place := int(uint32(key)); place >= least-margin && place <= most+margin {
			w.coming = append(w.coming, target{block: uint32(key >> 32)})
		}
	}
	return w
}

func (s *scan) byBlock() []uint64 {
	if s.sorted == nil {
		s.sorted = make([]uint64, len(s.named))
		for place, t := range s.named {
			s.sorted[place] = uint64(t.block)<<32 | uint64(place)
		}
		slices.Sort(s.sorted)
	}
	return s.sorted
}
