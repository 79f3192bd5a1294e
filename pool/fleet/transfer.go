package fleet

import (
	"slices"
	"time"

	"github.com/prefetchfs/prefetchfs/monitor"
)

// Origin is an object's file on the store.
type Origin interface {
	// Read fills the buffers with r, and stops short only at the end of the file.
	Read(buffers [][]byte, r monitor.Range) (int64, error)
	// Unchanged reports whether the file is still the object, as far as is known.
	Unchanged() bool
	// Cost estimates how long the store takes for so many bytes.
	Cost(bytes int64) time.Duration
}

// Request asks for whole pages of an object.
type Request struct {
	Object Object
	Span   monitor.Range
	Origin Origin
}

func (r *Request) wholePages() bool {
	s := r.Span
	return !s.Empty() && s.Start%pageSize == 0 && s.End <= r.Object.Size && (s.End%pageSize == 0 || s.End == r.Object.Size)
}

// A transfer is a request under way.
type transfer struct {
	Request
	fleet   *Fleet
	buffers [][]byte // nil if the bytes are wanted only in the shared tier
	parts   []*part
}

// part is a transfer's business with one block.
type part struct {
	block
	needed pageMask
	stored pageMask // needed, and said to be in Redis
	mine   pageMask // needed, and for this host to fetch
}

func (f *Fleet) newTransfer(request Request, buffers [][]byte) *transfer {
	t := &transfer{Request: request, fleet: f, buffers: buffers}
	digest := request.Object.digest()
	first, end := request.Span.Pages()
	for index := first / blockPages; index*blockPages < end; index++ {
		b := blockAt(f.prefix, digest, index, request.Object.Size)
		t.parts = append(t.parts, &part{block: b, needed: b.pagesOf(request.Span)})
	}
	return t
}

// done forgets the parts that need nothing more, and reports whether that was all.
func (t *transfer) done() bool {
	t.parts = slices.DeleteFunc(t.parts, func(p *part) bool { return p.needed == 0 })
	return len(t.parts) == 0
}

// window returns the memory for r. No page straddles two buffers.
func window(buffers [][]byte, start int64, r monitor.Range) (cut [][]byte) {
	for _, buffer := range buffers {
		if common := monitor.Span(start, int64(len(buffer))).Intersect(r); !common.Empty() {
			cut = append(cut, buffer[common.Start-start:common.End-start])
		}
		start += int64(len(buffer))
	}
	return cut
}

// mine returns the range from the first page that this host must fetch to the last.
func (t *transfer) mine() (r monitor.Range) {
	for _, p := range t.parts {
		if p.mine == 0 {
			continue
		}
		if r.Empty() {
			r = p.bytesOf(p.mine)
		}
		r.End = p.bytesOf(p.mine).End
	}
	return r
}
