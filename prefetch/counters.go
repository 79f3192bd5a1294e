package prefetch

import (
	"math/bits"
	"sync/atomic"
	"time"

	"github.com/prefetchfs/prefetchfs/monitor"
	"github.com/prefetchfs/prefetchfs/pool"
	"github.com/prefetchfs/prefetchfs/predict"
)

// counters are what the read path counts without a lock.
type counters struct {
	reads      [monitor.FileTypes]readCounters
	jumps      atomic.Int64 // reads that did not follow on from the one before
	readErrors atomic.Int64
	readTime   histogram

	storeBytes  atomic.Int64
	storeErrors atomic.Int64
	storeTime   histogram
	silence     silence
	lookups     atomic.Int64
	roomBytes   atomic.Int64
}

// silence measures how long the store has left all our reads unanswered.
type silence struct {
	waiting atomic.Int64
	since   atomic.Int64 // nanoseconds since 1970
}

func (s *silence) ask(now time.Time) {
	if s.waiting.Add(1) == 1 {
		s.since.Store(now.UnixNano())
	}
}

func (s *silence) answer(now time.Time) {
	s.since.Store(now.UnixNano())
	s.waiting.Add(-1)
}

func (s *silence) length(now time.Time) time.Duration {
	since := s.since.Load()
	if since == 0 || s.waiting.Load() == 0 {
		return 0
	}
	return max(now.Sub(time.Unix(0, since)), 0)
}

type readCounters struct {
	requests, waits, bytes, hitBytes atomic.Int64
}

func (c *readCounters) add(bytes, hitBytes int64, waited bool) {
	c.requests.Add(1)
	if waited {
		c.waits.Add(1)
	}
	c.bytes.Add(bytes)
	c.hitBytes.Add(hitBytes)
}

// load reads in the opposite order from add, so that a part never exceeds its whole.
func (c *readCounters) load() (r Reads) {
	r.HitBytes = c.hitBytes.Load()
	r.Bytes = c.bytes.Load()
	r.Waits = c.waits.Load()
	r.Requests = c.requests.Load()
	return r
}

type fileActivity struct {
	readCounters
	lastRead atomic.Int64 // nanoseconds since 1970
	lastEnd  atomic.Int64
}

func (f *File) countRead(start time.Time, r monitor.Range, hitBytes int64, waited bool) {
	bytes := r.Len()
	if f.activity.lastEnd.Swap(r.End) != r.Start || r.Start == 0 {
		f.engine.counters.jumps.Add(1)
	}
	f.activity.add(bytes, hitBytes, waited)
	f.activity.lastRead.Store(start.UnixNano())
	f.engine.counters.reads[f.kind()].add(bytes, hitBytes, waited)
	f.engine.counters.readTime.observe(time.Since(start))
}

// accountOf lets one ledger answer both by predictor and by file type.
func accountOf(source predict.Source, t monitor.FileType) pool.Account {
	return pool.Account(source)*monitor.FileTypes + pool.Account(t)
}

// The buckets double from 16 µs, less than a FUSE request takes, to 17 s.
const (
	firstBucket = 16 * time.Microsecond
	buckets     = 21
)

type histogram struct {
	counts [buckets + 1]atomic.Int64
	sum    atomic.Int64
}

func (h *histogram) observe(d time.Duration) {
	h.counts[min(bits.Len64(uint64(max(d-1, 0)/firstBucket)), buckets)].Add(1)
	h.sum.Add(int64(d))
}

// Histogram is a distribution of durations, in seconds.
type Histogram struct {
	Count   int64
	Sum     float64
	Buckets []Bucket
}

// Bucket counts the durations up to a bound, those of lower buckets included.
type Bucket struct {
	UpTo  float64
	Count int64
}

func (h *histogram) load() Histogram {
	out := Histogram{Sum: time.Duration(h.sum.Load()).Seconds()}
	for i := range buckets {
		out.Count += h.counts[i].Load()
		out.Buckets = append(out.Buckets, Bucket{(firstBucket << i).Seconds(), out.Count})
	}
	out.Count += h.counts[buckets].Load()
	return out
}
