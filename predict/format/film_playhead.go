package format

import (
	"slices"
	"time"

	"github.com/prefetchfs/prefetchfs/monitor"
	"github.com/prefetchfs/prefetchfs/predict"
	"github.com/prefetchfs/prefetchfs/predict/format/internal/film"
)

const (
	// seekRun is what a player buffers before it shows a picture.
	seekRun = 2 * time.Second
	// playLead rides out a store that stalls or spins up.
	playLead = 10 * time.Second
	// drift is how far apart one player reads its tracks.
	drift = 3 * time.Second
	// A reader is a viewer once it has gone on for watchTime at less than fastPlay times the film's own speed.
	watchTime = time.Second
	fastPlay  = 4

	maxPlayheads = 16
	maxRuns      = 32
)

// A playhead is one reader's way through a film since its last seek, in times of playback.
type playhead struct {
	origin, at  time.Duration
	fetched     time.Duration // up to
	began, seen time.Time
	landing     []monitor.Range // what was fetched after the seek
}

type playheads []playhead

// follow fetches the run after a seek, and keeps a viewer some seconds ahead. It
// leaves faster readers to the predictor of streams, which fills the link.
func (ps *playheads) follow(f *File, index *film.Index, s *monitor.Stream, role role) {
	e := f.Event
	// The kernel rounds a read down to a page, which may start in another track.
	at, ok := index.TimeAt(min(e.Range.Start+monitor.PageSize, e.Range.End-1))
	if !ok {
		return
	}
	p := ps.near(at)
	jumped := s.Reads == 1 && e.Waited
	if p == nil || jumped && e.Time.Sub(p.seen) > watchTime {
		p = ps.start(p, at, e.Time)
		if opening := at < index.Tracks[0].Slices[0].Time+watchTime; jumped && role != scanner && !opening {
			p.landing = p.fetch(f, index, at+seekRun, predict.Prediction{Confidence: 0.8, Class: seekClass + uint16(role)})
		}
	}
	if end, ok := index.TimeAt(e.Range.End - 1); ok && end > at {
		at = min(end, at+time.Minute)
	}
	p.at, p.fetched, p.seen = at, max(p.fetched, at), e.Time
	if i := slices.IndexFunc(p.landing, e.Range.Overlaps); i >= 0 && s.Pattern != monitor.Backward && s.Pattern != monitor.Strided {
		s.Frontier = max(s.Frontier, p.landing[i].End)
	}
	if watched := e.Time.Sub(p.began); role == player && watched > watchTime && p.at-p.origin < fastPlay*watched && !e.Waited {
		s.Limit = monitor.PageSize
		p.keepAhead(f, index, watched)
	}
}

func (ps playheads) near(at time.Duration) *playhead {
	for i := range ps {
		if p := &ps[i]; at > p.at-drift && at < p.fetched+drift {
			return p
		}
	}
	return nil
}

// start takes the place of old if there is one, or else of the idlest if there are too many.
func (ps *playheads) start(old *playhead, at time.Duration, now time.Time) *playhead {
	if old == nil && len(*ps) < maxPlayheads {
		*ps = append(*ps, playhead{})
	}
	if old == nil {
		old = &(*ps)[0]
		for i := range *ps {
			if p := &(*ps)[i]; p.seen.Before(old.seen) {
				old = p
			}
		}
	}
	*old = playhead{origin: at, at: at, fetched: at, began: now}
	return old
}

// keepAhead tops the lead up by quarters, or by what pays for a seek on a spinning disk.
func (p *playhead) keepAhead(f *File, index *film.Index, watched time.Duration) {
	h, rate := f.World.Horizon(), float64(f.Size)/index.Duration().Seconds()
	lead := min(seekRun+watched, playLead, film.Time(uint64(h.PoolBytes/16), rate))
	if ready := p.fetched - p.at; ready <= lead*3/4 {
		to := max(p.at+lead, p.fetched+film.Time(uint64(h.RunBytes), rate))
		p.fetch(f, index, to, predict.Prediction{In: ready, Confidence: 0.9, Class: playingClass})
	}
}

// fetch offers all tracks up to a time, and returns the runs that are on their way.
func (p *playhead) fetch(f *File, index *film.Index, to time.Duration, guess predict.Prediction) (fetched []monitor.Range) {
	runs, room := index.Runs(p.fetched, to), f.World.Horizon().PoolBytes/16
	for _, run := range runs[:min(len(runs), maxRuns)] {
		run.End = run.Start + min(run.Len(), room)
		if guess.Range, guess.Reads = run, waitsIn(run); !run.Empty() && f.Offer(guess) {
			fetched, room = append(fetched, run), room-run.Len()
		}
	}
	p.fetched = to
	return fetched
}
