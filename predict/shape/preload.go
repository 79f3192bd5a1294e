package shape

import (
	"slices"
	"time"

	"github.com/prefetchfs/prefetchfs/monitor"
	"github.com/prefetchfs/prefetchfs/predict"
)

const (
	// Preloads are offered in a batch each pace, which takes at most half of the link.
	pace        = 100 * time.Millisecond
	batchOffers = 128
	// busyPause is how long preloads give way to other traffic.
	busyPause = time.Second
	// typicalRead is what one wait brings of a long run.
	typicalRead = 128 << 10
)

// Alarm is the file of the Timer event on which the shaper offers preloads.
var Alarm = monitor.FileAt(".prefetchfs/"+Name, 0)

// preloads is the work for one hour.
type preloads struct {
	hour   hour
	habits []habit
	offset int64 // how far into the first habit's file the offers have come
	due    time.Time
}

func (s *Shaper) schedule(h hour, habits []habit) {
	switch {
	case !s.room.Preloads:
		s.preloads = preloads{}
	case s.preloads.hour != h:
		s.preloads = preloads{hour: h, habits: slices.DeleteFunc(habits, func(b habit) bool { return b.extent.Hours.has(h) })}
	}
}

// Observe implements predict.Predictor.
func (s *Shaper) Observe(e *monitor.Event, w predict.World) {
	p := &s.preloads
	if e.Op != monitor.Timer || e.File.ID != Alarm.ID || len(p.habits) == 0 {
		return
	}
	if !s.host.Spare() {
		p.due = e.Time.Add(busyPause)
		return
	}
	rate, bytes := max(w.Horizon().Bandwidth/2, monitor.PageSize), int64(0)
	for offers := 0; len(p.habits) > 0 && offers < batchOffers && float64(bytes) < rate*pace.Seconds(); offers++ {
		if guess, ok := s.nextPreload(e.Time); ok {
			w.Offer(guess)
			bytes += guess.Range.Len()
		}
	}
	p.due = e.Time.Add(max(pace, time.Duration(float64(bytes)/rate*float64(time.Second))))
}

// nextPreload returns the next run of the first habit, or else moves on from that habit.
func (s *Shaper) nextPreload(now time.Time) (predict.Prediction, bool) {
	p := &s.preloads
	b := p.habits[0]
	pages := b.extent.usual()
	for r := range pages.runs(b.id.Index) {
		if r.Start < p.offset || b.extent.Hours.has(p.hour) { // its reader has come first
			continue
		}
		p.offset = r.End
		s.host.Assign(b.id.File, b.src.Class)
		return predict.Prediction{
			File: monitor.FileAt(b.extent.Path, monitor.UnknownSize), Range: r, Confidence: b.chance, Reads: int(r.Len() / typicalRead),
			// It may be read at any time in its hour.
			In: max(s.clock.startOf(p.hour+1).Sub(now)-2*lead, lead), Held: true, Class: uint16(b.src.Class),
		}, true
	}
	p.habits, p.offset = p.habits[1:], 0
	return predict.Prediction{}, false
}

// nextPeak returns when to prepare for the first hour after h that may have
// habits, or the zero time. A week of idleness ends all wake-ups.
func (s *Shaper) nextPeak(h hour) time.Time {
	for ahead := h + 1; ahead <= h+week && s.room.Preloads; ahead++ {
		for _, src := range s.sources {
			if src.Volume.Hours.hasPrecedent(ahead) {
				return s.clock.startOf(ahead).Add(-lead)
			}
		}
	}
	return time.Time{}
}
