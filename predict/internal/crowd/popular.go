package crowd

import (
	"cmp"
	"maps"
	"math"
	"math/bits"
	"slices"
	"time"

	"github.com/prefetchfs/prefetchfs/monitor"
	"github.com/prefetchfs/prefetchfs/predict"
)

const (
	maxFiles = 4096
	// maxPathBytes bounds all paths together, in each table.
	maxPathBytes = maxFiles * 128
	halfLife     = time.Hour

	// A file is popular from leastOpens on. So many are offered in each round.
	leastOpens    = 3
	offersInRound = 32
	roundInterval = 2 * time.Second
	// roundBytes of the pool, as a divisor, go to one round.
	roundShare = 16
)

// Popular counts how often the fleet opens each file, and offers the most
// opened that this host has not met, once each. So a new host starts warm.
type Popular struct {
	files     map[monitor.FileID]*tally
	pathBytes int
	untaught  map[monitor.FileID]*entry // nil until the first Teach
	roundAt   time.Time
	news      bool // there may be something to offer
}

type tally struct {
	path  string
	opens float64 // as of at
	at    time.Time
	bytes int64 // read from the start
	met   bool  // opened or offered here
}

func (t *tally) opensAt(now time.Time) float64 { return t.opens * decay(now.Sub(t.at)) }

func decay(age time.Duration) float64 { return math.Exp2(-max(age, 0).Seconds() / halfLife.Seconds()) }

func (t *tally) add(opens float64, at time.Time) {
	if at.After(t.at) {
		t.opens, t.at = t.opensAt(at), at
	}
	t.opens += opens * decay(t.at.Sub(at))
}

// Observe implements predict.Predictor.
func (p *Popular) Observe(e *monitor.Event, w predict.World) {
	if p.untaught == nil || !atWork(e) {
		return
	}
	if e.Op == monitor.Open {
		t := p.tallyOf(e.File, e.Time)
		t.add(1, e.Time)
		t.met = true
		p.entryOf(e.File).Opens++
	} else if t := p.files[e.File.ID]; t != nil && e.Range.Start <= t.bytes && e.Range.End > t.bytes {
		t.bytes = e.Range.End
		p.entryOf(e.File).Bytes = t.bytes
	}
	if p.news && !e.Time.Before(p.roundAt) {
		p.roundAt = e.Time.Add(roundInterval)
		p.offerRound(e.Time, w)
	}
}

func (p *Popular) tallyOf(file monitor.File, now time.Time) *tally {
	if t := p.files[file.ID]; t != nil {
		return t
	}
	if len(p.files) >= maxFiles || p.pathBytes >= maxPathBytes {
		p.forgetHalf(now)
	}
	if p.files == nil {
		p.files = map[monitor.FileID]*tally{}
	}
	t := &tally{path: file.Path, at: now}
	p.files[file.ID], p.pathBytes = t, p.pathBytes+len(file.Path)
	return t
}

// ranked returns the tallies that keep accepts, the most opened first.
func (p *Popular) ranked(now time.Time, keep func(*tally) bool) []*tally {
	tallies := slices.DeleteFunc(slices.Collect(maps.Values(p.files)), func(t *tally) bool { return !keep(t) })
	for _, t := range tallies {
		t.add(0, now)
	}
	slices.SortFunc(tallies, func(a, b *tally) int { return cmp.Or(cmp.Compare(b.opens, a.opens), cmp.Compare(a.path, b.path)) })
	return tallies
}

func (p *Popular) forgetHalf(now time.Time) {
	tallies := p.ranked(now, func(*tally) bool { return true })
	for _, t := range tallies[len(tallies)/2:] {
		delete(p.files, monitor.FileAt(t.path, 0).ID)
		p.pathBytes -= len(t.path)
	}
}

func (p *Popular) offerRound(now time.Time, w predict.World) {
	wanted := p.ranked(now, func(t *tally) bool { return !t.met && t.bytes > 0 && t.opensAt(now) > leastOpens-0.5 })
	h := w.Horizon()
	room := h.PoolBytes / roundShare
	for len(wanted) > 0 && room > 0 {
		t, bytes := wanted[0], min(wanted[0].bytes, h.StreamBytes)
		w.Offer(predict.Prediction{
			File: monitor.FileAt(t.path, monitor.UnknownSize), Range: monitor.Span(0, bytes), In: roundInterval,
			Confidence: t.opens / (t.opens + 2*leastOpens), Class: uint16(bits.Len64(uint64(t.opens))),
		})
		t.met, wanted, room = true, wanted[1:], room-max(bytes, h.PoolBytes/roundShare/offersInRound)
	}
	p.news = len(wanted) > 0
}
