package queue

import "cmp"

type itemHeap []*Item

func compare(a, b *Item) int { return cmp.Or(a.turn.Compare(b.turn), cmp.Compare(a.order, b.order)) }

func (h *itemHeap) Len() int           { return len(*h) }
func (h *itemHeap) Less(i, j int) bool { return compare((*h)[i], (*h)[j]) < 0 }

func (h *itemHeap) Swap(i, j int) {
	items := *h
	items[i], items[j] = items[j], items[i]
	items[i].slot, items[j].slot = i, j
}

func (h *itemHeap) Push(x any) {
	item := x.(*Item)
	item.slot = len(*h)
	*h = append(*h, item)
}

func (h *itemHeap) Pop() any {
	last := len(*h) - 1
	item := (*h)[last]
	(*h)[last], *h, item.slot = nil, (*h)[:last], -1
	return item
}
