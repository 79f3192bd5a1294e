package prefetch

import (
	"slices"
	"time"

	"github.com/prefetchfs/prefetchfs/monitor"
)

// stage fetches for the shared tier with what the pool's guesses leave of the
// link. Like dispatch, it returns when to try again, or the zero time.
func (s *scheduler) stage() time.Time {
	p := &s.placer
	if len(p.staging) == 0 {
		return time.Time{}
	}
	p.staging = slices.DeleteFunc(p.staging, func(c *candidate) bool {
		return c.unstaged.Empty() || c.overtaken() || s.now.Sub(c.due) > candidatePatience
	})
	for a := s.allowance(); len(p.staging) > 0 && s.workers.count < a.slots && s.workers.bytes < a.window; {
		if at := s.throttle.opensAt(s.now); at.After(s.now) {
			return at
		}
		c := p.staging[0]
		size := max(a.chunk/monitor.PageSize, 1) * monitor.PageSize
		piece := c.unstaged.Intersect(monitor.Span(c.unstaged.Start, size))
		if c.unstaged.Start = piece.End; c.unstaged.Empty() {
			p.staging = slices.Delete(p.staging, 0, 1)
		}
		s.startStaging(c.file, piece)
	}
	return time.Time{}
}

func (s *scheduler) startStaging(f *File, piece monitor.Range) {
	m, version := s.engine.fleet, f.version.Load()
	if !m.shares(version) {
		return
	}
	e := extent{f, version, piece.Intersect(monitor.Span(0, version.Size))}
	s.throttle.spend(s.now, e.span.Len())
	s.workers.bytes += e.span.Len()
	s.startJob(func() result {
		err := m.Stage(m.request(e, false))
		return func() {
			if s.workers.bytes -= e.span.Len(); err != nil {
				s.throttle.failed(s.now)
			}
		}
	})
}
