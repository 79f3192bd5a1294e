package shape

import (
	"cmp"
	"slices"
)

// A Segment is the bytes that a class may count on. What it leaves unused is lent to the others.
type Segment struct{ Pool, Disk int64 }

// Plan is a segment for each class.
type Plan [Classes]Segment

// headroom allows for a class that reads somewhat more than usual.
const headroom = 1.25

// A habit is an extent that is likely to be read in a given hour.
type habit struct {
	src    *source
	id     extentID
	extent *extent
	chance float64
	bytes  int64
}

// habitsAt returns the habits of an hour, the surest and then the earliest first.
func (s *Shaper) habitsAt(h hour) (habits []habit) {
	for _, src := range s.sorted() {
		if !src.Volume.Hours.hasPrecedent(h) {
			continue
		}
		for id, x := range src.Extents {
			if chance, pages := x.Hours.chance(h), x.usual(); chance >= likely && pages != (pageSet{}) {
				habits = append(habits, habit{src, id, x, chance, pages.bytes()})
			}
		}
	}
	slices.SortStableFunc(habits, func(a, b habit) int {
		return cmp.Or(cmp.Compare(b.chance, a.chance), cmp.Compare(a.extent.Second, b.extent.Second),
			cmp.Compare(a.id.File, b.id.File), cmp.Compare(a.id.Index, b.id.Index))
	})
	return habits
}

// fitting is how much of a demand is worth room in a cache. What is far larger
// than the cache would gain next to nothing from it, and is given next to nothing.
func fitting(demand float64, capacity int64) float64 {
	over := max(demand/float64(max(capacity, 1)), 1)
	return min(demand, float64(capacity)) / (over * over)
}

// choose returns the habits that get room. Preloads take at most half of the
// pool. A pass is judged by all that its client reads, however many directories it spans.
func (s *Shaper) choose(h hour) (chosen []habit) {
	habits, demand, volume := s.habitsAt(h), map[client]float64{}, map[client]float64{}
	for _, b := range habits {
		demand[b.src.ID.Client] += float64(b.bytes)
	}
	for _, src := range s.sorted() {
		volume[src.ID.Client] += src.Volume.forecast(h)
	}
	allowed := map[client]int64{}
	for c, bytes := range demand {
		if bytes >= hourlyExtents*extentSize/2 { // the extents may hold only its start
			bytes = max(bytes, volume[c])
		}
		allowed[c] = int64(min(bytes, fitting(bytes, s.room.Pool/2+s.room.Pool/4)))
	}
	left := s.room.Pool / 2
	for _, b := range habits {
		if c := b.src.ID.Client; b.bytes <= min(left, allowed[c]) {
			chosen, left, allowed[c] = append(chosen, b), left-b.bytes, allowed[c]-b.bytes
		}
	}
	return chosen
}

type wants [Classes]float64

// poolWants is, for each class, the larger of its habits and of what it is expected to read again and again.
func (s *Shaper) poolWants(h hour, habits []habit) (w wants) {
	var reread wants
	for _, b := range habits {
		w[b.src.Class] += float64(b.bytes)
	}
	for _, src := range s.sorted() {
		reread[src.Class] += src.Reread.forecast(h)
	}
	for class := range w {
		w[class] = headroom * max(w[class], fitting(reread[class], s.room.Pool))
	}
	return w
}

// diskWants looks a week ahead, since the disk holds data from one peak to the
// next. A class wants what it will read on its busiest day, counted less the further off that is.
func (s *Shaper) diskWants(now hour) (w wants) {
	if s.room.Disk == 0 {
		return w
	}
	var daily [week / day]wants
	for _, src := range s.sorted() {
		for ahead := range week {
			daily[ahead/day][src.Class] += src.Volume.forecast(now + ahead)
		}
	}
	for ahead, volumes := range daily {
		for class, bytes := range volumes {
			w[class] = max(w[class], headroom*fitting(bytes, s.room.Disk)/(1+float64(ahead)/7))
		}
	}
	return w
}

// share meets the small wants in full, and gives the large ones equal parts of
// the rest. A quarter of the capacity is left for demand that no one foresaw.
func (w wants) share(capacity int64) (shares [Classes]int64) {
	left, level := float64(capacity/4*3), 0.0
	for i, want := range slices.Sorted(slices.Values(w[:])) {
		level = min(want, left/float64(Classes-i))
		left -= level
	}
	for class, want := range w {
		shares[class] = int64(min(want, level))
	}
	return shares
}

// replan sizes the segments for this hour and, in its last minutes, for the next as well.
func (s *Shaper) replan(coming hour) {
	habits := s.choose(coming)
	w := s.poolWants(coming, habits)
	if now := s.clock.hour; now != coming {
		for class, want := range s.poolWants(now, s.choose(now)) {
			w[class] = max(w[class], want)
		}
	}
	pool, disk := w.share(s.room.Pool), s.diskWants(s.clock.hour).share(s.room.Disk)
	for class := range s.plan {
		s.plan[class] = Segment{pool[class], disk[class]}
	}
	s.host.Shape(s.plan)
	s.schedule(coming, habits)
}
