package prefetch

import (
	"time"

	"github.com/prefetchfs/prefetchfs/monitor"
	"github.com/prefetchfs/prefetchfs/pool"
	"github.com/prefetchfs/prefetchfs/predict"
	"github.com/prefetchfs/prefetchfs/predict/shape"
	"github.com/prefetchfs/prefetchfs/prefetch/internal/link"
	"github.com/prefetchfs/prefetchfs/prefetch/internal/queue"
)

const (
	// roomRetry is how soon to look for overdue guesses when the pool is full of unread ones.
	roomRetry = 50 * time.Millisecond
	// readyFor is how long a lookup and open made for one guess serve the next.
	readyFor = time.Second
	// bookAhead is how soon a run must be needed to book a place on a busy disk.
	bookAhead = 5 * time.Second
)

// allowance is what the link allows in this turn.
type allowance struct {
	window, chunk, run int64
	slots              int
	latency            time.Duration
	bandwidth          float64
}

func (s *scheduler) allowance() (a allowance) {
	s.engine.link.with(func(m *link.Meter) {
		a = allowance{m.Window(), m.Chunk(), m.Run(), m.Slots(), m.Latency(), m.Bandwidth()}
	})
	s.throttle.setRate(s.now, float64(s.settings.RateLimit), s.planner.Tuning().Rate)
	if a.run > 0 {
		// The disk must always have the next chunk, and a miss finds at most these before it.
		a.chunk, a.window = link.MaxChunk, max(a.window, 2*link.MaxChunk)
	}
	a.chunk = min(a.chunk, s.throttle.largestFetch())
	if s.throttle.probing() {
		a.slots, a.run = 1, 0
	}
	return a
}

func (s *scheduler) enqueue(p predict.Prediction) {
	s.queue.Push(s.now, p, s.typeUse.weight(s.typeOf(p.File.ID)))
}

// dispatch starts guesses until something holds it back, and returns when to
// try again. The zero time means that an event or a worker's result will do.
func (s *scheduler) dispatch() time.Time {
	if s.queue.Len() == 0 && len(s.backlog) == 0 {
		return time.Time{}
	}
	a := s.allowance()
	defer s.feed(a)
	for {
		s.feed(a)
		item := s.nextItem(a)
		if item == nil {
			return time.Time{}
		}
		if at := s.throttle.opensAt(s.now); at.After(s.now) {
			return at
		}
		if !s.startItem(item, a) {
			return s.now.Add(roomRetry)
		}
	}
}

// nextItem returns the guess to start now, or nil. On a spinning disk each file
// books its next run before the link is free, so that its reader waits for that
// run and does not seek.
func (s *scheduler) nextItem(a allowance) *queue.Item {
	switch {
	case s.workers.count >= a.slots || len(s.backlog) >= maxBacklog:
		return nil
	case a.run > 0:
		return s.queue.NextAmong(s.now, func(item *queue.Item) bool {
			return len(s.backlog) == 0 || item.Due.Sub(s.now) < bookAhead && s.backlog.bytesOf(item.File.ID) < a.run/2
		})
	case len(s.backlog) == 0 && s.workers.bytes < a.window:
		return s.queue.Next(s.now)
	}
	return nil
}

// startItem reports false if it could not go on for want of room.
func (s *scheduler) startItem(item *queue.Item, a allowance) bool {
	f := s.engine.files.find(item.File.ID)
	switch {
	case item.Want == predict.Room:
		s.queue.Remove(item)
		s.makeRoom(f, item.Prediction)
	case item.Want == predict.Refresh:
		s.queue.Remove(item)
		s.startRefresh(item.Prediction)
	case item.Want != predict.Data && item.Want != predict.Descriptor:
		s.queue.Remove(item)
		s.startLookup(item.Prediction)
	case f == nil || f.handles.Load() == 0 && s.now.Sub(f.readied) > readyFor:
		s.startOpen(item.File)
	case item.Want == predict.Descriptor:
		s.queue.Remove(item)
	default:
		return s.startRun(f, item, a)
	}
	return true
}

// startRun starts one chunk of the item, or on a spinning disk a whole run.
func (s *scheduler) startRun(f *File, item *queue.Item, a allowance) bool {
	for started := int64(0); started <= max(a.run-a.chunk, 0) && item.Queued(); started += a.chunk {
		item.Range = item.Range.Intersect(monitor.Span(0, f.size.Load()))
		piece := item.Piece(a.chunk)
		if !s.startPiece(f, item, piece, a) {
			return false
		}
		s.queue.Advance(s.now, item, piece, time.Duration(float64(piece.Len())/a.bandwidth*float64(time.Second)))
	}
	return true
}

func (s *scheduler) startPiece(f *File, item *queue.Item, piece monitor.Range, a allowance) bool {
	guess := &pool.Guess{Account: accountOf(item.Source, f.kind()), Now: s.now, Deadline: s.deadline(item, a), Preload: item.Held}
	if item.Held {
		f.assign(shape.Class(item.Class))
	}
	for len(s.backlog) < maxBacklog && !s.throttle.opensAt(s.now).After(s.now) {
		fill, err := f.cache.Claim(piece, a.chunk, guess)
		if fill == nil {
			return err == nil || item.Held // a preload that finds no room must not hold up the queue
		}
		s.throttle.spend(s.now, fill.Range().Len())
		s.backlog = append(s.backlog, booking{f, fill})
	}
	return false
}

// deadline leaves a guess half as long again as expected, and time for a reader that is itself held up.
func (s *scheduler) deadline(item *queue.Item, a allowance) time.Time {
	return s.now.Add(max(item.Due.Sub(s.now), 0)*3/2 + time.Second + 8*a.latency)
}

// overtake keeps the queue from fetching behind a reader. On a spinning disk
// it books the stream's next run, or the reader would seek again at each read.
func (s *scheduler) overtake(miss *monitor.Event) {
	item := s.queue.Overtake(miss.File.ID, miss.Range)
	if item == nil {
		return
	}
	if a, f := s.allowance(), s.engine.files.find(miss.File.ID); a.run > 0 && f != nil {
		s.startRun(f, item, a)
	}
}
