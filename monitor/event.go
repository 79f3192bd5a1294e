// Package monitor describes what programs do to files: single events, and the
// streams and rates that they add up to.
package monitor

import (
	"math"
	"time"

	"github.com/cespare/xxhash/v2"
)

// FileID names a file to the models. It derives from the path, so it means the
// same in every mount and on every host. Cached bytes are never keyed by it: a
// collision or a rename can spoil a guess, but not a result.
type FileID uint64

// UnknownSize is the size of a file that has not been looked up, or that is
// known only from a trace.
const UnknownSize = math.MaxInt64

// File is a file or directory as the models see it.
type File struct {
	ID   FileID
	Path string // relative to the root of the mount, which is "."
	Size int64
}

// FileAt describes the file at path.
func FileAt(path string, size int64) File {
	return File{ID: FileID(xxhash.Sum64String(path)), Path: path, Size: size}
}

// Client is the program behind an event.
type Client struct {
	UID     uint32
	PID     uint32 // the process, not the thread
	Program string
}

// Op says what happened.
type Op uint8

// Programs cause the first group of events, and the daemon the second.
const (
	Read Op = iota
	Write
	Open
	Close
	Stat // a name was looked up, or its attributes were asked for
	List // a directory was listed

	Arrived // Range reached the pool
	Listed  // the directory's listing is now in memory
	Changed // Range no longer holds what it did, and File.Size is the new size
	Timer   // a time that a predictor asked for has come
)

// Event is one thing that happened to a file.
type Event struct {
	Time   time.Time
	File   File
	Range  Range
	Client Client
	Op     Op
	Waited bool // the program had to wait for the store
}
