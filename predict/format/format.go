// Package format predicts from what a file says about itself: a B-tree page
// lists its children, a film has an index. Each format is one file that
// implements Format, and one line in the catalog.
//
// The bytes are untrusted, and may be half written. A reader spends bounded time
// and memory on them, and returns an error when they lie, which leaves the file
// to the general predictors until it changes.
package format

import "github.com/prefetchfs/prefetchfs/monitor"

// sampleSize is how much of a head or a page a format sees to recognise it.
const sampleSize = 512

// A Format recognises one kind of file.
type Format interface {
	Traits() Traits
	// Hint returns the parts of a file that are worth fetching as it opens, on the
	// strength of its name alone. It must be quick, and return nil for most names.
	Hint(file monitor.File) []monitor.Range
	// Recognise returns a reader if the sample shows the file to be of this format,
	// or else nil. The sample is the file's head, or see Traits.
	Recognise(file monitor.File, sample []byte) Reader
}

// Traits are what is the same for all files of a format.
type Traits struct {
	Type monitor.FileType
	// PageSize is set if every page of so many bytes shows the format. The sample
	// is then the start of a page that is being read, since the head may never be.
	PageSize int64
	// Footer is set if the end of a file shows the format too, and up to a page of it is a second sample.
	Footer bool
	// FirstRead is set if a reader is to start with the read that waited for its sample.
	FirstRead bool
}

// A Reader follows one file. It is dropped when bytes that it has looked at
// change, unless it is a Reviser, and when its room is needed.
type Reader interface {
	// Observe sees the file's Open, Read, Arrived, Close and Timer events, starting
	// with the one at which it was recognised. A Read that waited comes before its
	// bytes do. An error says that the file's structure lies.
	Observe(f *File) error
	// Size returns roughly how many bytes of memory the reader holds.
	Size() int
}

// A Reviser is a Reader of files that change while they are in use.
type Reviser interface {
	// Revise observes that a range has changed, and reports whether the reader can go on.
	Revise(f *File, changed monitor.Range) bool
}
