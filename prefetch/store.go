// Package prefetch is the read path: it answers reads from the pool or the
// store, and fetches in the background what the planner expects to be read.
package prefetch

import (
	"github.com/prefetchfs/prefetchfs/predict"
)

// Source is one file on the store. It must work for as long as its File lives,
// whether or not a program has the file open.
type Source interface {
	// ReadAt fills the buffers in turn from offset, in about one round trip. It
	// returns fewer bytes than they hold only at the end of the file.
	ReadAt(buffers [][]byte, offset int64) (int, error)
}

// Store lets guesses reach files that no program has asked for yet. Paths are
// relative to the root and untrusted. All methods but Listing may wait for the
// store, and leave what they learn where a program's own request will find it.
type Store interface {
	// Stat looks a path up, unless its attributes are fresh.
	Stat(path string) error
	// Open looks up a regular file as Stat does, and gets a descriptor ready.
	Open(path string) (*File, error)
	// Refresh checks a file or directory for changes now, however fresh it is.
	Refresh(path string) error
	// List reads a directory, unless its listing is fresh.
	List(dir string) error
	// Listing returns what is in memory of a directory, and never blocks.
	Listing(dir string) ([]predict.Entry, bool)
}

// Version tells one content of a file from every other.
type Version struct {
	Size       int64
	ModTime    int64 // nanoseconds since 1970
	ChangeTime int64
	Inode      uint64
}
