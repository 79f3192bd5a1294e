package ring

import (
	"runtime"
	"sync"
	"testing"
)

func TestAFullRingRefuses(t *testing.T) {
	r, item := New[int](2), 7
	if !r.Push(&item) || !r.Push(new(8)) || r.Push(new(9)) {
		t.Fatal("want room for exactly two")
	}
	if !r.Pop(&item) || item != 7 || !r.Push(new(9)) {
		t.Fatal("want the oldest out, and room for one more")
	}
}

func TestEachSendersItemsArriveOnceAndInOrder(t *testing.T) {
	const senders, each = 4, 2000
	type item struct{ sender, n int }
	r := New[item](16)
	var sending sync.WaitGroup
	for sender := range senders {
		sending.Go(func() {
			for n := range each {
				for !r.Push(&item{sender, n}) {
					runtime.Gosched()
				}
			}
		})
	}
	var next [senders]int
	for range senders * each {
		var got item
		for !r.Pop(&got) {
			runtime.Gosched()
		}
		if got.n != next[got.sender] {
			t.Fatalf("got %+v, want item %d", got, next[got.sender])
		}
		next[got.sender]++
	}
	if sending.Wait(); !r.Empty() {
		t.Fatal("items are left over")
	}
}
