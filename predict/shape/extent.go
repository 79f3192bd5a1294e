package shape

import (
	"iter"
	"math/bits"

	"github.com/prefetchfs/prefetchfs/monitor"
)

const (
	extentPages = 256
	extentSize  = extentPages * monitor.PageSize
	// longestVisit cuts unbroken use into visits, so that its pages age too.
	longestVisit hour = 3
)

type extentID struct {
	File  monitor.FileID
	Index int64
}

// An extent is the record of one source's reads in one MiB of a file. It knows
// single pages, so a database is preloaded by the page and a film in long runs.
type extent struct {
	Path   string
	Hours  calendar
	Second uint16     // within its hour, of the latest visit's first read
	Began  hour       // the latest visit
	Visits [3]pageSet // the latest first

	reread int64 // bytes counted as such in the latest hour
}

// read records a read of pages, and returns the bytes that are new to this
// visit, and those that it adds to what is read more than once in this hour.
func (x *extent) read(now hour, second uint16, pages pageSet) (fresh, reread int64) {
	if now > x.Hours.Last {
		if now-x.Hours.Last > 1 || now-x.Began >= longestVisit {
			x.Visits, x.Began, x.Second = [3]pageSet{1: x.Visits[0], 2: x.Visits[1]}, now, second
		}
		x.Hours.mark(now)
		x.reread = 0
	}
	before := x.Visits[0].bytes()
	for i, word := range pages {
		x.Visits[0][i] |= word
	}
	if fresh = x.Visits[0].bytes() - before; fresh == 0 {
		reread = max(min(pages.bytes(), before-x.reread), 0)
		x.reread += reread
	}
	return fresh, reread
}

// usual returns the pages that at least two of the last three visits read.
func (x *extent) usual() (pages pageSet) {
	for i := range pages {
		a, b, c := x.Visits[0][i], x.Visits[1][i], x.Visits[2][i]
		pages[i] = a&b | a&c | b&c
	}
	return pages
}

// pageSet has a bit for each page of an extent.
type pageSet [extentPages / 64]uint64

// pagesOf returns the pages of r that lie in the extent at index.
func pagesOf(index int64, r monitor.Range) (pages pageSet) {
	first, end := r.Pages()
	for i := range pages {
		base := index*extentPages + int64(i)*64
		low, high := min(max(first-base, 0), 64), min(max(end-base, 0), 64)
		pages[i] = uint64(1)<<high - uint64(1)<<low
	}
	return pages
}

func (s *pageSet) has(page int64) bool { return page < extentPages && s[page/64]>>(page%64)&1 != 0 }

func (s *pageSet) bytes() (n int64) {
	for _, word := range s {
		n += int64(bits.OnesCount64(word)) * monitor.PageSize
	}
	return n
}

// runs yields the ranges of the file that the pages cover, in the extent at index.
func (s *pageSet) runs(index int64) iter.Seq[monitor.Range] {
	return func(yield func(monitor.Range) bool) {
		for page := int64(0); page < extentPages; page++ {
			first := page
			for s.has(page) {
				page++
			}
			if page > first && !yield(monitor.Span(index*extentSize+first*monitor.PageSize, (page-first)*monitor.PageSize)) {
				return
			}
		}
	}
}
