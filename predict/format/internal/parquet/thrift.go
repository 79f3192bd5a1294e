package parquet

import (
	"encoding/binary"
	"iter"
)

// The types of Thrift's compact protocol.
const (
	typeStop = iota
	typeTrue
	typeFalse
	typeByte
	typeI16
	typeI32
	typeI64
	typeDouble
	typeBinary
	typeList
	typeSet
	typeMap
	typeStruct
	typeUUID
)

// maxNesting is several times what Parquet uses.
const maxNesting = 32

// decoder reads Thrift's compact protocol without allocating, whatever lengths
// the data claims. After a failure it is empty, and yields zeros.
type decoder struct {
	data   []byte
	failed bool
}

func (d *decoder) fail() { d.data, d.failed = nil, true }

func (d *decoder) drop(n uint64) {
	if n > uint64(len(d.data)) {
		d.fail()
		return
	}
	d.data = d.data[n:]
}

func (d *decoder) byte() (b byte) {
	if len(d.data) > 0 {
		b = d.data[0]
	}
	d.drop(1)
	return b
}

func (d *decoder) unsigned() uint64 {
	n, length := binary.Uvarint(d.data)
	if length <= 0 {
		d.fail()
		return 0
	}
	d.data = d.data[length:]
	return n
}

func (d *decoder) signed() int64 {
	n := d.unsigned()
	return int64(n>>1) ^ -int64(n&1)
}

// fields yields the id and type of each field of a struct. The caller must read or skip it.
func (d *decoder) fields() iter.Seq2[int64, byte] {
	return func(yield func(int64, byte) bool) {
		for id := int64(0); ; {
			header := d.byte()
			if header == typeStop {
				return
			}
			if id += int64(header >> 4); header>>4 == 0 {
				id = d.signed()
			}
			if !yield(id, header&15) {
				return
			}
		}
	}
}

// list returns a list's length and the type of its elements, each of which takes a byte or more.
func (d *decoder) list() (length int, kind byte) {
	header := d.byte()
	n := uint64(header >> 4)
	if n == 15 {
		n = d.unsigned()
	}
	if n > uint64(len(d.data)) {
		d.fail()
		return 0, typeStop
	}
	return int(n), header & 15
}

// skip passes over a field.
func (d *decoder) skip(kind byte) { d.skipWithin(kind, maxNesting) }

func (d *decoder) skipWithin(kind byte, nesting int) {
	if nesting == 0 {
		d.fail()
		return
	}
	switch kind {
	case typeTrue, typeFalse:
	case typeByte:
		d.drop(1)
	case typeI16, typeI32, typeI64:
		d.unsigned()
	case typeDouble:
		d.drop(8)
	case typeUUID:
		d.drop(16)
	case typeBinary:
		d.drop(d.unsigned())
	case typeList, typeSet:
		length, element := d.list()
		d.skipElements(uint64(length), nesting, element)
	case typeMap:
		if length := d.unsigned(); length > 0 {
			kinds := d.byte()
			d.skipElements(length, nesting, kinds>>4, kinds&15)
		}
	case typeStruct:
		for _, field := range d.fields() {
			d.skipWithin(field, nesting-1)
		}
	default:
		d.fail()
	}
}

func (d *decoder) skipElements(length uint64, nesting int, kinds ...byte) {
	for ; length > 0 && !d.failed; length-- {
		for _, kind := range kinds {
			if kind == typeTrue || kind == typeFalse {
				kind = typeByte // outside a field's header, a boolean takes one
			}
			d.skipWithin(kind, nesting-1)
		}
	}
}
