package matroska

import (
	"errors"
	"iter"
	"math/bits"

	"github.com/prefetchfs/prefetchfs/monitor"
	"github.com/prefetchfs/prefetchfs/predict/format/internal/film"
)

// maxHeader is the longest ID and the longest size.
const maxHeader = 4 + 8

var errMalformed = errors.New("an element does not fit where it stands")

// element is an ID, and the range of the content that follows it.
type element struct {
	id uint64
	monitor.Range
}

// varint returns a number with its length marker still set, and its length, which is 0 if it is cut off.
func varint(b []byte) (value uint64, length int) {
	if len(b) == 0 || b[0] == 0 {
		return 0, 0
	}
	if length = bits.LeadingZeros8(b[0]) + 1; length > len(b) {
		return 0, 0
	}
	return unsigned(b[:length]), length
}

func unsigned(b []byte) (n uint64) {
	for _, digit := range b {
		n = n<<8 | uint64(digit)
	}
	return n
}

// decode reads the header in b, which stands at offset. A size of all ones,
// which means that it is unknown, reaches to end.
func decode(b []byte, offset, end int64) (element, bool) {
	id, idLength := varint(b)
	size, sizeLength := varint(b[idLength:])
	start, mask := offset+int64(idLength+sizeLength), uint64(1)<<(7*sizeLength)-1
	if size&mask != mask {
		end = start + int64(size&mask)
	}
	return element{id, monitor.Range{Start: start, End: end}}, idLength > 0 && sizeLength > 0
}

// readElement reads the header at offset. The element may claim to reach beyond the file.
func readElement(source film.Source, offset int64) (element, error) {
	var buffer [maxHeader]byte
	header := buffer[:min(max(source.Size()-offset, 0), maxHeader)]
	if len(header) > 0 && !source.Read(header, offset) {
		return element{}, film.ErrMissing
	}
	e, ok := decode(header, offset, source.Size())
	if !ok {
		return e, errMalformed
	}
	return e, nil
}

// children yields the ID and content of each whole element at the start of b.
func children(b []byte) iter.Seq2[uint64, []byte] {
	return func(yield func(uint64, []byte) bool) {
		for {
			e, ok := decode(b, 0, int64(len(b)))
			if !ok || e.End > int64(len(b)) || !yield(e.id, b[e.Start:e.End]) {
				return
			}
			b = b[e.End:]
		}
	}
}

// child returns the content of the first element with an ID, or nil.
func child(b []byte, id uint64) []byte {
	for other, content := range children(b) {
		if other == id {
			return content
		}
	}
	return nil
}
