package predict

import "math/bits"

// class packs the features of a guess into the 16 bits of Prediction.Class.
type class uint16

// with appends a field of so many bits. A value that does not fit becomes the largest.
func (c class) with(width, value int) class { return c<<width | class(min(value, 1<<width-1)) }

// magnitude appends the number of bits in n.
func (c class) magnitude(width, n int) class { return c.with(width, bits.Len(uint(n))) }

func (c class) flag(set bool) class {
	if set {
		return c.with(1, 1)
	}
	return c.with(1, 0)
}

func (c class) id() uint16 { return uint16(c) }
