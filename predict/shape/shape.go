// Package shape makes room before demand comes. It sorts reads into classes,
// forecasts each class by hour of day and day of week, divides the pool and the
// disk tier among them, and preloads what a coming hour usually reads.
//
// Like all prediction it is pure. Until it is attached to a host it does nothing.
package shape

import (
	"time"

	"github.com/prefetchfs/prefetchfs/monitor"
)

const (
	// Name is the shaper's name among the predictors.
	Name = "peak"
	// lead is how long before its hour a peak is prepared for.
	lead = 10 * time.Minute
)

// Host is the cache that is shaped.
type Host interface {
	// Shape puts a plan into force.
	Shape(Plan)
	// Assign charges a file to a class.
	Assign(monitor.FileID, Class)
	// Spare reports whether the link has nothing better to do than preload.
	Spare() bool
}

// Room is what the shaper has to divide.
type Room struct {
	Pool, Disk int64
	Preloads   bool // whether it is called as a predictor
}

// Shaper is not safe for concurrent use.
type Shaper struct {
	host  Host
	room  Room
	clock clock

	sources map[sourceID]*source
	latest  *source
	extents int
	crowded bool // every source has been busy in this hour

	plan           Plan
	planEnds       time.Time
	peak           time.Time
	peakStale      bool
	preloads       preloads
	splits, merges int64
}

// New returns a shaper that has learned nothing.
func New() *Shaper { return &Shaper{sources: map[sourceID]*source{}} }

// Attach gives the shaper its host, or a new amount of room.
func (s *Shaper) Attach(host Host, room Room) {
	s.host, s.room, s.planEnds = host, room, time.Time{}
}

// Learn records an open or a read of a file of the given type, and returns its class.
func (s *Shaper) Learn(e *monitor.Event, as monitor.FileType) Class {
	s.keepTime(e.Time)
	id := sourceOf(e, as)
	if e.Range.Empty() && s.sources[id] == nil {
		return 0
	}
	src := s.find(id)
	if src == nil {
		return 0
	}
	if !e.Range.Empty() {
		s.peakStale = s.peakStale || !src.Volume.Hours.has(s.clock.hour)
		s.record(src, e)
	}
	return src.Class
}

// Advance brings the plan up to date, and reports whether a Timer event on Alarm is due.
func (s *Shaper) Advance(now time.Time) bool {
	s.keepTime(now)
	if !now.Before(s.planEnds) {
		coming := s.clock.hour
		if s.planEnds = s.clock.startOf(coming + 1).Add(-lead); !now.Before(s.planEnds) {
			coming, s.planEnds = coming+1, s.planEnds.Add(lead)
		}
		s.replan(coming)
		s.peakStale = true
	}
	return len(s.preloads.habits) > 0 && !now.Before(s.preloads.due)
}

// Next returns when Advance must be called even if nothing happens, or the zero time.
func (s *Shaper) Next() time.Time {
	if len(s.preloads.habits) > 0 {
		return s.preloads.due
	}
	if s.peakStale {
		s.peak, s.peakStale = s.nextPeak(max(s.preloads.hour, s.clock.hour)), false
	}
	return s.peak
}

// keepTime does what is due once an hour.
func (s *Shaper) keepTime(now time.Time) {
	if !s.clock.set(now) {
		return
	}
	s.crowded, s.planEnds = false, time.Time{}
	for _, src := range s.sources {
		// History from the future means that the clock has been set back.
		if age := s.clock.hour - src.Volume.Hours.Last; age >= memory || age < -day {
			s.forget(src)
		}
		src.added = 0
	}
	s.regroup()
}

// Report is the shaper's present state.
type Report struct {
	Plan           Plan
	Sources        [Classes]int
	Forecast       [Classes]int64 // distinct bytes to be read in this hour
	Splits, Merges int64
}

// Report names no file and no client.
func (s *Shaper) Report() Report {
	r := Report{Plan: s.plan, Splits: s.splits, Merges: s.merges}
	for _, src := range s.sources {
		r.Sources[src.Class]++
		r.Forecast[src.Class] += int64(src.Volume.forecast(s.clock.hour))
	}
	return r
}

// A clock knows the present local hour, so that an event seldom needs the calendar.
type clock struct {
	hour  hour
	start time.Time // without a monotonic reading, which would miss a suspend
}

// set reports whether the hour has changed. Events may come a little out of order.
func (c *clock) set(now time.Time) bool {
	if since := now.Sub(c.start); since > -time.Minute && since < time.Hour {
		return false
	}
	_, offset := now.Zone()
	local := now.Unix() + int64(offset)
	c.hour, c.start = hour(local/3600), time.Unix(now.Unix()-local%3600, 0)
	return true
}

func (c *clock) startOf(h hour) time.Time { return c.start.Add(time.Duration(h-c.hour) * time.Hour) }

func (c *clock) second(now time.Time) uint16 { return uint16(max(now.Sub(c.start), 0) / time.Second) }
