package prefetch

import (
	"cmp"
	"slices"
	"time"

	"github.com/prefetchfs/prefetchfs/monitor"
	"github.com/prefetchfs/prefetchfs/predict"
	"github.com/prefetchfs/prefetchfs/prefetch/internal/place"
)

const (
	// maxCandidates may wait for a place, and the first maxWeighed that could have one are weighed together.
	maxCandidates = 2048
	maxWeighed    = 128
	// linkHorizon is how much of the link's time is promised at once.
	linkHorizon = time.Second
	// candidatePatience is how long past its time a guess may still be placed.
	candidatePatience = 5 * time.Second
)

// Objective is what scarce space is spent on.
type Objective = place.Objective

// The placer stands between the gate and the queue for segments: guesses at
// files that no program has open, once their lookup has shown their size. Those
// that it does not give the pool wait, and are weighed again until they are overdue.
type placer struct {
	objective Objective
	waiting   []*candidate
	promised  []*candidate // to the pool, and perhaps not claimed yet
	staging   []*candidate // on their way to the shared tier
	offeredAt time.Time
	weighAt   time.Time // zero while none is waiting
	missing   []monitor.Range
	stats     PlacementStats
}

type candidate struct {
	predict.Prediction
	file     *File
	offered  time.Time
	due      time.Time
	bytes    int64         // that the pool lacks
	staged   bool          // it has been given to the shared tier
	unstaged monitor.Range // what has yet to be sent there
}

// PlacementStats describes where guesses at files that are not open have gone.
type PlacementStats struct {
	Objective    string `json:"objective" help:"What scarce space is spent on: hits or bytes."`
	PoolBytes    int64  `json:"pool_bytes" kind:"counter" help:"Guessed bytes of unopened files that were given to the pool."`
	SharedBytes  int64  `json:"shared_bytes" kind:"counter" help:"Those given to the shared tier."`
	NowhereBytes int64  `json:"nowhere_bytes" kind:"counter" help:"Those that never found a place."`
	Waiting      int    `json:"waiting" help:"Guesses that wait for a place in the pool."`
}

func (p *placer) report() PlacementStats {
	stats := p.stats
	stats.Objective, stats.Waiting = p.objective.String(), len(p.waiting)
	return stats
}

// route sends an admitted guess to the placer or the queue.
func (s *scheduler) route(p predict.Prediction) {
	f := s.engine.files.find(p.File.ID)
	if p.Want != predict.Data || f == nil || f.handles.Load() > 0 || s.now.Sub(f.readied) > readyFor {
		s.enqueue(p)
		return
	}
	if p.Range = p.Range.Intersect(monitor.Span(0, f.size.Load())); !p.Range.Empty() {
		s.engine.fleet.announce(s.now, p)
		s.placer.add(&candidate{Prediction: p, file: f, offered: s.now, due: s.now.Add(p.In)})
	}
}

func (p *placer) add(c *candidate) {
	p.offeredAt, p.weighAt = c.offered, c.offered
	same := func(old *candidate) bool { return old.file == c.file && old.Range == c.Range }
	if i := slices.IndexFunc(p.waiting, same); i >= 0 {
		old := p.waiting[i]
		old.Confidence, old.due = max(old.Confidence, c.Confidence), earliest(old.due, c.due)
		return
	}
	p.promised = slices.DeleteFunc(p.promised, same)
	if p.waiting = append(p.waiting, c); len(p.waiting) > maxCandidates {
		p.giveUp(p.waiting[0])
		p.waiting = slices.Delete(p.waiting, 0, 1)
	}
}

func (p *placer) giveUp(c *candidate) {
	if !c.staged {
		p.stats.NowhereBytes += c.Range.Len()
	}
}

// stale measures what the pool lacks of c, and reports whether it is no longer worth anything.
func (p *placer) stale(c *candidate, now time.Time) bool {
	p.missing, c.bytes = c.file.cache.Missing(p.missing[:0], c.Range), 0
	for _, r := range p.missing {
		c.bytes += r.Len()
	}
	return c.bytes == 0 || c.overtaken() || now.Sub(c.due) > candidatePatience
}

// overtaken reports whether a program has read to the end of c since it was offered.
func (c *candidate) overtaken() bool {
	a := &c.file.activity
	return a.lastRead.Load() > c.offered.UnixNano() && a.lastEnd.Load() == c.Range.End
}

