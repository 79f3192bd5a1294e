package prefetch

import (
	"bytes"
	"slices"
	"sync"
	"time"

	"github.com/prefetchfs/prefetchfs/monitor"
	"github.com/prefetchfs/prefetchfs/pool"
	"github.com/prefetchfs/prefetchfs/predict"
)

const (
	// samples is how many pages are compared: the first and last that are cached, and some between.
	samples = 5
	// worthSampling is the least cached that costs clearly more to fetch again than to sample.
	worthSampling = 64 << 10
	// followedFor is how long after a forecast of growth appends go into the pool.
	followedFor = 10 * time.Second
)

// MayHaveGrown reports whether there is reason to call SamplesMatch. A database
// that grows has nearly always changed elsewhere too.
func (f *File) MayHaveGrown() bool {
	return f.kind() != monitor.SQLite && f.kind() != monitor.Postgres && f.cache.Bytes() >= worthSampling
}

// SamplesMatch reports whether some of the cached pages are still what the store
// holds. That makes an append likely, but cannot prove it. It takes one round trip.
func (f *File) SamplesMatch() bool {
	f.cache.Await(monitor.Span(0, f.size.Load()))
	spans := f.sampleSpans()
	matches := make([]bool, len(spans))
	var all sync.WaitGroup
	for i, span := range spans {
		all.Go(func() { matches[i] = f.matchesStore(span) })
	}
	all.Wait()
	return len(matches) > 0 && !slices.Contains(matches, false)
}

// sampleSpans spreads the samples evenly over what is cached. The last is two
// pages long, since the old tail may have only a few bytes in its own.
func (f *File) sampleSpans() (spans []monitor.Range) {
	runs, total := f.cachedRuns()
	for i := int64(0); i < samples && total > 0; i++ {
		skip := (total - 1) * i / (samples - 1)
		for _, run := range runs {
			if skip < run.Len() {
				page := monitor.Span((run.Start+skip)/monitor.PageSize*monitor.PageSize, monitor.PageSize)
				if i == samples-1 {
					page.Start -= monitor.PageSize
				}
				spans = append(spans, page.Intersect(run))
				break
			}
			skip -= run.Len()
		}
	}
	return spans
}

// cachedRuns includes what is still on its way.
func (f *File) cachedRuns() (runs []monitor.Range, total int64) {
	size, at := f.size.Load(), int64(0)
	for _, gap := range append(f.cache.Missing(nil, monitor.Span(0, size)), monitor.Span(size, 0)) {
		if run := (monitor.Range{Start: at, End: gap.Start}); !run.Empty() {
			runs, total = append(runs, run), total+run.Len()
		}
		at = gap.End
	}
	return runs, total
}

func (f *File) matchesStore(span monitor.Range) bool {
	cached, stored := make([]byte, span.Len()), make([]byte, span.Len())
	if !f.cache.Peek(cached, span.Start, new(pool.Lease)) {
		return false
	}
	n, err := f.readStore([][]byte{stored}, span, true)
	return err == nil && bytes.Equal(cached, stored[:n])
}

// followed reports whether what is appended through the mount is likely to be read soon.
func (f *File) followed() bool {
	return f.handles.Load() > 1 || time.Now().UnixNano() < f.followedUntil.Load()
}

// makeRoom evicts ahead of a forecast tail, so that its writer does not have to.
func (s *scheduler) makeRoom(f *File, p predict.Prediction) {
	if f == nil {
		return
	}
	f.followedUntil.Store(s.now.Add(followedFor).UnixNano())
	e, room := s.engine, monitor.Span(0, min(p.Range.Len(), s.settings.PoolSize/8))
	e.counters.roomBytes.Add(room.Len())
	if usage := e.pool.Usage(); usage.Capacity-usage.Used >= room.Len() {
		return
	}
	// Pages that are claimed and given back stay free.
	if fill, _ := e.pool.NewFile(p.File.ID, room.End).Claim(room, room.Len(), nil); fill != nil {
		fill.Finish(0)
	}
}
