package predict

import (
	"bytes"
	"slices"
	"testing"

	"github.com/prefetchfs/prefetchfs/monitor"
)

// pageReader shows a Markov model reads of single pages, and admits all that it offers.
type pageReader struct {
	World
	model   *Markov
	order   int
	offered []int64
}

func (r *pageReader) Horizon() Horizon {
	return Horizon{Steps: 4, MarkovOrder: r.order, OrderPinned: true}
}

func (*pageReader) Activity() *monitor.Activity {
	return &monitor.Activity{Stream: &monitor.Stream{Reads: 1}}
}

func (r *pageReader) Offer(p Prediction) bool {
	r.offered = append(r.offered, p.Range.Start/monitor.PageSize)
	return true
}

// read returns the pages that are offered at the last read.
func (r *pageReader) read(path string, pages ...int64) []int64 {
	for _, page := range pages {
		r.offered = nil
		r.model.Observe(&monitor.Event{File: monitor.FileAt(path, 1<<40), Range: monitor.Span(page*monitor.PageSize, monitor.PageSize)}, r)
	}
	return r.offered
}

func (r *pageReader) expected(path string) int64 {
	return r.model.history.at(r.model.trailOf(monitor.FileAt(path, 0).ID).expected).offset / monitor.PageSize
}

func TestMarkovFollowsAChainOfItsOwnFile(t *testing.T) {
	r := &pageReader{model: NewMarkov(), order: 2}
	for _, page := range []int64{7, 3, 9, 1, 8, 2, 6} {
		r.read("f", page)
		r.read("other", 100+page)
	}
	if got := r.read("f", 7); !slices.Equal(got, []int64{3, 9, 1, 8}) {
		t.Errorf("offered %v at first", got)
	}
	if got := r.read("f", 3); !slices.Equal(got, []int64{2}) {
		t.Errorf("offered %v next, want only the new step", got)
	}
}

func TestMarkovUsesItsLongestContextAndBacksOff(t *testing.T) {
	// After 5 comes 10 or 20, by what came before it.
	for order, want := range map[int]int64{1: 20, 2: 10, 4: 10} {
		r := &pageReader{model: NewMarkov(), order: order}
		r.read("f", 1, 5, 10, 90, 2, 5, 20, 91, 2, 5, 20, 92, 1, 5)
		if got := r.expected("f"); got != want {
			t.Errorf("order %d expects %d, want %d", order, got, want)
		}
	}
	r := &pageReader{model: NewMarkov(), order: 4}
	if r.read("f", 1, 2, 3, 4, 50, 60, 70, 3); r.expected("f") != 4 {
		t.Errorf("in a new context it expects %d, want 4", r.expected("f"))
	}
}

func TestMarkovKeepsTheUsualSuccessor(t *testing.T) {
	r := &pageReader{model: NewMarkov(), order: 1}
	if r.read("f", 1, 2, 50, 1, 2, 51, 1, 2, 52, 1, 9, 53, 1); r.expected("f") != 2 {
		t.Errorf("one exception made it expect %d", r.expected("f"))
	}
}

func TestMarkovForgets(t *testing.T) {
	r := &pageReader{model: NewMarkov(), order: 2}
	r.read("f", 1, 2, 3)
	for page := range int64(historySize) {
		r.read("other", page)
	}
	if got := r.read("f", 1); got != nil {
		t.Errorf("offered %v", got)
	}
}

func TestMarkovOutlivesItsProcess(t *testing.T) {
	first, second := &pageReader{model: NewMarkov(), order: 2}, &pageReader{model: NewMarkov(), order: 2}
	first.read("f", 7, 3, 9, 1)
	data, _ := first.model.MarshalBinary()
	if err := second.model.UnmarshalBinary(data); err != nil {
		t.Fatal(err)
	}
	for _, damaged := range [][]byte{nil, {2}, data[:len(data)-1], append([]byte{1}, bytes.Repeat([]byte{0xff}, storedRequest)...)} {
		if second.model.UnmarshalBinary(damaged) == nil {
			t.Errorf("accepted %x", damaged)
		}
	}
	if got := second.read("f", 7); !slices.Equal(got, []int64{3, 9, 1}) {
		t.Errorf("offered %v", got)
	}
}

func FuzzMarkovModel(f *testing.F) {
	r := &pageReader{model: NewMarkov(), order: MaxOrder}
	r.read("f", 7, 3, 7, 1)
	seed, _ := r.model.MarshalBinary()
	f.Add(seed)
	f.Fuzz(func(t *testing.T, data []byte) {
		if r.model.UnmarshalBinary(data) != nil {
			return
		}
		if again, _ := r.model.MarshalBinary(); !bytes.Equal(again, data) {
			t.Fatalf("saved as %x", again)
		}
		r.read("f", 7, 3)
	})
}
