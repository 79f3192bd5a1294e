package format

import (
	"slices"
	"time"

	"github.com/prefetchfs/prefetchfs/monitor"
	"github.com/prefetchfs/prefetchfs/predict/internal/ladder"
	"github.com/prefetchfs/prefetchfs/predict/internal/recent"
)

const (
	// So many renditions' audiences are kept, of so many viewers each.
	maxAudiences = 2048
	maxViewers   = 64
	// absence is the pause after which a viewer is taken to have left.
	absence = time.Minute
)

// A viewer is one player's way through a rendition. Viewers are told apart by
// where they are, since one web server may read for all of them.
type viewer struct {
	number   int64 // of the segment that it is at
	frontier int64 // the first that has not been fetched for it
	streak   int   // segments that it has taken in order, after its first
	pace     time.Duration
	seen     time.Time

	read  bool // a read of this segment has reached the daemon
	quiet bool // none of the one before did: the kernel has this part of the title
}

func (v *viewer) present(now time.Time) bool { return now.Sub(v.seen) < absence }

func (v *viewer) foresaw(number int64) bool { return number < v.frontier }

func (v *viewer) advance(number int64, now time.Time) {
	// A player that fills its buffer changes pace at once, and so must the estimate.
	if gap := now.Sub(v.seen); v.streak == 0 || gap < v.pace/4 {
		v.pace = gap
	} else {
		v.pace += (gap - v.pace) / 4
	}
	v.number, v.seen, v.quiet = number, now, !v.read
	v.streak++
}

// audience is the viewers of one rendition.
type audience struct {
	viewers []viewer
	size    int64 // of its larger segments lately
}

func (a *audience) measure(size int64) { a.size = max(size, a.size-a.size/8) }

// guess returns a size that few segments exceed.
func (a *audience) guess() int64 { return a.size + a.size/2 + monitor.PageSize }

// reading observes a read, and reports whether a viewer was at its segment already.
func (a *audience) reading(number int64, whole bool) (known bool) {
	for i := range a.viewers {
		// The kernel's requests come out of order, also across the border of two ranges.
		if v := &a.viewers[i]; v.number == number || !whole && v.number == number+1 {
			v.read, known = true, true
		}
	}
	return known
}

// arrive returns the viewer that has come to a segment: the one that has waited
// longest just before it, one that is there already, or else a new one.
func (a *audience) arrive(number int64, now time.Time) *viewer {
	if v := a.longestAt(number-1, now); v != nil {
		v.advance(number, now)
		return v
	}
	if v := a.longestAt(number, now); v != nil && v.streak > 0 && now.Sub(v.seen) < time.Second {
		return v
	}
	if v := a.longestAt(number-2, now); v != nil && v.foresaw(number) {
		v.advance(number, now)
		return v
	}
	if len(a.viewers) == maxViewers {
		idlest := slices.MinFunc(a.viewers, func(v, w viewer) int { return v.seen.Compare(w.seen) })
		i := slices.Index(a.viewers, idlest)
		a.viewers = slices.Delete(a.viewers, i, i+1)
	}
	a.viewers = append(a.viewers, viewer{number: number, seen: now})
	return &a.viewers[len(a.viewers)-1]
}

func (a *audience) longestAt(number int64, now time.Time) (found *viewer) {
	for i := range a.viewers {
		if v := &a.viewers[i]; v.number == number && v.present(now) && (found == nil || v.seen.Before(found.seen)) {
			found = v
		}
	}
	return found
}

// renumber keeps viewers at their segments when a new version of the manifest counts them anew.
func (a *audience) renumber(library *ladder.Library, old *ladder.Rendition, now time.Time) {
	if old.Segments == nil {
		return
	}
	first, end := old.Segments.Numbers(now)
	for i := range a.viewers {
		if v := &a.viewers[i]; v.number >= first && v.number < end {
			segment := old.Segments.At(v.number)
			if at, ok := library.Locate(monitor.FileAt(segment.Path, 0), segment.Range.Start); ok {
				v.number, v.frontier = at.Number, v.frontier+at.Number-v.number
			}
		}
	}
}

// audiences keeps those used lately.
type audiences struct {
	recent.Map[audienceKey, *audience]
}

type audienceKey struct {
	manifest monitor.FileID
	rung     int
}

func (as *audiences) find(manifest monitor.FileID, rung int) *audience {
	a, _ := as.Get(audienceKey{manifest, rung})
	return a
}

// of is find, but makes the audience if need be.
func (as *audiences) of(manifest monitor.FileID, rung int) *audience {
	a := as.find(manifest, rung)
	if a == nil {
		a = new(audience)
		as.Put(audienceKey{manifest, rung}, a, 1)
	}
	return a
}
