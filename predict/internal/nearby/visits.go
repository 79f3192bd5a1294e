// Package nearby guesses which files come next: along a directory walk, in a
// numbered series, and in an order seen before. It asks for their lookups and
// opens as well as their bytes, and for only as much of each as the program has
// been reading of the others.
package nearby

import (
	"math/bits"
	"time"

	"github.com/prefetchfs/prefetchfs/monitor"
	"github.com/prefetchfs/prefetchfs/predict"
	"github.com/prefetchfs/prefetchfs/predict/internal/recent"
)

// A program is a client without its process, since a shell loop starts a new one for each file.
type program struct {
	uid  uint32
	name string
}

func programOf(e *monitor.Event) program { return program{e.Client.UID, e.Client.Program} }

// worthGuessing is false on a store that opens a file faster than a guess can be made.
func worthGuessing(w predict.World) bool { return w.Horizon().Latency > 100*time.Microsecond }

// A visit is what was read between an open and its close.
type visit struct {
	first monitor.Range
	hull  monitor.Range
	bytes int64

	surprised bool // its first read waited, and no guess had named it
}

func (v *visit) read(r monitor.Range) {
	if v.bytes == 0 {
		v.first, v.hull = r, r
	}
	v.hull = monitor.Range{Start: min(v.hull.Start, r.Start), End: max(v.hull.End, r.End)}
	v.bytes += r.Len()
}

// opening returns the part that the visit began with: all of it, unless it was scattered.
func (v *visit) opening() monitor.Range {
	if v.hull.Len() <= 2*v.bytes {
		return v.hull
	}
	return v.first
}

// visits follows the files that are open.
type visits struct {
	open recent.Map[monitor.FileID, *visit]
}

func newVisits() visits { return visits{recent.New[monitor.FileID, *visit](2048)} }

// observe returns the visit that the event has ended, or nil.
func (vs *visits) observe(e *monitor.Event, w predict.World) *visit {
	switch e.Op {
	case monitor.Open:
		vs.open.Put(e.File.ID, new(visit), 1)
	case monitor.Read:
		if v, ok := vs.open.Get(e.File.ID); ok {
			v.read(e.Range)
			v.surprised = v.surprised || v.first == e.Range && e.Waited && !w.Foreseen()
		}
	case monitor.Write:
		vs.open.Remove(e.File.ID)
	case monitor.Close:
		v, _ := vs.open.Get(e.File.ID)
		vs.open.Remove(e.File.ID)
		return v
	default:
	}
	return nil
}

// An appetite is how much of its last few files a program has read.
type appetite struct {
	wanted [4]int64
	count  int
}

// add takes a file that was read whole as a sign that a larger one would be
// too, within reason: a small file's header is all of it.
func (a *appetite) add(v *visit, size int64) {
	wanted := v.opening().End
	switch {
	case v.opening().Start > 0:
		wanted = 0
	case wanted >= size:
		wanted = -8 * size
	}
	a.wanted[a.count%len(a.wanted)] = wanted
	a.count++
}

// bytes returns how much to fetch from the start of the next file.
func (a *appetite) bytes() int64 {
	var header, whole int64
	for _, wanted := range a.wanted {
		header, whole = max(header, wanted), max(whole, -wanted)
	}
	if header > 0 {
		return header
	}
	return whole
}

// pace is the usual time between a program's files.
type pace struct {
	last time.Time
	gap  time.Duration
}

func (p *pace) tick(now time.Time) {
	if gap := now.Sub(p.last); p.gap == 0 && !p.last.IsZero() {
		p.gap = gap
	} else if p.gap > 0 {
		p.gap += (gap - p.gap) / 4
	}
	p.last = now
}

// offerFile asks for the open of p's file, and for its range if that is not
// empty. The open is asked for apart, since the bytes may be cached already.
func offerFile(w predict.World, p predict.Prediction) bool {
	open := p
	open.Want, open.Range = predict.Descriptor, monitor.Range{}
	return w.Offer(open) && (p.Range.Empty() || w.Offer(p))
}

// classOf groups guesses by kind and by the orders of magnitude of their evidence and distance.
func classOf(kind, evidence, distance int) uint16 {
	return uint16(kind<<6 | min(bits.Len(uint(evidence)), 7)<<3 | min(bits.Len(uint(distance)), 7))
}

// startUpWaits is how often a reader of r waits before its stream is under way.
func startUpWaits(r monitor.Range) int { return min(int(r.Len()>>17)+1, 4) }

func possibleOpening(r monitor.Range) bool { return r.Start >= 0 && r.Start <= 1<<62 }
