// Package ladder describes titles that are cut into segments for adaptive
// streaming, whether an HLS playlist or a DASH manifest named them.
package ladder

import (
	"time"

	"github.com/prefetchfs/prefetchfs/monitor"
)

// Whole is the range of a segment that has a file to itself.
var Whole = monitor.Range{End: monitor.UnknownSize}

// Ladder is what one playlist or manifest says.
type Ladder struct {
	Renditions []*Rendition
}

// Rendition is one rung: a title's picture, sound or text at one bitrate.
type Rendition struct {
	// Group is shared by the renditions of a ladder that a player switches between.
	Group     string
	Bandwidth int64 // bits a second, or 0 if it is not stated
	// Playlist is set instead of Segments where another file lists them.
	Playlist string
	Init     Segment // what a player needs before any segment; its Path may be empty
	Segments Segments
	Live     bool
}

// Segment is a few seconds of one rendition.
type Segment struct {
	Path     string // within the tree, or empty if it lies elsewhere
	Range    monitor.Range
	Duration time.Duration
}

// Segments are numbered in playing order. A segment of a live title keeps its
// number from one version of the manifest to the next, unless it is named by time.
type Segments interface {
	// Numbers returns the first number, and the one after the last that exists by now.
	Numbers(now time.Time) (first, end int64)
	// At returns a segment whose number is among those.
	At(number int64) Segment

	find(file monitor.File, offset int64) (number int64, ok bool)
	keys() []key
	size() int
}
