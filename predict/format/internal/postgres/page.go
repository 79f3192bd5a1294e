// Package postgres follows PostgreSQL's backends from B-tree indexes to heap
// blocks. The layout of a page is in PostgreSQL's bufpage.h, and that of a
// B-tree's in nbtree.h. Pages are in the server's byte order, taken to be ours.
//
// No catalog is read. An index is tied to its table when a backend reads blocks
// that the leaves it has just read name.
package postgres

import (
	"bytes"
	"encoding/binary"
)

// These are the defaults, which all common builds keep.
const (
	BlockSize   = 8192
	SegmentSize = 1 << 30
)

const (
	layoutVersion = 4
	headerSize    = 24
	pointerSize   = 4
	tupleHeader   = 8
	tidSize       = 6
	specialAt     = BlockSize - 16 // in a B-tree

	maxCycleID = 0xff7f // above it are the marks of other kinds of index
	leafPage   = 1 << 0
	unusedPage = 1<<2 | 1<<3 | 1<<4 // deleted, meta, half dead

	normalItem  = 1
	alternative = 0x2000 // in a tuple's info: its TID means something else
	posting     = 0x2000 // in that TID's offset: it locates a list of TIDs
	postingSize = 0x0fff

	// maxTargets is the most TIDs that fit on a leaf.
	maxTargets = BlockSize / tidSize
)

func uint16At(data []byte, at int) int { return int(binary.NativeEndian.Uint16(data[at:])) }

// IsPage reports whether data starts with the header of a page.
func IsPage(data []byte) bool {
	if len(data) < headerSize {
		return false
	}
	flags, lower, upper, special := uint16At(data, 10), uint16At(data, 12), uint16At(data, 14), uint16At(data, 16)
	return uint16At(data, 18) == BlockSize|layoutVersion && flags < 8 &&
		headerSize <= lower && lower <= upper && upper <= special && special <= BlockSize && special%8 == 0
}

// IsBTree reports whether the header of a page leaves room for a B-tree's special space.
func IsBTree(header []byte) bool { return uint16At(header, 16) == specialAt }

// target is a block that an index page names: of the heap from a leaf, and
// otherwise of the level below.
type target struct {
	block  uint32
	newKey bool // its key differs from that of the one before
}

// indexPage is a page of a B-tree. A sibling of 0 is none.
type indexPage struct {
	left, right uint32
	level       uint32
	targets     []target
}

func (p *indexPage) sibling(direction int) uint32 {
	if direction < 0 {
		return p.left
	}
	return p.right
}

// parseIndexPage takes a whole block.
func parseIndexPage(data []byte) (p indexPage, ok bool) {
	if !IsPage(data) || !IsBTree(data) {
		return p, false
	}
	special := data[specialAt:]
	p.left, p.right = binary.NativeEndian.Uint32(special), binary.NativeEndian.Uint32(special[4:])
	p.level = binary.NativeEndian.Uint32(special[8:])
	flags := uint16At(special, 12)
	if uint16At(special, 14) > maxCycleID || flags&unusedPage != 0 || (flags&leafPage != 0) != (p.level == 0) {
		return p, false
	}
	at, lower := headerSize, uint16At(data, 12)
	if p.right != 0 {
		at += pointerSize // the first item is the high key
	}
	p.targets = make([]target, 0, max(lower-at, 0)/pointerSize)
	var key []byte
	for ; at+pointerSize <= lower && len(p.targets) < maxTargets; at += pointerSize {
		pointer := binary.NativeEndian.Uint32(data[at:])
		offset, state, length := int(pointer&0x7fff), pointer>>15&3, int(pointer>>17)
		if state == normalItem && length >= tupleHeader && offset+length <= specialAt {
			key = p.addTuple(data[offset:offset+length], key)
		}
	}
	return p, true
}

// addTuple takes the previous tuple's key, and returns this one's.
func (p *indexPage) addTuple(tuple, previous []byte) (key []byte) {
	key, tids := tuple[tupleHeader:], tuple[:tidSize]
	if offset := uint16At(tuple, 4); p.level == 0 && uint16At(tuple, 6)&alternative != 0 {
		start, length := int64(blockOf(tuple)), int64(offset&postingSize*tidSize)
		if offset&posting == 0 || start < tupleHeader || start+length > int64(len(tuple)) {
			return previous
		}
		key, tids = tuple[tupleHeader:start], tuple[start:start+length]
	}
	for at := 0; at < len(tids); at += tidSize {
		p.targets = append(p.targets, target{blockOf(tids[at:]), at == 0 && previous != nil && !bytes.Equal(key, previous)})
	}
	return key
}

func blockOf(tid []byte) uint32 { return uint32(uint16At(tid, 0))<<16 | uint32(uint16At(tid, 2)) }
