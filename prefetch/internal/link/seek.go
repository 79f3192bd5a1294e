package link

import (
	"time"

	"github.com/prefetchfs/prefetchfs/monitor"
)

const (
	// nearBytes is how far a disk's own queue and cache hide a jump.
	nearBytes = 2 << 20
	// No spinning disk seeks faster than this; less is noise.
	leastSeek = 2 * time.Millisecond
	// leastJumps keeps one stall from passing for a disk.
	leastJumps = 5
	// doubtLimit is how many cheap jumps in a row prove that it is no disk. Long
	// runs make jumps rare and blur their cost, and must not end by working.
	doubtLimit = 24
)

// seekModel learns what a jump costs. When a fetch was already waiting at the
// store as the one before it ended, the gap between their ends is its time in
// service, whatever the latency. A disk takes longer over those that jump.
type seekModel struct {
	lastFile  monitor.FileID
	lastStart int64
	lastEnd   time.Time

	nearTime  time.Duration // decaying sums over fetches that did not jump
	nearBytes int64
	extra     recent[time.Duration]
	lastExtra time.Duration
	cost      time.Duration
	doubts    int
}

func (s *seekModel) observe(now time.Time, trip Trip, latency time.Duration, bandwidth float64, chunkTime time.Duration) {
	queued := trip.start.Add(latency).Before(s.lastEnd)
	jumped := trip.file != s.lastFile || max(trip.span.Start-s.lastStart, s.lastStart-trip.span.Start) > nearBytes
	service := now.Sub(s.lastEnd)
	s.lastFile, s.lastStart, s.lastEnd = trip.file, trip.span.Start, now
	switch {
	case queued && jumped:
		s.observeJump(service-timeFor(trip.span.Len(), max(bandwidth, s.streamingRate())), chunkTime)
	case queued:
		s.nearTime += service - s.nearTime/16
		s.nearBytes += trip.span.Len() - s.nearBytes/16
	}
}

// streamingRate is the bytes a second between jumps, or 0 if that is unknown.
func (s *seekModel) streamingRate() float64 {
	if s.nearTime <= 0 {
		return 0
	}
	return float64(s.nearBytes) / s.nearTime.Seconds()
}

// observeJump takes jumps in pairs. A small fetch that ends in the middle of a
// large one seems slow by just as much as that one then seems quick, and
// what remains of that error must not be enough to make a link pass for a disk.
func (s *seekModel) observeJump(extra, chunkTime time.Duration) {
	least := leastSeek
	if s.cost == 0 {
		least += chunkTime / 2
	}
	s.extra.add((extra + s.lastExtra) / 2)
	s.lastExtra = extra
	if usual := s.extra.median(0); s.extra.count >= leastJumps && usual >= least {
		s.cost, s.doubts = usual, 0
	} else if s.doubts++; s.doubts > doubtLimit {
		s.cost = 0
	}
}
