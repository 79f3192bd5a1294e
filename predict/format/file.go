package format

import (
	"path"
	"slices"
	"strings"

	"github.com/prefetchfs/prefetchfs/monitor"
	"github.com/prefetchfs/prefetchfs/predict"
)

const (
	// maxBytes is the most that Bytes and Need return at once.
	maxBytes = 1 << 20

	// The gate's classes for what this package offers itself. A format's own are below them.
	hintClass = 0xfff0 // plus the range's place among the hints
	needClass = 0xffff
)

// File is a reader's view of its file during one event. It must not be kept.
type File struct {
	monitor.File
	Event *monitor.Event
	World predict.World

	parsed  *monitor.Range // spans all that the reader has looked at
	scratch []byte
}

// Peek fills p from the pool, and reports whether all of it was there.
func (f *File) Peek(p []byte, offset int64) bool {
	r := monitor.Span(offset, int64(len(p)))
	if !f.holds(r) || !f.World.Peek(f.ID, p, offset) {
		return false
	}
	*f.parsed = monitor.Range{Start: min(f.parsed.Start, r.Start), End: max(f.parsed.End, r.End)}
	return true
}

func (f *File) holds(r monitor.Range) bool { return r.Start >= 0 && !r.Empty() && r.End <= f.Size }

// Bytes returns a range of the file, or nil unless all of it is in the pool. The
// next call of Bytes or Need overwrites the result.
func (f *File) Bytes(r monitor.Range) []byte {
	if !f.holds(r) || r.Len() > maxBytes {
		return nil
	}
	f.scratch = slices.Grow(f.scratch[:0], int(r.Len()))[:r.Len()]
	if !f.Peek(f.scratch, r.Start) {
		return nil
	}
	return f.scratch
}

// Need is Bytes, but asks for what is missing. The reader should try again at
// the next Arrived event.
func (f *File) Need(r monitor.Range) []byte {
	data := f.Bytes(r)
	if data == nil && f.holds(r) {
		f.Offer(predict.Prediction{Range: r, Confidence: 0.9, Class: needClass})
	}
	return data
}

// Offer is World.Offer for a guess about this file.
func (f *File) Offer(p predict.Prediction) bool {
	p.File = f.File
	return f.World.Offer(p)
}

// hasExtension reports whether the file's name ends in one of the extensions, in either case.
func hasExtension(file monitor.File, extensions ...string) bool {
	own := path.Ext(file.Path)
	return slices.ContainsFunc(extensions, func(e string) bool { return strings.EqualFold(e, own) })
}

// headOf and tailOf return up to so many bytes from either end of a file.
func headOf(file monitor.File, length int64) monitor.Range {
	return monitor.Range{End: min(length, file.Size)}
}

func tailOf(file monitor.File, length int64) monitor.Range {
	return monitor.Range{Start: max(file.Size-length, 0), End: file.Size}
}
