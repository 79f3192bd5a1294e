// Package queue orders the guesses that wait for the link. It is pure, and not
// safe for concurrent use.
//
// A guess's turn comes at its expected time of access, put off in proportion to
// how doubtful it is and how little its file's type is used. Because turns are
// points in time, a doubtful guess is delayed but never starved.
package queue

import (
	"container/heap"
	"slices"
	"time"

	"github.com/prefetchfs/prefetchfs/monitor"
	"github.com/prefetchfs/prefetchfs/predict"
)

const (
	// Capacity is several seconds of page-sized fetches on the fastest network.
	Capacity = 8192
	// imminent is added to each time to access, so that confidence also orders guesses that are all due now.
	imminent = 5 * time.Millisecond
	// patience is how long past its time a guess may still start.
	patience = 5 * time.Second
)

// An Item is a guess in the queue.
type Item struct {
	predict.Prediction
	Due time.Time

	worth    float64 // confidence, weighted by file type
	turn     time.Time
	order    uint64
	slot     int
	backward bool
}

// Queue is a bounded priority queue.
type Queue struct {
	items   itemHeap
	byFile  map[monitor.FileID][]*Item
	pushed  uint64
	Dropped int64 // guesses that came too late or found the queue full
}

// New returns an empty queue.
func New() *Queue { return &Queue{byFile: map[monitor.FileID][]*Item{}} }

// Len returns the number of waiting guesses.
func (q *Queue) Len() int { return len(q.items) }

// Push adds a guess, or merges it into its neighbour. The weight, from 0 to 1,
// says how much the file's type is used.
func (q *Queue) Push(now time.Time, p predict.Prediction, weight float64) {
	item := &Item{Prediction: p, Due: now.Add(p.In), worth: max(p.Confidence*weight, 0.01)}
	item.turn = now.Add(item.putOff(p.In + imminent))
	if q.merge(item) {
		return
	}
	q.pushed++
	item.order = q.pushed
	heap.Push(&q.items, item)
	q.byFile[p.File.ID] = append(q.byFile[p.File.ID], item)
	if len(q.items) > Capacity {
		q.Dropped++
		q.Remove(slices.MaxFunc(q.items[Capacity-16:], compare)) // the last leaves are near enough the worst
	}
}

func (item *Item) putOff(d time.Duration) time.Duration {
	return time.Duration(float64(min(d, 24*time.Hour)) / item.worth)
}

// mergeDepth is how many of a file's latest guesses are searched for a neighbour: one for each stream.
const mergeDepth = 32

func (q *Queue) merge(item *Item) bool {
	items := q.byFile[item.File.ID]
	for _, old := range slices.Backward(items[max(len(items)-mergeDepth, 0):]) {
		if old.Source != item.Source || old.Want != item.Want ||
			item.Range.Start > old.Range.End || item.Range.End < old.Range.Start {
			continue
		}
		if item.Range.End == old.Range.Start && !item.turn.Before(old.turn) {
			old.backward = true
		}
		old.Range = monitor.Range{Start: min(old.Range.Start, item.Range.Start), End: max(old.Range.End, item.Range.End)}
		if item.Due.After(old.Due) {
			old.Due = item.Due
		}
		if item.turn.Before(old.turn) {
			old.turn = item.turn
			heap.Fix(&q.items, old.slot)
		}
		return true
	}
	return false
}

// Next returns the guess whose turn it is, or nil. It stays in the queue.
func (q *Queue) Next(now time.Time) *Item {
	for len(q.items) > 0 {
		item := q.items[0]
		if now.Sub(item.Due) < patience {
			return item
		}
		q.Dropped++
		q.Remove(item)
	}
	return nil
}

// NextAmong returns the first guess that is allowed, of each file's first, or nil.
func (q *Queue) NextAmong(now time.Time, allowed func(*Item) bool) (best *Item) {
	if first := q.Next(now); first == nil || allowed(first) {
		return first
	}
	for _, items := range q.byFile {
		if first := slices.MinFunc(items, compare); (best == nil || compare(first, best) < 0) && allowed(first) {
			best = first
		}
	}
	return best
}

// Piece returns the part of the item that is needed first: up to size bytes,
// ending on a page where the item is cut.
func (item *Item) Piece(size int64) monitor.Range {
	r := item.Range
	switch {
	case r.Len() <= size:
	case item.backward:
		r.Start = (r.End - size + monitor.PageSize - 1) / monitor.PageSize * monitor.PageSize
	default:
		r.End = (r.Start + size) / monitor.PageSize * monitor.PageSize
	}
	return r
}

// Advance takes a piece off the item. The rest waits for as long as the piece
// keeps the link busy, so that long ranges take turns.
func (q *Queue) Advance(now time.Time, item *Item, piece monitor.Range, takes time.Duration) {
	if item.backward {
		item.Range.End = piece.Start
	} else {
		item.Range.Start = piece.End
	}
	if item.Range.Empty() {
		q.Remove(item)
		return
	}
	if now.After(item.Due) {
		item.Due = now
	}
	item.turn = item.turn.Add(item.putOff(takes))
	heap.Fix(&q.items, item.slot)
}

// Overtake observes that a program has read r. It cuts r from the guess that
// was about to fetch it or what follows it, and returns the rest, or nil.
func (q *Queue) Overtake(file monitor.FileID, r monitor.Range) *Item {
	for _, item := range q.byFile[file] {
		if item.Want != predict.Data || item.backward || item.Range.Start < r.Start-r.Len() || item.Range.Start > r.End {
			continue
		}
		if item.Range.Start = r.End; item.Range.Empty() {
			q.Remove(item)
			return nil
		}
		return item
	}
	return nil
}

// Queued reports whether the item is still in the queue.
func (item *Item) Queued() bool { return item.slot >= 0 }

// Remove takes an item out of the queue.
func (q *Queue) Remove(item *Item) {
	heap.Remove(&q.items, item.slot)
	items := q.byFile[item.File.ID]
	if len(items) == 1 {
		delete(q.byFile, item.File.ID)
		return
	}
	i := slices.Index(items, item)
	q.byFile[item.File.ID] = slices.Delete(items, i, i+1)
}

// Take removes and returns every guess about a file.
func (q *Queue) Take(file monitor.FileID) []*Item {
	items := q.byFile[file]
	delete(q.byFile, file)
	for _, item := range items {
		heap.Remove(&q.items, item.slot)
	}
	return items
}

// Remaining returns what is left of the guess, to be pushed again later.
func (item *Item) Remaining(now time.Time) predict.Prediction {
	p := item.Prediction
	p.In = max(item.Due.Sub(now), 0)
	return p
}
