package disk

import (
	"crypto/sha256"
	"os"
	"sync"

	"github.com/prefetchfs/prefetchfs/monitor"
)

var blockBuffers = sync.Pool{New: func() any { return new([BlockSize]byte) }}

// Read fills the buffers in turn with the file's bytes from offset on, until it
// meets one that the tier does not hold. It returns how many it has filled.
func (t *Tier) Read(file Key, offset int64, buffers [][]byte) int64 {
	scratch := blockBuffers.Get().(*[BlockSize]byte)
	defer blockBuffers.Put(scratch)
	out := cursor{rest: buffers}
	for !out.full() {
		if !t.readBlock(file, offset+out.filled, &out, scratch[:]) {
			break
		}
	}
	t.hitBytes.Add(out.filled)
	return out.filled
}

// readBlock reports whether it got to the end of the block.
func (t *Tier) readBlock(file Key, offset int64, out *cursor, scratch []byte) bool {
	block, at := blockOf(file, offset), offset%BlockSize
	for _, p := range t.index.pieces(block) {
		if out.full() || !p.span().Overlaps(monitor.Span(at, 1)) {
			continue
		}
		data := scratch[:p.Length]
		if !t.load(p, data) {
			return false
		}
		out.write(data[at-int64(p.Start):])
		at = p.span().End
		t.markRead(user{block, p.Place, p.Sum, true})
	}
	return at == BlockSize
}

// load reports whether it could fill data with the piece, undamaged.
func (t *Tier) load(p piece, data []byte) bool {
	if t.readAt(p.Place, data) && sha256.Sum256(data) == p.Sum {
		return true
	}
	t.locked(func() {
		if t.segments.byID[p.Place.Segment] != nil { // or it has just been reclaimed
			t.damaged.Add(1)
		}
	})
	return false
}

// readAt keeps no descriptor, since an open costs far less than checking a piece.
func (t *Tier) readAt(at place, data []byte) bool {
	file, err := os.Open(t.pathOf(at.Segment))
	if err != nil {
		return false
	}
	defer file.Close()
	_, err = file.ReadAt(data, int64(at.Offset))
	return err == nil
}

// markRead must not add an entry to a segment that is being reclaimed, where it would stay for good.
func (t *Tier) markRead(u user) {
	t.locked(func() {
		if t.segments.byID[u.place.Segment] != nil {
			t.index.setUser(u)
		}
	})
}

// A cursor writes to a list of buffers as if they were one.
type cursor struct {
	current []byte
	rest    [][]byte
	filled  int64
}

func (c *cursor) full() bool {
	for len(c.current) == 0 && len(c.rest) > 0 {
		c.current, c.rest = c.rest[0], c.rest[1:]
	}
	return len(c.current) == 0
}

func (c *cursor) write(data []byte) {
	for len(data) > 0 && !c.full() {
		n := copy(c.current, data)
		c.current, data = c.current[n:], data[n:]
		c.filled += int64(n)
	}
}
