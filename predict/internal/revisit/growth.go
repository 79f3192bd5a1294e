package revisit

import (
	"time"

	"github.com/prefetchfs/prefetchfs/monitor"
	"github.com/prefetchfs/prefetchfs/predict"
	"github.com/prefetchfs/prefetchfs/predict/forecast"
	"github.com/prefetchfs/prefetchfs/predict/internal/recent"
)

const (
	maxFollowed = 512
	// tailShare is the part of the pool that one file's unread tail may take.
	tailShare = 8
	// maxUnread is how many tails are fetched for a follower that has stopped reading.
	maxUnread = 4
	// spare allows for a busy machine, and puts a check ahead of the one that Refresh would ask for.
	spare = 100 * time.Millisecond
	// roomTime is how much of a writer's output the pool keeps room for.
	roomTime = time.Second
)

// Growth serves programs that follow a growing file. If it grows behind the
// mount, it is checked early enough for the forecast tail to arrive before the
// follower's next visit. If it grows through the mount, room is made for the tail.
type Growth struct {
	followed      recent.Map[monitor.FileID, *followed]
	suspects      notes[suspect]
	rates, visits forecast.Family
}

// suspect is a file that will count as followed if it grows.
type suspect struct {
	end      int64     // where a read met the end of the file, or 0
	at       time.Time // when it did
	opened   bool
	reopened bool
}

type followed struct {
	watch
	rates    forecast.Series // bytes a second
	size     int64
	position int64 // how far the follower has read
	unread   int   // tails offered since it last did

	sampled     time.Time
	sampledSize int64
}

// NewGrowth returns a predictor that follows nothing.
func NewGrowth() *Growth {
	return &Growth{followed: recent.New[monitor.FileID, *followed](maxFollowed)}
}

// Forecasts returns the choices made for each kind of series.
func (g *Growth) Forecasts() map[string]forecast.Tuning {
	return map[string]forecast.Tuning{"growth": g.rates.Tuning(), "follower_frequency": g.visits.Tuning()}
}

// Observe implements predict.Predictor.
func (g *Growth) Observe(e *monitor.Event, w predict.World) {
	f, _ := g.followed.Get(e.File.ID)
	if f == nil {
		if f = g.suspect(e); f == nil {
			return
		}
		g.followed.Put(e.File.ID, f, 1)
	}
	resized := f.resize(e)
	if e.Op == monitor.Read {
		f.position, f.unread = max(f.position, e.Range.End), 0
	}
	switch {
	case e.Op == monitor.Write:
		if f.sample(&g.rates, e.Time) {
			f.offerRoom(e, w)
		}
	case resized || e.Op == monitor.Changed:
		f.offerTail(e, w)
		g.plan(f, e, w)
	}
	if isAccess(e.Op) && f.visit(&g.visits, e.Time) || f.rings(e) {
		g.plan(f, e, w)
	}
}

// suspect returns an entry once a file has grown that was read to its end, or
// is written while someone else opens it: the kernel may hide that one's reads.
func (g *Growth) suspect(e *monitor.Event) *followed {
	size, atEnd := e.File.Size, e.Op == monitor.Read && e.Range.End >= e.File.Size
	if size == monitor.UnknownSize || !atEnd && e.Op != monitor.Open && e.Op != monitor.Changed && e.Op != monitor.Write {
		return nil
	}
	s := g.suspects.on(e.File.ID)
	switch {
	case s.end > 0 && size > s.end, s.reopened && e.Op == monitor.Write && e.Range.End == size:
		return s.follow()
	case atEnd:
		s.end, s.at = size, e.Time
	case e.Op == monitor.Open:
		s.opened, s.reopened = true, s.opened
	}
	return nil
}

func (s *suspect) follow() *followed {
	f := &followed{size: s.end, position: s.end, sampled: s.at, sampledSize: s.end}
	f.began, f.seen = s.at, s.at
	return f
}

// resize reports whether e shows a new size. A file that shrank is read from its start again.
func (f *followed) resize(e *monitor.Event) bool {
	size := e.File.Size
	if size == f.size || size == monitor.UnknownSize || e.Op != monitor.Changed && e.Op != monitor.Open && e.Op != monitor.Write {
		return false
	}
	if size < f.size {
		f.position, f.sampled = 0, time.Time{}
	}
	f.size = size
	return true
}

// sample observes that the file had its present size at the given time, and reports whether that gave a rate.
func (f *followed) sample(family *forecast.Family, at time.Time) bool {
	elapsed, first := at.Sub(f.sampled), f.sampled.IsZero()
	if elapsed < pause {
		return false
	}
	if !first {
		family.Add(&f.rates, float64(f.size-f.sampledSize)/elapsed.Seconds(), at)
	}
	f.sampled, f.sampledSize = at, f.size
	return !first
}

// growthIn returns a generous forecast of the bytes that will be added, up to the file's share of the pool.
func (f *followed) growthIn(d time.Duration, h predict.Horizon) int64 {
	rate, deviation := f.rates.Next()
	return int64(min(max(rate+deviation, 0)*d.Seconds(), float64(h.PoolBytes/tailShare)))
}

func (g *Growth) plan(f *followed, e *monitor.Event, w predict.World) {
	term, ok := termOf(e, w)
	if !ok {
		return
	}
	f.sample(&g.rates, term.Checked)
	h := w.Horizon()
	tail := f.growthIn(seconds(f.nextGap().Median()), h)
	if tail == 0 || f.unread >= maxUnread {
		return
	}
	lead := checkTime(h, tail) + spare
	if chance := f.plan(e, w, term, lead); chance > 0 {
		w.Offer(predict.Prediction{File: e.File, Want: predict.Refresh, In: f.until(e.Time), Confidence: chance, Class: band(chance)})
	}
}

func (f *followed) offerTail(e *monitor.Event, w predict.World) {
	if f.position >= f.size || f.unread >= maxUnread {
		return
	}
	f.unread++
	tail := monitor.Span(f.position, min(f.size-f.position, w.Horizon().PoolBytes/tailShare))
	w.Offer(predict.Prediction{
		File: e.File, Range: tail, In: f.until(e.Time), Confidence: 0.9 / float64(f.unread),
		Class: uint16(f.unread + maxUnread*min(f.rates.Len(), 2)),
	})
}

func (f *followed) offerRoom(e *monitor.Event, w predict.World) {
	if bytes := f.growthIn(roomTime, w.Horizon()); bytes > 0 {
		w.Offer(predict.Prediction{File: e.File, Want: predict.Room, Range: monitor.Span(f.size, bytes), In: pause, Confidence: 0.8})
	}
}
