package predict

import (
	"time"

	"github.com/prefetchfs/prefetchfs/monitor"
)

const (
	regionSlots = 1 << 12
	// minMisses keeps chance clusters in a sparsely read file from counting.
	minMisses = 12
	// regionMemory is the pause after which a region's misses are forgotten.
	regionMemory = time.Minute
)

// regionShifts are the sizes of region that are watched: 256 MiB to 1 MiB.
var regionShifts = [...]int{28, 26, 24, 22, 20}

// Dense offers a whole file, or a region of one, when misses that nothing
// foresaw keep coming in it. It expects as many more as there have been, so the
// gate admits the region once they have cost as much as fetching it would.
type Dense struct {
	regions [regionSlots]region
	traffic int64 // bytes read from any file
}

type region struct {
	key     uint64
	last    time.Time
	began   time.Time
	traffic int64 // when it began
	offset  int64 // of the latest miss
	bytes   int64 // read by the misses, and by the runs that they began
	misses  int
	turns   int // changes of direction between misses
	forward bool
}

// Observe implements Predictor.
func (d *Dense) Observe(e *monitor.Event, w World) {
	s := streamOf(e, w)
	if s == nil {
		return
	}
	if d.traffic += e.Range.Len(); !e.Waited || w.Foreseen() || s.Reads > 1 {
		d.countRun(e, w)
		return
	}
	whole := monitor.Range{End: e.File.Size}
	file := d.count(e, w, 0, whole)
	missesInFile := float64(file.misses)
	if whole.Len() <= w.Horizon().PoolBytes/2 && file.offer(e, w, 0, whole) {
		return
	}
	for i, shift := range regionShifts {
		span := monitor.Span(e.Range.Start>>shift<<shift, 1<<shift)
		if span.Len() > min(e.File.Size/4, w.Horizon().PoolBytes/2) {
			continue
		}
		// Among many regions, chance alone gives some twice their share of the misses.
		r, share := d.count(e, w, i+1, span), missesInFile*float64(span.Len())/float64(e.File.Size)
		if r.misses >= minMisses+int(3*share) && r.offer(e, w, i+1, span) {
			return
		}
	}
}

// countRun notices a file that is read in long pieces but in no order, as model
// weights are. A file of a known format has a predictor that knows better.
func (d *Dense) countRun(e *monitor.Event, w World) {
	if r, key := d.regionOf(e, 0, 0); r.key == key && w.Activity().Type == monitor.Other {
		r.bytes += e.Range.Len()
	}
}

func (d *Dense) regionOf(e *monitor.Event, level int, start int64) (*region, uint64) {
	key := mix(uint64(e.File.ID), start+int64(level))
	return &d.regions[key>>32%regionSlots], key
}

// count adds the miss to one region.
func (d *Dense) count(e *monitor.Event, w World, level int, span monitor.Range) *region {
	r, key := d.regionOf(e, level, span.Start)
	// Misses that are spread over much of the pool's lifetime would not all have been saved.
	if r.key != key || d.traffic-r.traffic > w.Horizon().PoolBytes/4 || e.Time.Sub(r.last) > regionMemory {
		*r = region{key: key, began: e.Time, traffic: d.traffic}
	}
	r.add(e)
	return r
}

// offer reports whether the region is now fetched.
func (r *region) offer(e *monitor.Event, w World, level int, span monitor.Range) bool {
	// A scan leaves behind it what it has passed, however dense its misses.
	if r.misses < minMisses || r.misses%4 != 0 || r.turns < r.misses/3 {
		return false
	}
	fetched := w.Offer(Prediction{
		File: e.File, Range: span, In: e.Time.Sub(r.began), Confidence: 0.9, Reads: r.misses,
		Density: float64(r.bytes) / float64(span.Len()),
		Class:   class(level).magnitude(4, r.misses).id(),
	})
	if fetched {
		*r = region{}
	}
	return fetched
}

func (r *region) add(e *monitor.Event) {
	forward := e.Range.Start > r.offset
	if forward != r.forward {
		r.turns++
	}
	r.misses++
	r.bytes += e.Range.Len()
	r.last, r.offset, r.forward = e.Time, e.Range.Start, forward
}
