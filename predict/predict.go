// Package predict turns events into guesses at what will be wanted next. It
// does no I/O, starts no goroutine and reads no clock, so the same events
// always give the same guesses.
package predict

import (
	"time"

	"github.com/prefetchfs/prefetchfs/monitor"
)

// A Predictor sees every event, in order and on one goroutine, and offers its
// guesses to the world. Its memory and its time for each event are bounded.
type Predictor interface {
	Observe(event *monitor.Event, world World)
}

// World is what a predictor may know and do. No method blocks.
type World interface {
	Cache

	// Horizon says how far ahead it is worth looking just now.
	Horizon() Horizon
	// Offer puts a guess before the gate, which decides whether it is fetched.
	// It reports whether the guess is now in memory or on its way. The gate also
	// learns from guesses that it refuses, and offering one again is cheap.
	Offer(Prediction) bool
	// Activity returns the monitor's view of the event's file, with the event
	// counted. It is never nil for a Read, Write or Open, and must not be kept.
	Activity() *monitor.Activity
	// Foreseen reports whether the event is one that a fetched guess had named.
	Foreseen() bool
	// WakeAt asks for a Timer event on file, which every predictor will see.
	WakeAt(file monitor.File, at time.Time)
	// Recognise records what a file's content has shown it to be.
	Recognise(file monitor.FileID, as monitor.FileType)
}

// Cache is a view of what is in memory. A predictor that needs more offers a
// prediction for it, and looks again at the Arrived or Listed event.
type Cache interface {
	// Peek fills p from the pool, and reports whether all of it was there.
	Peek(file monitor.FileID, p []byte, offset int64) bool
	// Listing returns a directory's entries in the store's order, without "."
	// and "..". The caller must not change them.
	Listing(dir string) ([]Entry, bool)
}

// Entry is one name in a directory.
type Entry struct {
	Name    string
	Size    int64 // monitor.UnknownSize until the entry has been looked up
	Dir     bool
	Regular bool
}

// Horizon is what the tuner has measured and chosen.
type Horizon struct {
	Latency     time.Duration // of one round trip to an idle store
	Bandwidth   float64       // bytes a second
	StreamBytes int64         // the most that one stream should run ahead
	RunBytes    int64         // the least worth fetching after a seek; 0 unless seeks cost
	Steps       int           // the most separate reads that one chain should run ahead
	PoolBytes   int64         // the pool's capacity
	MarkovOrder int
	OrderPinned bool // so no longer context need be tried

	RefreshThreshold float64 // the chance of a visit above which a check ahead is worth making
}

// Want is the kind of thing that a prediction asks for.
type Want uint8

// Each but Data saves a round trip and moves next to no bytes.
const (
	Data       Want = iota // Range of the file, with its lookup and open
	Attributes             // the lookup alone
	Descriptor             // the lookup and the open
	Listing                // a directory's entries
	Refresh                // a check for changes behind the mount, then Range if it is not empty
	Room                   // space in the pool for Range, which is about to be written through the mount
)

// Source identifies the predictor that made a guess.
type Source uint8

// Prediction is a guess that part of a file will be wanted.
type Prediction struct {
	File       monitor.File
	Range      monitor.Range // cut to the file's size when it is fetched
	In         time.Duration // expected time until the access
	Confidence float64       // the predictor's own estimate, from 0 to 1, that it will be used

	// The next three refine what a right guess is worth, and may be left zero.
	Reads   int     // how many waits it would save, if more than one
	Density float64 // the share of Range that would be read, if not all
	Step    int     // its place in a chain that is offered again as the reader advances

	// Class groups the predictor's guesses that should fare alike. The gate
	// starts from Confidence, and learns each class's real payoff.
	Class  uint16
	Want   Want
	Held   bool   // room has been set aside for it, so it neither crowds the pool nor is pushed out
	Source Source // set by Offer
}
