package pool

import "cmp"

// This file chooses the next block to judge. All of it needs Pool.mu.

const (
	// A pass keeps this fraction of the pool behind it, for a rewind or a second reader.
	passFraction = 8
	leastPass    = 4 << 20 / pageSize // or the readers of a tiny pool would evict what they are about to read
	// Shares squeeze the blocks that have been read once down to this fraction, and then the kept ones.
	recentFraction = 16
)

func recentOf(s *segment) *blockList { return &s.recent }
func keptOf(s *segment) *blockList   { return &s.kept }

func borrows(s *segment) bool { return s.excess() > 0 }
func yields(s *segment) bool  { return !s.share.Guaranteed || borrows(s) }

// oldestLocked returns the block that has waited longest on one kind of list, among some segments.
func (p *Pool) oldestLocked(list func(*segment) *blockList, among func(*segment) bool) (oldest *block) {
	for i := range p.segments {
		s := &p.segments[i]
		if b := list(s).front; b != nil && among(s) && (oldest == nil || b.joined < oldest.joined) {
			oldest = b
		}
	}
	return oldest
}

// cheapLocked returns a block that is neither popular nor within a share, or nil.
func (p *Pool) cheapLocked() *block {
	pass, recent := p.passing.front, p.oldestLocked(recentOf, borrows)
	switch {
	case p.passing.pages > max(p.arena.limit.Load()/passFraction, leastPass):
		return pass
	case p.squeezedLocked():
		return nil
	case recent != nil:
		return recent
	}
	return pass
}

// squeezedLocked reports whether shares and kept blocks have left new blocks too little room to be read in.
func (p *Pool) squeezedLocked() bool {
	loose, sheltered := p.passing.pages, p.later.pages.Load()
	for i := range p.segments {
		s := &p.segments[i]
		borrowed := min(s.recent.pages, max(s.excess(), 0))
		loose, sheltered = loose+borrowed, sheltered+s.recent.pages-borrowed
	}
	return sheltered > 0 && loose < p.arena.limit.Load()/recentFraction
}

// dearLocked returns the block that is least missed when none is cheap, or nil.
func (p *Pool) dearLocked() *block {
	return cmp.Or(p.oldestLocked(keptOf, borrows), p.oldestLocked(recentOf, borrows), p.passing.front,
		p.oldestLocked(recentOf, yields), p.oldestLocked(keptOf, yields))
}

// guaranteedLocked lets a class whose guarantee is full replace its own blocks.
func (p *Pool) guaranteedLocked(claimant Class) *block {
	own := func(s *segment) bool { return claimant == anyClass || s == &p.segments[claimant] }
	return cmp.Or(p.oldestLocked(recentOf, own), p.oldestLocked(keptOf, own))
}
