package disk

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"io/fs"
	"os"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/prefetchfs/prefetchfs/monitor"
)

// freeMargin is what the tier leaves free on its disk, beyond two segments, for the index and the models.
const freeMargin = 4 << 20

// An Entry is bytes of a file that lie within one block.
type Entry struct {
	File     Key
	FileSize int64
	Offset   int64
	Data     []byte
	Class    Class
	Favoured bool // it hides much waiting, so it should outlast other data
}

func (e *Entry) lane() lane {
	if e.Favoured {
		return favouredLane
	}
	return newLane(e.Class)
}

// Put stores an entry, in place of any damaged copy.
func (t *Tier) Put(e Entry) error {
	if err := t.makeRoom(); err != nil {
		return err
	}
	block := blockOf(e.File, e.Offset)
	pieces, start, data := t.combine(t.index.pieces(block), &e)
	if len(data) == 0 {
		return nil
	}
	p := piece{Start: uint32(start), Length: uint32(len(data)), Sum: sha256.Sum256(data)}
	if err := t.store(block, &p, data, e.lane()); err != nil {
		return err
	}
	t.index.setPieces(block, append(pieces, p))
	return nil
}

// combine returns the old pieces that stay, and the new one. That takes in the
// pieces that it overlaps, and all of them once the block is complete: so pages
// stay pages, and equal files end as equal pieces however they were read.
func (t *Tier) combine(old []piece, e *Entry) (stay []piece, start int64, data []byte) {
	span := monitor.Span(e.Offset%BlockSize, int64(len(e.Data)))
	missing := BlockAt(e.Offset, e.FileSize).Len() - span.Len()
	if missing == 0 || span.Empty() {
		return nil, 0, e.Data
	}
	for _, p := range old {
		missing -= p.span().Len() - p.span().Intersect(span).Len()
	}
	block, joined := make([]byte, BlockSize), span
	for _, p := range old {
		if r := p.span(); missing > 0 && !r.Overlaps(span) {
			stay = append(stay, p)
		} else if t.load(p, block[r.Start:r.End]) {
			joined = monitor.Range{Start: min(joined.Start, r.Start), End: max(joined.End, r.End)}
		} else {
			return nil, span.Start, e.Data
		}
	}
	copy(block[span.Start:], e.Data)
	return stay, joined.Start, block[joined.Start:joined.End]
}

// store finds or makes a place for the piece's data.
func (t *Tier) store(block blockID, p *piece, data []byte, l lane) error {
	s, appended := t.findCopy(p, data), int64(0)
	if s == nil {
		t.locked(func() { s = t.segments.tail(l) })
		if err := t.appendTo(s, data); err != nil {
			t.locked(func() { t.segments.use(s, 0) }) // so that the segment is reclaimed in its turn
			return err
		}
		p.Place, appended = place{s.id, uint32(s.length)}, int64(len(data))
	}
	t.writtenBytes.Add(appended)
	t.sharedBytes.Add(int64(len(data)) - appended)
	t.locked(func() { t.segments.use(s, appended) })
	t.index.setSegment(s)
	t.index.setUser(user{block: block, place: p.Place, sum: p.Sum})
	t.index.setContent(p.Sum, p.Place)
	return nil
}

// findCopy points the piece at an undamaged copy of its data, and returns that segment or nil.
func (t *Tier) findCopy(p *piece, data []byte) (s *segment) {
	at, found := t.index.content(p.Sum)
	if found {
		t.locked(func() { s = t.segments.sharable(at.Segment) })
	}
	if stored := t.scratch[:len(data)]; s == nil || !t.readAt(at, stored) || !bytes.Equal(stored, data) {
		return nil
	}
	p.Place = at
	return s
}

func (t *Tier) appendTo(s *segment, data []byte) error {
	open := func() (*os.File, error) { return os.OpenFile(t.pathOf(s.id), os.O_WRONLY|os.O_CREATE, 0o600) }
	file, err := open()
	if errors.Is(err, fs.ErrNotExist) && os.MkdirAll(t.dataDir(), 0o700) == nil {
		file, err = open()
	}
	if err != nil {
		return err
	}
	if _, err = file.WriteAt(data, s.length); err != nil {
		_ = file.Truncate(s.length) // at worst, a part of one piece goes uncounted
	}
	return errors.Join(err, file.Close())
}

// makeRoom keeps the tier within its capacity. On a disk that fills up, it
// gives up one segment for each piece until the margin is free again.
func (t *Tier) makeRoom() error {
	crowded := t.crowded()
	for first := true; ; first = false {
		var victim *segment
		t.locked(func() {
			if t.segments.full() || crowded && first {
				victim = t.segments.takeVictim()
			}
		})
		if victim == nil && crowded && first {
			return unix.ENOSPC
		} else if victim == nil {
			return nil
		}
		if err := t.reclaim(victim); err != nil {
			return err
		}
	}
}

func (t *Tier) crowded() bool {
	var disk unix.Statfs_t
	return unix.Statfs(t.dir, &disk) == nil && disk.Blocks > 0 && int64(disk.Bavail)*disk.Bsize < 2*t.segments.size+freeMargin
}

// reclaim deletes a segment, after carrying over the pieces that have been read from it.
func (t *Tier) reclaim(s *segment) error {
	buffer := make([]byte, BlockSize)
	t.index.eachUser(s.id, func(u user) {
		pieces := t.index.pieces(u.block)
		var kept []piece
		for _, p := range pieces {
			data := buffer[:p.Length]
			if p.Place != u.place || u.read && t.load(p, data) && t.store(u.block, &p, data, s.lane.proven()) == nil {
				kept = append(kept, p)
			}
		}
		if !slices.Equal(kept, pieces) {
			t.index.setPieces(u.block, kept)
		}
		t.index.removeUser(u)
	})
	t.index.removeSegment(s.id)
	if err := os.Remove(t.pathOf(s.id)); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return nil
}
