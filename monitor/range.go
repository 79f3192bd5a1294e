package monitor

// PageSize is the unit in which bytes are fetched, held and accounted. It is
// the least that the kernel asks for, and a common size of a B-tree node.
const PageSize = 4096

// Range is the bytes from Start up to, but not including, End.
type Range struct{ Start, End int64 }

// Span returns the length bytes that begin at offset.
func Span(offset, length int64) Range { return Range{offset, offset + length} }

// Len returns the number of bytes in r.
func (r Range) Len() int64 { return max(r.End-r.Start, 0) }

// Empty reports whether r holds no byte.
func (r Range) Empty() bool { return r.End <= r.Start }

// Intersect returns the bytes that are in both ranges.
func (r Range) Intersect(other Range) Range {
	return Range{max(r.Start, other.Start), min(r.End, other.End)}
}

// Overlaps reports whether the ranges share a byte.
func (r Range) Overlaps(other Range) bool { return !r.Intersect(other).Empty() }

// Pages returns the first page that r touches and the page after its last.
func (r Range) Pages() (first, end int64) {
	first = r.Start / PageSize
	if r.Empty() {
		return first, first
	}
	return first, (r.End-1)/PageSize + 1
}
