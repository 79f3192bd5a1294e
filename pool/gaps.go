package pool

import (
	"math"
	"math/bits"

	"github.com/prefetchfs/prefetchfs/monitor"
)

// Missing appends the runs of pages in r that are neither present nor in flight.
func (f *File) Missing(dst []monitor.Range, r monitor.Range) []monitor.Range {
	f.mu.Lock()
	defer f.mu.Unlock()
	for {
		gap := f.firstGapLocked(r, math.MaxInt64)
		if gap.Empty() {
			return dst
		}
		dst = append(dst, gap)
		r.Start = gap.End
	}
}

// firstGapLocked returns whole pages: at least one, and otherwise at most limit bytes.
func (f *File) firstGapLocked(r monitor.Range, limit int64) monitor.Range {
	first, end := r.Intersect(monitor.Span(0, f.size)).Pages()
	for first < end {
		next := f.skipInFlightLocked(f.skipPresentLocked(first, end))
		if next == first {
			break
		}
		first = next
	}
	if first >= end {
		return monitor.Range{}
	}
	end = f.gapEndLocked(first, min(end, first+max(limit/pageSize, 1)))
	return monitor.Range{Start: first * pageSize, End: end * pageSize}
}

func (f *File) skipPresentLocked(page, end int64) int64 {
	for page < end {
		b := f.blocks[page/blockPages]
		if b == nil {
			break
		}
		run := bits.TrailingZeros32(^uint32(b.present >> (page % blockPages)))
		if run == 0 {
			break
		}
		page += int64(run)
	}
	return page
}

func (f *File) skipInFlightLocked(page int64) int64 {
	for _, fill := range f.fills {
		if first, end := fill.span.Pages(); fill.spoiled.Empty() && first <= page && page < end {
			page = end
		}
	}
	return page
}

func (f *File) gapEndLocked(first, end int64) int64 {
	for _, fill := range f.fills {
		if start, _ := fill.span.Pages(); fill.spoiled.Empty() && start > first {
			end = min(end, start)
		}
	}
	for index := first / blockPages; index*blockPages < end; index++ {
		if index-first/blockPages > int64(len(f.blocks)) {
			return f.searchGapEndLocked(first, end) // a huge gap: the blocks are fewer
		}
		if b := f.blocks[index]; b != nil {
			end = b.firstPresent(first, end)
		}
	}
	return end
}

func (f *File) searchGapEndLocked(first, end int64) int64 {
	for _, b := range f.blocks {
		end = b.firstPresent(first, end)
	}
	return end
}

// firstPresent returns the block's first page from first up to end, or else end.
func (b *block) firstPresent(first, end int64) int64 {
	for i := range (maskOf(b.index, first, end) & b.present).each {
		return b.firstPage() + i
	}
	return end
}

// Coverage is how many bytes of a part of a file are cached, and on their way.
type Coverage struct {
	Cached, InFlight int64
}

// Map cuts the file into equal parts and returns the coverage of each.
func (f *File) Map(parts int) []Coverage {
	f.mu.Lock()
	defer f.mu.Unlock()
	cells := make([]Coverage, parts)
	width := f.size/int64(parts) + 1
	spread := func(r monitor.Range, add func(*Coverage, int64)) {
		for i := r.Start / width; i < int64(parts) && i*width < r.End; i++ {
			add(&cells[i], r.Intersect(monitor.Span(i*width, width)).Len())
		}
	}
	for _, b := range f.blocks {
		for i := range b.present.each {
			page := b.firstPage() + i
			spread(monitor.Span(page*pageSize, f.pageBytesLocked(page)), func(c *Coverage, n int64) { c.Cached += n })
		}
	}
	for _, fill := range f.fills {
		spread(fill.span, func(c *Coverage, n int64) { c.InFlight += n })
	}
	return cells
}
