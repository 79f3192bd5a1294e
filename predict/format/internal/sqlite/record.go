package sqlite

import (
	"bytes"
	"cmp"
	"math"

	"github.com/cespare/xxhash/v2"
)

// maxColumns is how many columns of a record are looked at.
const maxColumns = 16

// The classes of value, in their sorting order.
const (
	null = iota
	number
	text
	blob
)

// value is a column of a record. Its bytes are the page's.
type value struct {
	bytes   []byte
	integer int64 // or the bits of a float
	class   uint8
	float   bool
}

type record []value

var numberSizes = [12]int{0, 1, 2, 3, 4, 6, 8, 8}

// parseRecord appends the columns that begin within payload.
func parseRecord(dst record, payload []byte) record {
	size, rest := varint(payload)
	if size > int64(len(payload)) || size < int64(len(payload)-len(rest)) {
		return dst
	}
	types, body := payload[len(payload)-len(rest):size], payload[size:]
	for len(types) > 0 && len(dst) < maxColumns {
		var serial int64
		if serial, types = varint(types); serial < 0 {
			break
		}
		length := (serial - 12) / 2
		if serial < 12 {
			length = int64(numberSizes[serial])
		}
		if length > int64(len(body)) {
			return append(dst, parseValue(serial, body))
		}
		dst, body = append(dst, parseValue(serial, body[:length])), body[length:]
	}
	return dst
}

func parseValue(serial int64, data []byte) value {
	switch {
	case serial >= 12:
		return value{class: blob - uint8(serial&1), bytes: data}
	case serial == 8 || serial == 9:
		return value{class: number, integer: serial - 8}
	case len(data) == 0:
		return value{class: null}
	}
	n := int64(int8(data[0]))
	for _, b := range data[1:] {
		n = n<<8 | int64(b)
	}
	return value{class: number, integer: n, float: serial == 7}
}

func (v value) real() float64 {
	if v.float {
		return math.Float64frombits(uint64(v.integer))
	}
	return float64(v.integer)
}

// compare knows only the default collation. With another, guesses miss and the gate stops them.
func (v value) compare(w value) int {
	switch {
	case v.class != w.class:
		return cmp.Compare(v.class, w.class)
	case v.float || w.float:
		return cmp.Compare(v.real(), w.real())
	case v.class == number:
		return cmp.Compare(v.integer, w.integer)
	}
	return bytes.Compare(v.bytes, w.bytes)
}

func (v value) hash() uint64 {
	if v.class > number {
		return xxhash.Sum64(v.bytes)
	}
	h := (uint64(v.integer) + 1) * 0x9e3779b97f4a7c15
	return (h ^ h>>32) * 0x9e3779b97f4a7c15
}

// shared returns how many leading columns are equal.
func (r record) shared(other record) (n int) {
	for n < min(len(r), len(other)) && r[n].compare(other[n]) == 0 {
		n++
	}
	return n
}

// compare looks at the columns that both records have.
func (r record) compare(other record) int {
	if n := r.shared(other); n < min(len(r), len(other)) {
		return r[n].compare(other[n])
	}
	return 0
}
