package zip

import (
	"bytes"
	"cmp"
	"slices"
	"sort"

	"github.com/prefetchfs/prefetchfs/monitor"
)

const (
	// MaxMembers is how many members are remembered. Names are kept up to maxNames bytes in all.
	MaxMembers = 1 << 19
	maxNames   = 4 << 20
	// maxSearch is how many members are looked at to find the next in some order.
	maxSearch = 1 << 17
)

// Members is the members of an archive, by their place in the file.
type Members struct {
	list  []member
	names []byte
	end   int64
	full  bool
}

type member struct {
	offset     int64
	name, size uint32 // in names
}

// Add takes the entries in the directory's order.
func (m *Members) Add(e Entry) {
	if len(m.list) == MaxMembers {
		m.full = true
		return
	}
	added := member{offset: e.Offset}
	if len(m.names)+len(e.Name) <= maxNames {
		added.name, added.size, m.names = uint32(len(m.names)), uint32(len(e.Name)), append(m.names, e.Name...)
	}
	m.list = append(m.list, added)
}

// Finish takes the offset at which the last member ends.
func (m *Members) Finish(end int64) {
	slices.SortFunc(m.list, func(a, b member) int { return cmp.Compare(a.offset, b.offset) })
	if m.end = end; m.full {
		m.list, m.end = m.list[:MaxMembers-1], m.list[MaxMembers-1].offset
	}
}

// Size returns the bytes of memory held.
func (m *Members) Size() int { return 16*cap(m.list) + cap(m.names) }

// Before returns the last member that starts before an offset, or -1.
func (m *Members) Before(offset int64) int {
	return sort.Search(len(m.list), func(i int) bool { return m.list[i].offset >= offset }) - 1
}

// Range returns a member's header and data.
func (m *Members) Range(i int) monitor.Range {
	if i+1 < len(m.list) {
		return monitor.Range{Start: m.list[i].offset, End: m.list[i+1].offset}
	}
	return monitor.Range{Start: m.list[i].offset, End: m.end}
}

func (m *Members) name(i int) []byte { return m.names[m.list[i].name:][:m.list[i].size] }

func (m *Members) extension(i int) []byte {
	name := m.name(i)
	if at := bytes.LastIndexAny(name, "./"); at >= 0 {
		return name[at:]
	}
	return nil
}

// Order is a way of going through an archive.
type Order uint8

// The orders are bits: without ByName, members come as they lie in the file.
const (
	ByName  Order = 1 << iota
	OneKind       // only members with the same extension

)

// Precedes reports whether member i may come before member j.
func (m *Members) Precedes(order Order, i, j int) bool {
	if order&OneKind != 0 && !bytes.Equal(m.extension(i), m.extension(j)) {
		return false
	}
	if order&ByName != 0 {
		return bytes.Compare(m.name(i), m.name(j)) < 0
	}
	return i < j
}

// After returns up to n members that come next after one.
func (m *Members) After(order Order, from, n int) (next []int) {
	if order&ByName != 0 {
		return m.afterByName(order, from, n)
	}
	for i := from + 1; i < min(len(m.list), from+maxSearch) && len(next) < n; i++ {
		if m.Precedes(order, from, i) {
			next = append(next, i)
		}
	}
	return next
}

// afterByName keeps the least names in one pass, which is far quicker than a sort.
func (m *Members) afterByName(order Order, from, n int) (next []int) {
	if len(m.list) > maxSearch {
		return nil
	}
	compare := func(i, j int) int { return bytes.Compare(m.name(i), m.name(j)) }
	for i := range m.list {
		if len(next) == n && compare(i, next[n-1]) >= 0 || !m.Precedes(order, from, i) {
			continue
		}
		at, _ := slices.BinarySearchFunc(next, i, compare)
		next = slices.Insert(next[:min(len(next), n-1)], at, i)
	}
	return next
}
