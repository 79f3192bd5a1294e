package disk

import (
	"crypto/sha256"
	"encoding/binary"
	"slices"

	"github.com/prefetchfs/prefetchfs/monitor"
	"github.com/prefetchfs/prefetchfs/pool/kv"
)

// The index has four tables, told apart by a key's first byte. Numbers are
// big-endian. An entry is added to them in this order and removed in the
// opposite one, so that whatever a crash leaves is still found and reclaimed.
const (
	segmentTable = "s" // segment -> lane, length, references
	userTable    = "u" // segment, offset, block -> whether it has been read, fingerprint
	contentTable = "c" // fingerprint -> place
	blockTable   = "b" // file, block number -> pieces
)

type fingerprint [sha256.Size]byte

// A place is where a piece's bytes begin.
type place struct {
	Segment segmentID
	Offset  uint32
}

// A piece is a run of bytes within one block of a file.
type piece struct {
	Start, Length uint32
	Place         place
	Sum           fingerprint
}

const (
	placeSize = 12
	pieceSize = 8 + placeSize + sha256.Size
)

func (p piece) span() monitor.Range { return monitor.Span(int64(p.Start), int64(p.Length)) }

// blockID is a file's key and a block's number.
type blockID [len(Key{}) + 8]byte

func blockOf(file Key, offset int64) (id blockID) {
	copy(id[:], file[:])
	binary.BigEndian.PutUint64(id[len(file):], uint64(offset/BlockSize))
	return id
}

func (p place) append(b []byte) []byte {
	return binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint64(b, uint64(p.Segment)), p.Offset)
}

func decodePlace(b []byte) place {
	return place{segmentID(binary.BigEndian.Uint64(b)), binary.BigEndian.Uint32(b[8:])}
}

func encodePieces(pieces []piece) (b []byte) {
	for _, p := range pieces {
		b = binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint32(b, p.Start), p.Length)
		b = append(p.Place.append(b), p.Sum[:]...)
	}
	return b
}

// decodePieces returns pieces that are in order, apart and within a block, or none.
func decodePieces(b []byte) (pieces []piece) {
	for end := int64(0); len(b) >= pieceSize; b = b[pieceSize:] {
		p := piece{binary.BigEndian.Uint32(b), binary.BigEndian.Uint32(b[4:]), decodePlace(b[8:]), fingerprint(b[8+placeSize:])}
		if r := p.span(); r.Empty() || r.Start < end || r.End > BlockSize {
			return nil
		}
		pieces, end = append(pieces, p), p.span().End
	}
	return pieces
}

type index struct{ db *kv.DB }

func (x index) pieces(block blockID) []piece {
	value, _ := x.db.Get(blockTable + string(block[:]))
	return decodePieces(value)
}

func (x index) setPieces(block blockID, pieces []piece) {
	if key := blockTable + string(block[:]); len(pieces) == 0 {
		x.db.Delete(key)
	} else {
		slices.SortFunc(pieces, func(a, b piece) int { return int(a.Start) - int(b.Start) })
		x.db.Put(key, encodePieces(pieces))
	}
}

func (x index) content(sum fingerprint) (place, bool) {
	if value, _ := x.db.Get(contentTable + string(sum[:])); len(value) == placeSize {
		return decodePlace(value), true
	}
	return place{}, false
}

func (x index) setContent(sum fingerprint, at place) {
	x.db.Put(contentTable+string(sum[:]), at.append(nil))
}

// A user is a block's reference to a place.
type user struct {
	block blockID
	place place
	sum   fingerprint
	read  bool
}

func (u user) key() string { return string(append(u.place.append([]byte(userTable)), u.block[:]...)) }

func (x index) setUser(u user) {
	value := append([]byte{0}, u.sum[:]...)
	if u.read {
		value[0] = 1
	}
	x.db.Put(u.key(), value)
}

func (x index) removeUser(u user) {
	if at, ok := x.content(u.sum); ok && at == u.place {
		x.db.Delete(contentTable + string(u.sum[:]))
	}
	x.db.Delete(u.key())
}

func (x index) eachUser(id segmentID, visit func(user)) {
	x.db.Scan(id.key(userTable), func(key string, value []byte) {
		if b := []byte(key[1:]); len(b) == placeSize+len(blockID{}) && len(value) == 1+sha256.Size {
			visit(user{blockID(b[placeSize:]), decodePlace(b), fingerprint(value[1:]), value[0] == 1})
		}
	})
}

func (id segmentID) key(table string) string {
	return string(binary.BigEndian.AppendUint64([]byte(table), uint64(id)))
}

func (x index) setSegment(s *segment) {
	value := binary.BigEndian.AppendUint32([]byte{byte(s.lane)}, uint32(s.length))
	x.db.Put(s.id.key(segmentTable), binary.BigEndian.AppendUint32(value, uint32(s.users)))
}

func (x index) removeSegment(id segmentID) { x.db.Delete(id.key(segmentTable)) }

// eachSegment visits the oldest first.
func (x index) eachSegment(visit func(*segment)) {
	x.db.Scan(segmentTable, func(key string, value []byte) {
		if len(key) == 9 && len(value) == 9 && value[0] < lanes {
			visit(&segment{
				id: segmentID(binary.BigEndian.Uint64([]byte(key[1:]))), lane: lane(value[0]),
				length: int64(binary.BigEndian.Uint32(value[1:])), users: int64(binary.BigEndian.Uint32(value[5:])),
			})
		}
	})
}
