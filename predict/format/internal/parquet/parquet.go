// Package parquet finds the column chunks in the footer of a Parquet file, whose
// layout is parquet.thrift in https://github.com/apache/parquet-format. The
// libraries decode a whole footer at once, and allocate what its lengths claim.
package parquet

import (
	"bytes"
	"encoding/binary"
	"errors"

	"github.com/prefetchfs/prefetchfs/monitor"
)

const (
	magic = "PAR1"
	// TrailerSize is the footer's length and the magic, with which a file ends.
	TrailerSize = 8
	// MaxChunks is how many chunks are remembered.
	MaxChunks = 1 << 17

	// The ids of the fields that are used.
	fileRowGroups        = 4
	groupColumns         = 1
	chunkMetadata        = 3
	compressedSize       = 7
	dataPageOffset       = 9
	dictionaryPageOffset = 11
)

// ErrDamaged reports a footer that contradicts itself or its file.
var ErrDamaged = errors.New("parquet: damaged footer")

// IsEnd reports whether data could be the start or the end of a file.
func IsEnd(data []byte) bool {
	return bytes.HasPrefix(data, []byte(magic)) || bytes.HasSuffix(data, []byte(magic))
}

// FindFooter takes the trailer of a file of the given size.
func FindFooter(trailer []byte, size int64) (monitor.Range, error) {
	if len(trailer) != TrailerSize || string(trailer[4:]) != magic {
		return monitor.Range{}, ErrDamaged
	}
	end := size - TrailerSize
	r := monitor.Range{Start: end - int64(binary.LittleEndian.Uint32(trailer)), End: end}
	if r.Empty() || r.Start < int64(len(magic)) {
		return monitor.Range{}, ErrDamaged
	}
	return r, nil
}

// Chunk is one column of one row group.
type Chunk struct {
	monitor.Range
	Group, Column int32
}

// Parser reads a footer a few row groups at a time.
type Parser struct {
	Chunks []Chunk // in the footer's order

	decoder     decoder
	limit       int64
	group, left int
}

// NewParser takes a footer, and its offset in the file.
func NewParser(footer []byte, offset int64) *Parser {
	p := &Parser{decoder: decoder{data: footer}, limit: offset}
	for id, kind := range p.decoder.fields() {
		if id == fileRowGroups && kind == typeList {
			p.left = p.structs()
			break
		}
		p.decoder.skip(kind)
	}
	return p
}

func (p *Parser) structs() int {
	length, kind := p.decoder.list()
	if length > 0 && kind != typeStruct {
		p.decoder.fail()
	}
	return length
}

// Parse reads row groups until it has passed so many bytes, and reports whether it has read all.
func (p *Parser) Parse(bytes int) (done bool, err error) {
	d := &p.decoder
	for stop := len(d.data) - bytes; p.left > 0 && len(d.data) > stop && !d.failed; p.left-- {
		p.rowGroup()
		p.group++
	}
	if d.failed {
		return false, ErrDamaged
	}
	return p.left == 0 || len(p.Chunks) == MaxChunks, nil
}

func (p *Parser) rowGroup() {
	for id, kind := range p.decoder.fields() {
		if id != groupColumns || kind != typeList {
			p.decoder.skip(kind)
			continue
		}
		for column, columns := 0, p.structs(); column < columns && !p.decoder.failed; column++ {
			p.chunk(column)
		}
	}
}

func (p *Parser) chunk(column int) {
	for id, kind := range p.decoder.fields() {
		if id != chunkMetadata || kind != typeStruct {
			p.decoder.skip(kind)
		} else if r := p.extent(); !r.Empty() && column < MaxChunks && len(p.Chunks) < MaxChunks {
			p.Chunks = append(p.Chunks, Chunk{r, int32(p.group), int32(column)})
		}
	}
}

func (p *Parser) extent() monitor.Range {
	var values [dictionaryPageOffset + 1]int64
	for id, kind := range p.decoder.fields() {
		if kind == typeI64 && id >= 0 && id < int64(len(values)) {
			values[id] = p.decoder.signed()
		} else {
			p.decoder.skip(kind)
		}
	}
	start, size := values[dataPageOffset], values[compressedSize]
	// Some writers put 0 for a dictionary that is not there.
	if dictionary := values[dictionaryPageOffset]; dictionary > 0 && (dictionary < start || start == 0) {
		start = dictionary
	}
	if start < 0 || size < 0 || start > p.limit || size > p.limit-start {
		p.decoder.fail()
		return monitor.Range{}
	}
	return monitor.Span(start, size)
}
