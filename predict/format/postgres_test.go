package format

import (
	"encoding/binary"
	"slices"
	"testing"

	"github.com/prefetchfs/prefetchfs/monitor"
	"github.com/prefetchfs/prefetchfs/predict"
)

// pgPage returns a B-tree page that names blocks, or without any a heap page.
func pgPage(level, left, right uint32, blocks ...uint16) []byte {
	page, order := make([]byte, 8192), binary.NativeEndian
	special := 8192
	if len(blocks) > 0 {
		special -= 16
		order.PutUint32(page[special:], left)
		order.PutUint32(page[special+4:], right)
		order.PutUint32(page[special+8:], level)
		order.PutUint16(page[special+12:], uint16(1-level))
	}
	if right != 0 {
		blocks = slices.Insert(blocks, 0, 0) // the high key
	}
	for i, block := range blocks {
		at := special - 16*(i+1)
		order.PutUint32(page[24+4*i:], uint32(at)|1<<15|16<<17)
		order.PutUint16(page[at+2:], block)
		order.PutUint16(page[at+8:], block) // the key
	}
	for i, field := range []int{24 + 4*len(blocks), special - 16*len(blocks), special, 8192 | 4} {
		order.PutUint16(page[12+2*i:], uint16(field))
	}
	return page
}

func TestAPostgresStreamGoesOnIntoTheNextSegment(t *testing.T) {
	for name, next := range map[string]string{"base/5/16384": "base/5/16384.1", "base/5/16384.9": "base/5/16384.10"} {
		r := newRig(new(Postgres), name, pgPage(0, 0, 0))
		r.file.Size = 1 << 30
		r.read(0, 8192)
		for offset := r.file.Size - 16<<20; offset < r.file.Size; offset += 128 << 10 {
			r.show(monitor.Event{Op: monitor.Read, Range: monitor.Span(offset, 128<<10)})
		}
		end := int64(0)
		for _, p := range r.offers {
			if p.File.Path != next || p.Range.Start != end {
				t.Fatalf("after %d bytes of %s: %+v", end, next, p)
			}
			end = p.Range.End
		}
		if window := r.Horizon().StreamBytes; end < window/2 || end > window {
			t.Errorf("%d bytes of %s were offered", end, next)
		}
	}
}

// pgRing is an index whose three leaves are siblings in a ring.
func pgRing() []byte {
	return slices.Concat(pgPage(1, 0, 0, 1, 2, 3), pgPage(0, 3, 2, 9, 4, 7), pgPage(0, 1, 3, 1, 8, 2), pgPage(0, 2, 1, 6, 3, 5))
}

// readPostgres reads a block of the index for each even number, and of its heap for each odd one.
func readPostgres(index, script []byte) *rig {
	r := newRig(new(Postgres), "base/5/2", index)
	heap := newRig(new(Postgres), "base/5/1", slices.Repeat(pgPage(0, 0, 0), 16))
	heap.predictor = r.predictor
	for _, n := range script[:min(len(script), 256)] {
		[]*rig{r, heap}[n%2].read(int64(n/2)*8192, 8192)
	}
	return heap
}

func TestPostgresLeavesInARingCostOneWindow(t *testing.T) {
	heap := readPostgres(pgRing(), []byte{2 * 1, 2*9 + 1, 2*4 + 1, 2 * 2, 2 * 3, 2 * 1})
	first := slices.IndexFunc(heap.offers, func(p predict.Prediction) bool { return p.File.ID == heap.file.ID })
	if first < 0 || len(heap.offers) > 16 || heap.offers[first].Range.Start != 7*8192 {
		t.Errorf("offers: %+v", heap.offers)
	}
}

func TestPostgresLeavesMayBeReadInAnyOrder(t *testing.T) {
	index := slices.Concat(pgPage(1, 0, 0, 1, 2, 3), pgPage(0, 0, 2, 9, 4, 7), pgPage(0, 1, 3, 1, 8, 2), pgPage(0, 2, 0, 6, 3, 5))
	for _, order := range [][3]byte{{1, 2, 3}, {1, 3, 2}, {2, 1, 3}, {2, 3, 1}, {3, 1, 2}, {3, 2, 1}} {
		for _, reads := range [][3]byte{{9, 4, 7}, {6, 3, 5}} {
			heap := readPostgres(index, []byte{2 * order[0], 2 * order[1], 2 * order[2], 2*reads[0] + 1, 2*reads[1] + 1})
			first := slices.IndexFunc(heap.offers, func(p predict.Prediction) bool { return p.File.ID == heap.file.ID })
			if first < 0 || heap.offers[first].Range.Start != int64(reads[2])*8192 {
				t.Errorf("leaves %v, then blocks %v: %+v", order, reads[:2], heap.offers)
			}
		}
	}
}

func TestPostgresReadsOfSeveralLeavesMayOvertakeEachOther(t *testing.T) {
	index := pgPage(1, 0, 0, 1, 2, 3, 4, 5, 6)
	for leaf := range uint16(6) {
		index = append(index, pgPage(0, uint32(leaf), uint32(leaf+2)%7, 13-leaf, 6-leaf)...)
	}
	for _, order := range [][]byte{{1, 4, 5, 2, 3, 6}, {1, 2, 5, 6, 3, 4}, {5, 6, 1, 2, 3, 4}, {1, 3, 5, 2, 4, 6}} {
		var script []byte
		for _, leaf := range order {
			script = append(script, 2*leaf)
		}
		heap, last := readPostgres(index, append(script, 2*13+1, 2*6+1)), int64(0)
		for _, p := range heap.offers {
			if p.File.ID == heap.file.ID {
				last = p.Range.Start / 8192
			}
		}
		if last != 2 { // eight entries on, in the fifth leaf
			t.Errorf("leaves %v: the walk ended at block %d", order, last)
		}
	}
}

func FuzzPostgres(f *testing.F) {
	f.Add(pgRing(), []byte{0, 1, 2, 19, 9, 15, 4, 3, 17, 6})
	f.Add(pgRing(), []byte{0, 1, 6, 4, 2, 3, 7, 11, 19})
	f.Fuzz(func(t *testing.T, index, script []byte) {
		fuzzReads(t, newRig(new(Postgres), "base/5/2", index), script, 8192)
		readPostgres(index, script)
	})
}
