package format

import (
	"cmp"
	"slices"
	"time"

	"github.com/prefetchfs/prefetchfs/monitor"
	"github.com/prefetchfs/prefetchfs/predict"
	"github.com/prefetchfs/prefetchfs/predict/bitrate"
	"github.com/prefetchfs/prefetchfs/predict/internal/ladder"
)

const (
	// maxPlaybacks is more viewers than one host's link could feed.
	maxPlaybacks = 2048
	switchClass  = 1 << 7 // plus the tenths of the chance
)

// switches follows each playback from rung to rung, and predicts its next.
type switches struct {
	model     bitrate.Model
	playbacks []*playback
}

type playback struct {
	bitrate.Viewer
	title string // the same for all rungs of a ladder
}

// observe offers the next segment in the two likeliest rungs, but leaves a viewer that stays to the caller.
// It reports whether the viewer will likelier stay on its rung than take any other.
func (s *switches) observe(library *ladder.Library, at ladder.Position, size int64, e *monitor.Event, w predict.World) (stays bool) {
	rungs, own := library.Rungs(at)
	if len(rungs) < 2 || len(rungs) > bitrate.MaxRungs {
		return true
	}
	bandwidth := rungs[own].Bandwidth
	title := titleOf(rungs[0], e.Time)
	slices.SortStableFunc(rungs, func(a, b ladder.Rendition) int { return cmp.Compare(a.Bandwidth, b.Bandwidth) })
	bitrates := make([]int64, len(rungs))
	for i, r := range rungs {
		bitrates[i] = r.Bandwidth
	}
	request := bitrate.Request{
		Time: e.Time, Rung: slices.Index(bitrates, bandwidth), Number: at.Number, Bytes: size,
		Duration: at.Rendition().Segments.At(at.Number).Duration,
	}
	guesses := s.model.Observe(&s.playbackOf(title, request).Viewer, bitrates, request)
	for _, guess := range guesses {
		if guess.Rung != request.Rung || guess != guesses[0] {
			offerSwitch(rungs[guess.Rung], guess.Chance, bandwidth, request, w)
		}
	}
	return guesses[0].Rung == request.Rung
}

func titleOf(first ladder.Rendition, now time.Time) string {
	if name := cmp.Or(first.Playlist, first.Init.Path); name != "" || first.Segments == nil {
		return name
	}
	if number, end := first.Segments.Numbers(now); number < end {
		return first.Segments.At(number).Path
	}
	return ""
}

// playbackOf tells viewers apart by where they are, since one web server may
// read for all. Of those at the segment before, it takes the likeliest to ask for this rung.
func (s *switches) playbackOf(title string, r bitrate.Request) *playback {
	s.playbacks = slices.DeleteFunc(s.playbacks, func(p *playback) bool { return r.Time.Sub(p.Last().Time) > absence })
	var found *playback
	best := -1.0
	for _, p := range s.playbacks {
		waited := r.Time.Sub(p.Last().Time).Seconds()
		if score := p.Chance(r.Rung) * (1 + waited); p.Last().Number == r.Number-1 && p.title == title && score > best {
			found, best = p, score
		}
	}
	if found == nil {
		found = &playback{title: title}
		s.playbacks = append(s.playbacks[max(len(s.playbacks)+1-maxPlaybacks, 0):], found)
	}
	return found
}

func offerSwitch(to ladder.Rendition, chance float64, from int64, r bitrate.Request, w predict.World) {
	if to.Segments == nil {
		return
	}
	if first, end := to.Segments.Numbers(r.Time); r.Number+1 < first || r.Number+1 >= end {
		return
	}
	p := predict.Prediction{In: min(r.Duration, time.Second), Confidence: chance, Class: switchClass + uint16(10*chance)}
	size := min(1.5*float64(r.Bytes)*float64(to.Bandwidth)/float64(max(from, 1)), float64(w.Horizon().PoolBytes))
	if offerSegment(w, to.Segments.At(r.Number+1), int64(size)+monitor.PageSize, p) {
		offerSegment(w, to.Init, firstGuess/8, predict.Prediction{Confidence: chance, Class: initClass})
	}
}
