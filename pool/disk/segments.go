package disk

import (
	"fmt"
	"math"

	"github.com/prefetchfs/prefetchfs/pool"
)

// Class is the class of demand that data is charged to.
type Class = pool.Class

// Classes is the number of classes.
const Classes = pool.Classes

// A lane is a queue of segments. Each class has one for new data, and one for
// data that has been read back from the tier, so a long pass recycles only the
// first. The favoured data of all classes has a lane of its own.
type lane uint8

const (
	favouredLane = 2 * Classes
	lanes        = favouredLane + 1

	// userCost is what a reference takes in the index, with room for pebble's old copies.
	userCost = 384
	// The size of a segment weighs how much is lost at once against the number of files.
	segmentsWanted = 128
	largestSegment = 256 << 20
)

func newLane(class Class) lane { return lane(2 * class) }

// proven returns the lane for data of l that has been read back.
func (l lane) proven() lane { return min(l|1, favouredLane) }

type segmentID uint64

func (id segmentID) String() string { return fmt.Sprintf("%016x", uint64(id)) }

type segment struct {
	id     segmentID
	lane   lane
	length int64
	users  int64
}

func (s *segment) cost() int64 { return s.length + s.users*userCost }

// segments is the accounting, and the choice of what goes. It does no I/O.
type segments struct {
	capacity int64
	size     int64 // at which a segment is full
	targets  [Classes]int64

	byID   map[segmentID]*segment
	queues [lanes][]*segment // oldest first
	costs  [lanes]int64
	used   int64
	lastID segmentID
}

func newSegments(capacity int64) segments {
	return segments{capacity: capacity, size: min(max(capacity/segmentsWanted, BlockSize), largestSegment), byID: map[segmentID]*segment{}}
}

func (g *segments) add(s *segment) {
	g.byID[s.id], g.lastID = s, max(g.lastID, s.id)
	g.queues[s.lane] = append(g.queues[s.lane], s)
	g.charge(s.lane, s.cost())
}

func (g *segments) charge(l lane, bytes int64) {
	g.costs[l] += bytes
	g.used += bytes
}

// tail returns the segment to which the lane appends.
func (g *segments) tail(l lane) *segment {
	if queue := g.queues[l]; len(queue) > 0 && queue[len(queue)-1].cost() < g.size {
		return queue[len(queue)-1]
	}
	s := &segment{id: g.lastID + 1, lane: l}
	g.add(s)
	return s
}

// use counts a reference to s, and the bytes that were appended for it.
func (g *segments) use(s *segment, appended int64) {
	s.length += appended
	s.users++
	g.charge(s.lane, appended+userCost)
}

// sharable returns the segment unless it is gone, or has so many references that reclaiming it would take long.
func (g *segments) sharable(id segmentID) *segment {
	if s := g.byID[id]; s != nil && s.users*userCost < g.size {
		return s
	}
	return nil
}

// full leaves room for the next piece, and for what is carried over from a segment before it is deleted.
func (g *segments) full() bool { return g.used+g.size+2*BlockSize > g.capacity }

func (g *segments) usedBy(class Class) int64 {
	return g.costs[newLane(class)] + g.costs[newLane(class).proven()]
}

// takeVictim removes the segment that should go next, if there is any.
func (g *segments) takeVictim() *segment {
	l := g.victimLane()
	if len(g.queues[l]) == 0 {
		return nil
	}
	s := g.queues[l][0]
	g.queues[l] = g.queues[l][1:]
	delete(g.byID, s.id)
	g.charge(l, -s.cost())
	return s
}

// victimLane takes from the class that is furthest above its target. Favoured
// data may count on a quarter of the tier, and proven data on three quarters of its class.
func (g *segments) victimLane() lane {
	victim, most := lane(favouredLane), int64(math.MinInt64)
	if g.costs[favouredLane] > g.capacity/4 {
		return victim
	}
	for class := range Class(Classes) {
		used, l := g.usedBy(class), newLane(class)
		if excess := used - g.targets[class]; used > 0 && excess > most {
			if victim, most = l, excess; g.costs[l] < max(used/4, 1) {
				victim = l.proven()
			}
		}
	}
	return victim
}
