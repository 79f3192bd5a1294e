package parquet

import (
	"cmp"
	"iter"
	"slices"
	"sort"

	"github.com/prefetchfs/prefetchfs/monitor"
)

const (
	// A chunk is in use once so much of it has been read after a jump to its start,
	// or else once more has been than readahead spills into it from its neighbour.
	jumpProof  = 64 << 10
	spillProof = 512 << 10
	// maxSearch is how many chunks are looked at for each read.
	maxSearch = 1 << 13
)

// Query works out which columns a reader wants from the chunks that it reads.
type Query struct {
	chunks []Progress // by offset
	// A column is selected while it has been used in one of the last two groups entered.
	usedAt  []int
	entered map[int32]bool
}

// Progress is how far a chunk has got.
type Progress struct {
	Chunk
	Offered int64 // the offset up to which it is on its way
	read    int64 // bytes
	sought  bool  // the reader has jumped to its start
}

func (p *Progress) used() bool {
	return p.read >= min(p.Len(), spillProof) || p.sought && p.read >= min((p.Len()+1)/2, jumpProof)
}

// NewQuery returns a query that has read nothing.
func NewQuery(chunks []Chunk) *Query {
	q := &Query{chunks: make([]Progress, len(chunks)), entered: map[int32]bool{}}
	columns := int32(0)
	for i, chunk := range chunks {
		q.chunks[i], columns = Progress{Chunk: chunk}, max(columns, chunk.Column+1)
	}
	slices.SortFunc(q.chunks, func(a, b Progress) int { return cmp.Compare(a.Start, b.Start) })
	q.usedAt = make([]int, columns)
	return q
}

// Size returns roughly the bytes of memory held.
func (q *Query) Size() int { return 48*len(q.chunks) + 8*len(q.usedAt) + 16*len(q.entered) }

// Restart forgets the query.
func (q *Query) Restart() {
	for i := range q.chunks {
		q.chunks[i] = Progress{Chunk: q.chunks[i].Chunk}
	}
	clear(q.usedAt)
	clear(q.entered)
}

// Groups returns how many row groups the reader has entered.
func (q *Query) Groups() int { return len(q.entered) }

// Selected reports whether the reader seems to want a column.
func (q *Query) Selected(column int32) bool {
	return q.usedAt[column] > 0 && q.usedAt[column] >= q.Groups()-1
}

// Selection returns Selected for each column.
func (q *Query) Selection() []bool {
	selection := make([]bool, len(q.usedAt))
	for column := range selection {
		selection[column] = q.Selected(int32(column))
	}
	return selection
}

// Assume takes on the selection of a query on another file, if that has as many columns.
func (q *Query) Assume(selection []bool) {
	for column, selected := range selection {
		if selected && len(selection) == len(q.usedAt) {
			q.usedAt[column] = 1
		}
	}
}

// Read observes a read. It returns the last chunk that the read touches, or nil,
// and whether it has shown something new about the query.
func (q *Query) Read(r monitor.Range, jumped bool) (last *Progress, news bool) {
	first := q.from(r.Start)
	for i := first; i < min(len(q.chunks), first+maxSearch) && q.chunks[i].Start < r.End; i++ {
		last = &q.chunks[i]
		before := last.used()
		last.sought = last.sought || jumped && last.Start >= r.Start && last.Start < r.Start+monitor.PageSize
		last.read += last.Intersect(r).Len()
		// A column that is known to be wanted needs no proof: to start on its chunk is enough.
		if !before && last.used() || last.read == last.Intersect(r).Len() && q.Selected(last.Column) && last.Start >= r.Start {
			q.entered[last.Group] = true
			q.usedAt[last.Column], news = q.Groups(), true
		}
	}
	return last, news
}

// from returns the first chunk that ends after an offset.
func (q *Query) from(offset int64) int {
	return sort.Search(len(q.chunks), func(i int) bool { return q.chunks[i].End > offset })
}

// Coming yields the unread chunks of the selected columns, from a chunk's row group on.
func (q *Query) Coming(from *Progress) iter.Seq[*Progress] {
	return func(yield func(*Progress) bool) {
		first := q.from(from.Start)
		for n := 0; first > 0 && n < maxSearch/2 && q.chunks[first-1].Group == from.Group; n++ {
			first--
		}
		for i := first; i < min(len(q.chunks), first+maxSearch); i++ {
			if c := &q.chunks[i]; q.Selected(c.Column) && !c.used() && !yield(c) {
				return
			}
		}
	}
}
