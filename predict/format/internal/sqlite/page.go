// Package sqlite follows readers through the B-trees of a SQLite database, whose
// layout is described at https://www.sqlite.org/fileformat2.html.
//
// Only reads that miss both SQLite's cache and the kernel's are seen, so what a
// query is doing is inferred. Interior pages teach where each page hangs in its
// tree. Two neighbouring leaves, read in turn, start a scan of leaves. Two table
// leaves that hold the rows of neighbouring index entries start a scan of rows.
// A single lookup does neither. No SQL is parsed.
package sqlite

import (
	"bytes"
	"encoding/binary"
	"math/bits"
)

const (
	magic      = "SQLite format 3\x00"
	headerSize = 100

	// The bits of a page's type.
	tableFlags = 0x05
	indexFlags = 0x02
	leafFlag   = 0x08
)

// Layout is what the database's header says of its pages.
type Layout struct {
	PageSize int64
	usable   int // less what extensions reserve
}

// ParseHeader reports whether head begins a database.
func ParseHeader(head []byte) (Layout, bool) {
	if len(head) < headerSize || !bytes.HasPrefix(head, []byte(magic)) {
		return Layout{}, false
	}
	size := int(binary.BigEndian.Uint16(head[16:]))
	if size == 1 {
		size = 1 << 16
	}
	l := Layout{PageSize: int64(size), usable: size - int(head[20])}
	return l, bits.OnesCount(uint(size)) == 1 && l.usable >= 480
}

// page is a node of a B-tree. Its methods give zero values for a damaged cell.
type page struct {
	number      uint32
	data        []byte
	pointers    []byte // two bytes for each cell
	last        uint32 // the rightmost child
	table, leaf bool
}

func (l Layout) parsePage(number uint32, data []byte) (page, bool) {
	p := page{number: number, data: data[:l.usable]}
	header := p.data
	if number == 1 {
		header = header[headerSize:]
	}
	flags := header[0] &^ leafFlag
	p.table, p.leaf = flags == tableFlags, header[0]&leafFlag != 0
	p.pointers = header[8:]
	if !p.leaf {
		p.last, p.pointers = binary.BigEndian.Uint32(header[8:]), header[12:]
	}
	cells := int(binary.BigEndian.Uint16(header[3:]))
	// A cell takes at least four bytes, besides its pointer.
	if !p.table && flags != indexFlags || 6*cells > len(p.pointers) {
		return page{}, false
	}
	p.pointers = p.pointers[:2*cells]
	return p, true
}

func (p *page) cells() int { return len(p.pointers) / 2 }

func (p *page) at(i int) []byte {
	return skip(p.data, int(binary.BigEndian.Uint16(p.pointers[2*i:])))
}

// child takes i from 0 to cells().
func (p *page) child(i int) uint32 {
	if i == p.cells() {
		return p.last
	}
	return pageNumber(p.at(i))
}

// cell is a row, an entry of an index, or the rowid that parts two children.
type cell struct {
	rowid    int64
	payload  []byte // the part that is on the page
	overflow overflow
}

// overflow is a chain of pages, each of which names the next.
type overflow struct{ first, pages uint32 }

func (p *page) cell(i int) (c cell) {
	data, size := p.at(i), int64(0)
	if !p.leaf {
		data = skip(data, 4)
	}
	if p.leaf || !p.table {
		size, data = varint(data)
	}
	if p.table {
		c.rowid, data = varint(data)
	}
	if size < 0 || size >= 1<<31 {
		return c
	}
	local := p.localSize(int(size))
	c.payload = data[:min(local, len(data))]
	if rest, each := int(size)-local, len(p.data)-4; rest > 0 {
		c.overflow = overflow{pageNumber(skip(data, local)), uint32((rest-1)/each + 1)}
	}
	return c
}

// localSize returns how much of a payload stays on the page.
func (p *page) localSize(size int) int {
	usable := len(p.data)
	least, most := (usable-12)*32/255-23, (usable-12)*64/255-23
	if p.table {
		most = usable - 35
	}
	if size <= most {
		return size
	}
	if local := least + (size-least)%(usable-4); local <= most {
		return local
	}
	return least
}

// key appends what orders a cell in its tree.
func (p *page) key(dst record, i int) record {
	c := p.cell(i)
	if p.table {
		return append(dst, value{class: number, integer: c.rowid})
	}
	return parseRecord(dst, c.payload)
}

func skip(data []byte, n int) []byte { return data[min(n, len(data)):] }

func pageNumber(data []byte) uint32 {
	if len(data) < 4 {
		return 0
	}
	return binary.BigEndian.Uint32(data)
}

// varint reads SQLite's big-endian form, whose ninth byte counts in full.
func varint(data []byte) (n int64, rest []byte) {
	for i, b := range data {
		if i == 8 {
			return n<<8 | int64(b), data[9:]
		}
		if n = n<<7 | int64(b&0x7f); b < 0x80 {
			return n, data[i+1:]
		}
	}
	return 0, nil
}
