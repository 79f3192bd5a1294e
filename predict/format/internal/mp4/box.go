package mp4

import (
	"encoding/binary"
	"errors"

	"github.com/prefetchfs/prefetchfs/monitor"
	"github.com/prefetchfs/prefetchfs/predict/format/internal/film"
)

var errMalformed = errors.New("a box does not fit where it stands")

// box is a header's kind, and the range of the content that follows it.
type box struct {
	kind string
	monitor.Range
}

// readBox reads the box at the start of within. It may claim to reach beyond it.
func readBox(source film.Source, within monitor.Range) (box, error) {
	var buffer [16]byte
	header := buffer[:min(within.Len(), 16)]
	if len(header) < 8 {
		return box{}, errMalformed
	}
	if !source.Read(header, within.Start) {
		return box{}, film.ErrMissing
	}
	size, start := int64(binary.BigEndian.Uint32(header)), within.Start+8
	switch {
	case size == 0:
		size = within.Len()
	case size == 1 && len(header) == 16:
		size, start = int64(binary.BigEndian.Uint64(header[8:])), start+8
	}
	if size > 1<<60 || size < start-within.Start {
		return box{}, errMalformed
	}
	return box{string(header[4:8]), monitor.Range{Start: start, End: within.Start + size}}, nil
}

// fields is the start of a full box's content. Beyond the box's end it is zeros.
type fields [32]byte

func readFields(source film.Source, content monitor.Range) (*fields, error) {
	f := new(fields)
	if !content.Empty() && !source.Read(f[:min(content.Len(), int64(len(f)))], content.Start) {
		return nil, film.ErrMissing
	}
	return f, nil
}

func (f *fields) at(offset int) int64 { return int64(binary.BigEndian.Uint32(f[offset:])) }

// width is that of times and offsets, which version 1 doubles.
func (f *fields) width() int { return 4 + 4*int(min(f[0], 1)) }

// unsigned reads a number of any width up to eight bytes.
func unsigned(b []byte) (n uint64) {
	for _, digit := range b {
		n = n<<8 | uint64(digit)
	}
	return n
}

// table reads entries of one width through a small window, so that no index is copied whole.
type table struct {
	rest   monitor.Range
	width  int
	window []byte
	buffer []byte
}

// batch is how many entries can be taken after a fill.
const batch = 1024

func newTable(content monitor.Range, skip int, count int64, width int) table {
	return table{rest: monitor.Span(content.Start+int64(skip), count*int64(width)).Intersect(content), width: width}
}

func (t *table) fill(source film.Source) error {
	if len(t.window) >= batch*t.width || t.rest.Empty() {
		return nil
	}
	if t.buffer == nil {
		t.buffer = make([]byte, 2*batch*t.width)
	}
	kept := copy(t.buffer, t.window)
	t.window = t.buffer[:kept]
	more := t.buffer[kept : int64(kept)+min(t.rest.Len(), int64(len(t.buffer)-kept))]
	if !source.Read(more, t.rest.Start) {
		return film.ErrMissing
	}
	t.window = t.buffer[:kept+len(more)]
	t.rest.Start += int64(len(more))
	return nil
}

// peek returns nil at the table's end.
func (t *table) peek() []byte {
	if t.width == 0 || len(t.window) < t.width {
		return nil
	}
	return t.window[:t.width]
}

func (t *table) next() []byte {
	entry := t.peek()
	t.window = t.window[len(entry):]
	return entry
}
