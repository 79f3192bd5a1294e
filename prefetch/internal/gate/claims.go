package gate

import (
	"iter"
	"math/bits"
	"time"

	"github.com/prefetchfs/prefetchfs/monitor"
	"github.com/prefetchfs/prefetchfs/predict"
)

// claim is a guess that the gate is watching, fetched or not.
type claim struct {
	file   monitor.FileID
	span   monitor.Range // of a guess at metadata: the first byte
	bytes  int64         // of span that were missing
	used   int64
	made   time.Duration // on the gate's clock
	due    time.Duration // when the access was expected
	volume int64         // the ledger's turnover when it was made
	class  *class

	forecasts [len(Smoothings)]float32 // of its yield, when it was made

	hits, reads int32 // reads that it has served, and was expected to
	next, prev  int32 // in its bucket, or 0
	want        predict.Want

	held   bool // it has room of its own, so the ledger leaves it out
	sparse bool // only part of span is expected to be read

	live, fetched, judged bool
}

// outcome returns how much of what the claim promised has come true.
func (c *claim) outcome() payoff {
	return payoff{yield: float64(min(c.hits, c.reads)) / float64(c.reads), used: float64(c.used) / float64(c.bytes)}
}

const (
	// Claims wait in one ring for each patience, so each ring is in order of
	// deadline. Patience rises eightfold from ring to ring, to six days.
	rings        = 7
	basePatience = 2 * time.Second
	firstRing    = 1 << 14
	laterRing    = 1 << 12

	// A claim is indexed by the cell that it starts in, at the first level whose
	// cells are as long as it is. Cells grow sixteenfold from 64 KiB to 64 GiB.
	// Metadata has a level of its own.
	dataLevels = 6
	metaLevel  = dataLevels
	maxClaim   = 1 << (16 + 4*(dataLevels-1))
	bucketBits = 16

	golden = 0x9e3779b97f4a7c15 // spreads keys over a table
)

// ring is a queue of slots. Those from judged up to added await their verdict.
type ring struct {
	first, size   int
	added, judged int
	patience      time.Duration
}

func (r *ring) slot(n int) int32 { return int32(r.first + n&(r.size-1)) }

// claims holds a fixed number of the latest claims, and finds them by range.
type claims struct {
	slots   []claim // the first is never used
	buckets []int32
	rings   [rings]ring
	atLevel [dataLevels + 1]int
}

func newClaims() claims {
	t := claims{buckets: make([]int32, 1<<bucketBits)}
	first, size := 1, firstRing
	for i := range t.rings {
		t.rings[i] = ring{first: first, size: size, patience: basePatience << (3 * i)}
		first, size = first+size, laterRing
	}
	t.slots = make([]claim, first)
	return t
}

// ringFor returns the first ring that waits twice as long as in.
func (t *claims) ringFor(in time.Duration) *ring {
	i := 0
	for i < rings-1 && t.rings[i].patience/2 < in {
		i++
	}
	return &t.rings[i]
}

func cellShift(level int) int { return 16 + 4*level }

func (c *claim) level() int {
	if c.want != predict.Data {
		return metaLevel
	}
	return (bits.Len64(uint64(c.span.Len()-1)>>cellShift(0)) + 3) / 4
}

func (t *claims) bucket(file monitor.FileID, level int, cell int64) *int32 {
	return &t.buckets[(uint64(file)*31+uint64(cell)<<3+uint64(level))*golden>>(64-bucketBits)]
}

func (t *claims) home(c *claim) *int32 {
	level := c.level()
	return t.bucket(c.file, level, c.span.Start>>cellShift(level))
}

// add puts c in the place of the ring's oldest claim.
func (t *claims) add(r *ring, c *claim) {
	slot := r.slot(r.added)
	t.remove(&t.slots[slot])
	r.added++
	head := t.home(c)
	c.live, c.next = true, *head
	t.slots[slot] = *c
	t.slots[*head].prev, *head = slot, slot
	t.atLevel[c.level()]++
}

func (t *claims) remove(c *claim) {
	if !c.live {
		return
	}
	if c.prev == 0 {
		*t.home(c) = c.next
	} else {
		t.slots[c.prev].next = c.next
	}
	t.slots[c.next].prev = c.prev
	t.atLevel[c.level()]--
	c.live = false
}

// at yields the claims on file that start in one cell. They may be removed meanwhile.
func (t *claims) at(file monitor.FileID, level int, cell int64) iter.Seq[*claim] {
	return func(yield func(*claim) bool) {
		for slot := *t.bucket(file, level, cell); slot != 0; slot = t.slots[slot].next {
			c := &t.slots[slot]
			if c.file == file && c.span.Start>>cellShift(level) == cell && c.level() == level && !yield(c) {
				return
			}
		}
	}
}

// overlapping visits the claims on data that share a byte with r.
func (t *claims) overlapping(file monitor.FileID, r monitor.Range, visit func(*claim)) {
	for level := range dataLevels {
		if t.atLevel[level] == 0 {
			continue
		}
		for cell := r.Start>>cellShift(level) - 1; cell <= (r.End-1)>>cellShift(level); cell++ {
			for c := range t.at(file, level, cell) {
				if c.span.Overlaps(r) {
					visit(c)
				}
			}
		}
	}
}

// twin returns the latest claim of c's class on the same thing, or nil.
func (t *claims) twin(c *claim) *claim {
	level := c.level()
	for other := range t.at(c.file, level, c.span.Start>>cellShift(level)) {
		if other.span == c.span && other.class == c.class {
			return other
		}
	}
	return nil
}