// weigh places the waiting guesses if it is time to, and returns when it next is.
func (s *scheduler) weigh() time.Time {
	p := &s.placer
	if p.weighAt.IsZero() || s.now.Before(p.weighAt) {
		return p.weighAt
	}
	p.promised = slices.DeleteFunc(p.promised, func(c *candidate) bool { return p.stale(c, s.now) })
	p.waiting = slices.DeleteFunc(p.waiting, s.dismiss)
	weighed, segments := s.segments()
	for i, where := range place.Solve(segments, s.limits(segments), p.objective) {
		s.put(weighed[i], where)
	}
	p.waiting = slices.DeleteFunc(p.waiting, func(c *candidate) bool { return c.bytes == 0 })
	p.weighAt = p.nextWeighing(s.now)
	return p.weighAt
}

// dismiss reports whether a guess has stopped waiting. Once its file is open, it goes the way of any other.
func (s *scheduler) dismiss(c *candidate) bool {
	switch stale := s.placer.stale(c, s.now); {
	case !stale && c.file.handles.Load() == 0:
		return false
	case !stale:
		s.put(c, place.Pool)
	case c.bytes > 0:
		s.placer.giveUp(c)
	}
	return true
}

// segments describes the guesses that could have a place now, soonest first.
// None counts as too large ever to fit: the dispatcher takes it in pieces.
func (s *scheduler) segments() (weighed []*candidate, segments []place.Segment) {
	slices.SortStableFunc(s.placer.waiting, func(a, b *candidate) int { return a.due.Compare(b.due) })
	largest, sharing := min(s.settings.PoolSize/4, s.linkLimit()), s.engine.fleet.accepts()
	for _, c := range s.placer.waiting {
		segment := place.Segment{
			Bytes: min(c.bytes, largest), Chance: c.Confidence, In: c.due.Sub(s.now),
			Shareable: sharing && s.engine.fleet.shares(c.file.version.Load()), Staged: sharing && c.staged,
		}
		if segment.Best() != place.Nowhere && len(weighed) < maxWeighed {
			weighed, segments = append(weighed, c), append(segments, segment)
		}
	}
	return weighed, segments
}

func (s *scheduler) linkLimit() int64 {
	rate := min(s.allowance().bandwidth, s.throttle.rate())
	return max(int64(rate*linkHorizon.Seconds()), monitor.PageSize)
}

func (s *scheduler) limits(segments []place.Segment) place.Limits {
	p := &s.placer
	limits := place.Limits{Shared: s.engine.fleet.room(), Link: s.linkLimit()}
	var promised, wanted int64
	for _, c := range p.promised {
		if promised += c.bytes; !c.staged {
			limits.Link -= c.bytes
		}
	}
	for _, c := range p.staging {
		limits.Link -= c.unstaged.Len()
	}
	for _, c := range p.waiting {
		if c.staged {
			limits.Shared -= c.bytes
		}
	}
	for _, segment := range segments {
		if segment.Best() == place.Pool {
			wanted += segment.Bytes
		}
	}
	limits.Pool = s.engine.pool.GuessRoom(promised+wanted, s.now) - promised
	return limits
}

func (s *scheduler) put(c *candidate, where place.Place) {
	p := &s.placer
	switch where {
	case place.Pool:
		p.stats.PoolBytes += c.bytes
		c.In, c.unstaged, c.file.readied = max(c.due.Sub(s.now), 0), monitor.Range{}, s.now
		s.enqueue(c.Prediction)
		promise := *c
		p.promised, c.bytes = append(p.promised, &promise), 0
	case place.Shared:
		p.stats.SharedBytes += c.bytes
		first, end := c.Range.Pages()
		c.staged, c.unstaged = true, monitor.Range{Start: first * monitor.PageSize, End: end * monitor.PageSize}
		i, _ := slices.BinarySearchFunc(p.staging, c, func(a, b *candidate) int { return cmp.Or(a.due.Compare(b.due), -1) })
		p.staging = slices.Insert(p.staging, i, c)
	default:
	}
}

// nextWeighing looks for room ever more rarely while no guess comes, and always when one becomes urgent.
func (p *placer) nextWeighing(now time.Time) (next time.Time) {
	if len(p.waiting) > 0 {
		next = now.Add(max(now.Sub(p.offeredAt)/2, roomRetry))
	}
	for _, c := range p.waiting {
		if urgent := c.due.Add(-place.Soon); urgent.After(now) {
			next = earliest(next, urgent)
		}
	}
	return next
}
