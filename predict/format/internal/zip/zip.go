// Package zip reads the central directory of a ZIP archive from whatever part of
// it is at hand, which archive/zip cannot. The layout is in PKWARE's APPNOTE.TXT.
package zip

import (
	"bytes"
	"encoding/binary"
	"errors"
	"math"
)

const (
	localMagic   = "PK\x03\x04"
	entryMagic   = "PK\x01\x02"
	endMagic     = "PK\x05\x06"
	end64Magic   = "PK\x06\x06"
	locatorMagic = "PK\x06\x07"

	entrySize   = 46
	endSize     = 22
	end64Size   = 56
	locatorSize = 20
	extra64     = 1

	// MaxTail is the most that the records at the end can take, with the longest comment.
	MaxTail = end64Size + locatorSize + endSize + math.MaxUint16
	// MaxEntry is the most that one entry of the directory can take.
	MaxEntry = entrySize + 3*math.MaxUint16
)

// ErrDamaged reports a directory that contradicts itself or its file.
var ErrDamaged = errors.New("zip: damaged central directory")

var le = binary.LittleEndian

// IsHead reports whether head starts with a member.
func IsHead(head []byte) bool { return bytes.HasPrefix(head, []byte(localMagic)) }

// Directory locates the central directory.
type Directory struct {
	Start, End int64
	Base       int64 // what to add to offsets, when something has been put before the archive
}

// FindDirectory takes the last bytes of a file of the given size.
func FindDirectory(tail []byte, size int64) (Directory, bool) {
	at := len(tail) - endSize
	for ; at >= 0; at-- {
		if tail[at] == 'P' && string(tail[at:at+4]) == endMagic && at+endSize+int(le.Uint16(tail[at+20:])) <= len(tail) {
			break
		}
	}
	if at < 0 {
		return Directory{}, false
	}
	length, offset := uint64(le.Uint32(tail[at+12:])), uint64(le.Uint32(tail[at+16:]))
	if wide := at - locatorSize - end64Size; wide >= 0 &&
		string(tail[at-locatorSize:][:4]) == locatorMagic && string(tail[wide:][:4]) == end64Magic {
		length, offset, at = le.Uint64(tail[wide+40:]), le.Uint64(tail[wide+48:]), wide
	}
	end := uint64(size - int64(len(tail)-at))
	if length > end || offset > end-length {
		return Directory{}, false
	}
	return Directory{Start: int64(end - length), End: int64(end), Base: int64(end - length - offset)}, true
}

// Entry is a member of an archive.
type Entry struct {
	Name   []byte // within the bytes that were parsed
	Offset int64  // of its local header
}

// ParseEntry returns the entry that data starts with and its length, which is 0
// if data holds only part of it.
func (d Directory) ParseEntry(data []byte) (Entry, int, error) {
	if len(data) < entrySize {
		return Entry{}, 0, nil
	}
	if string(data[:4]) != entryMagic {
		return Entry{}, 0, ErrDamaged
	}
	name := entrySize + int(le.Uint16(data[28:]))
	extra := name + int(le.Uint16(data[30:]))
	length := extra + int(le.Uint16(data[32:]))
	if len(data) < length {
		return Entry{}, 0, nil
	}
	offset := uint64(le.Uint32(data[42:]))
	if offset == math.MaxUint32 {
		offset = wideOffset(data, data[name:extra])
	}
	if offset >= uint64(d.Start-d.Base) {
		return Entry{}, 0, ErrDamaged
	}
	return Entry{data[entrySize:name], d.Base + int64(offset)}, length, nil
}

// wideOffset reads the ZIP64 field, in which the offset follows those sizes that did not fit either.
func wideOffset(entry, extra []byte) uint64 {
	at := 0
	for _, size := range [...]uint32{le.Uint32(entry[20:]), le.Uint32(entry[24:])} {
		if size == math.MaxUint32 {
			at += 8
		}
	}
	for len(extra) >= 4 {
		end := min(4+int(le.Uint16(extra[2:])), len(extra))
		if field := extra[4:end]; le.Uint16(extra) == extra64 && at+8 <= len(field) {
			return le.Uint64(field[at:])
		}
		extra = extra[end:]
	}
	return math.MaxUint64
}
