// Package trail keeps a window of guesses ahead of a reader whose way through a
// file is known, but not how far it will go.
package trail

import (
	"math/bits"
	"slices"
	"time"

	"github.com/prefetchfs/prefetchfs/monitor"
	"github.com/prefetchfs/prefetchfs/predict"
)

const (
	// growth is how many steps the window holds for each that the reader has taken.
	growth = 4
	// stride is how many steps a reader may pass unseen, as hits in the kernel's cache.
	stride = 16
)

// Step is one read that is expected. Its Range is empty until it is known.
type Step[Note any] struct {
	Range monitor.Range
	Note  Note

	offered bool
}

// Trail is the steps that lie ahead of one reader, in order.
type Trail[Note any] struct {
	Steps []Step[Note]

	kind  uint16
	taken int
	began time.Time
	leap  bool // the latest match lay more than a stride ahead
}

// New returns the trail of a reader that has been seen to take two steps. Trails
// of one kind, from 0 to 15, share their classes at the gate.
func New[Note any](kind uint16, now time.Time) Trail[Note] {
	return Trail[Note]{kind: kind, taken: 2, began: now}
}

// Taken returns how many steps the reader has been seen to take.
func (t *Trail[Note]) Taken() int { return t.taken }

// Leapt reports whether the latest match lay far ahead, and has not been believed.
func (t *Trail[Note]) Leapt() bool { return t.leap }

// Reach observes a read, and returns the first step that it takes.
func (t *Trail[Note]) Reach(read monitor.Range) (step Step[Note], found bool) {
	i := slices.IndexFunc(t.Steps, func(s Step[Note]) bool { return s.Range.Overlaps(read) })
	if i < 0 {
		return step, false
	}
	step = t.Steps[i]
	// One far match may be the kernel's readahead. Two in a row are the reader.
	if t.leap = i > stride && !t.leap; t.leap {
		t.Steps = slices.Delete(t.Steps, i, i+1)
	} else {
		t.Steps = slices.Delete(t.Steps, 0, i+1)
		t.taken++
	}
	return step, true
}

// Room returns how many more steps of about so many bytes the window has room for.
func (t *Trail[Note]) Room(h predict.Horizon, stepBytes int64) int {
	return min(growth*t.taken, h.Steps, max(int(h.StreamBytes/stepBytes), 2)) - len(t.Steps)
}

// Add appends a step. If that only repeats the last one, it reports false instead.
func (t *Trail[Note]) Add(r monitor.Range, note Note) bool {
	if n := len(t.Steps); n > 0 && !r.Empty() && t.Steps[n-1].Range == r {
		return false
	}
	t.Steps = append(t.Steps, Step[Note]{Range: r, Note: note})
	return true
}

// Offer offers the steps that are not yet on their way, until one is refused.
func (t *Trail[Note]) Offer(now time.Time, offer func(predict.Prediction) bool) {
	for i := range t.Steps {
		if step := &t.Steps[i]; !step.offered && !step.Range.Empty() {
			if step.offered = offer(t.guess(i, now)); !step.offered {
				return
			}
		}
	}
}

// Spoil has the steps in a changed range offered again, since the pool has dropped them.
func (t *Trail[Note]) Spoil(changed monitor.Range) {
	for i := range t.Steps {
		if step := &t.Steps[i]; step.Range.Overlaps(changed) {
			step.offered = false
		}
	}
}

// Wait returns the time in which the reader is expected at a step.
func (t *Trail[Note]) Wait(step int, now time.Time) time.Duration {
	return now.Sub(t.began) / time.Duration(t.taken) * time.Duration(step)
}

// guess supposes that the longer a reader has kept to the trail, the longer it will.
func (t *Trail[Note]) guess(i int, now time.Time) predict.Prediction {
	return predict.Prediction{
		Range: t.Steps[i].Range, In: t.Wait(i, now), Step: i + 1,
		Confidence: float64(growth*t.taken) / float64(growth*t.taken+i+1),
		Class:      t.kind<<8 | magnitude(t.taken)<<4 | magnitude(i),
	}
}

func magnitude(n int) uint16 { return uint16(min(bits.Len(uint(n)), 15)) }

// Promote moves an item to the front of a list that is kept in order of use.
func Promote[T any](list []T, i int) {
	item := list[i]
	copy(list[1:], list[:i])
	list[0] = item
}

// Admit puts an item at the front of such a list, and keeps at most limit.
func Admit[T any](list []T, item T, limit int) []T {
	return slices.Insert(list[:min(len(list), limit-1)], 0, item)
}
