package shape

import "math/bits"

// An hour counts local hours since 1970, so that habits follow the wall clock as cron and people do.
type hour int64

const (
	day  hour = 24
	week      = 7 * day
	// memory reaches back two weeks, with the days on either side.
	memory = 16 * day

	// likely is the least chance that is acted on.
	likely = 0.4
)

// A calendar remembers in which recent hours something happened.
type calendar struct {
	Last hour
	Bits [memory / 64]uint64
}

func (h hour) slot() int { return int((h%memory + memory) % memory) }

func (c *calendar) has(h hour) bool {
	return h <= c.Last && h > c.Last-memory && c.Bits[h.slot()/64]>>(h.slot()%64)&1 != 0
}

func (c *calendar) mark(h hour) {
	for skipped := max(c.Last+1, h-memory); skipped < h; skipped++ {
		c.Bits[skipped.slot()/64] &^= 1 << (skipped.slot() % 64)
	}
	c.Last = max(c.Last, h)
	c.Bits[h.slot()/64] |= 1 << (h.slot() % 64)
}

func (c *calendar) count() (n int) {
	for _, word := range c.Bits {
		n += bits.OnesCount64(word)
	}
	return n
}

// precedents are the distances at which an hour is expected to repeat.
var precedents = [...]hour{day, 2 * day, 3 * day, week}

func (c *calendar) hasPrecedent(h hour) bool {
	for _, ago := range precedents {
		if c.has(h - ago) {
			return true
		}
	}
	return false
}

// chance estimates whether it will happen in hour h. An hour early or late counts as the same habit.
func (c *calendar) chance(h hour) float64 {
	if !c.hasPrecedent(h) {
		return 0
	}
	var past days
	for ago := hour(1); ago < memory/day; ago++ {
		if then := h - ago*day; c.has(then) || c.has(then-1) || c.has(then+1) {
			past |= 1 << ago
		}
	}
	return past.chance()
}

// days has bit n set if something happened n days ago.
type days uint16

func (d days) on(ago int) float64 { return float64(d >> ago & 1) }

// chance takes the stronger of a daily and a weekly habit. Each is doubted where the other's evidence contradicts it.
func (d days) chance() float64 {
	const doubt = 0.4
	if bits.OnesCount16(uint16(d)) < 2 {
		return 0
	}
	daily := (8*d.on(1) + 4*d.on(2) + 2*d.on(3) + d.on(4)) / 16
	if d.on(7) == 0 && d>>8 != 0 { // the habit is older than a week, and skipped this day
		daily *= doubt
	}
	weekly := d.on(7) * (0.55 + 0.35*d.on(14))
	for ago := 1; ago <= 2; ago++ {
		if d.on(ago) < d.on(ago+7) { // this week is not going as the last did
			weekly *= doubt
		}
	}
	return max(daily, weekly)
}

// A series is a number of bytes for each recent hour.
type series struct {
	Hours calendar
	Bytes [memory]float32
}

func (s *series) add(h hour, bytes int64) {
	if bytes == 0 {
		return
	}
	if !s.Hours.has(h) {
		s.Hours.mark(h)
		s.Bytes[h.slot()] = 0
	}
	s.Bytes[h.slot()] += float32(bytes)
}

func (s *series) at(h hour) float64 {
	if !s.Hours.has(h) {
		return 0
	}
	return float64(s.Bytes[h.slot()])
}

// forecast returns 0 for an hour that is likely to be idle, and otherwise the
// mean of its busy precedents, led by the same hour of yesterday and of last week.
func (s *series) forecast(h hour) float64 {
	if s.Hours.chance(h) < likely {
		return 0
	}
	var sum, weights float64
	for i, weight := range [len(precedents)]float64{4, 2, 1, 4} {
		if bytes := s.at(h - precedents[i]); bytes > 0 {
			sum, weights = sum+weight*bytes, weights+weight
		}
	}
	return sum / max(weights, 1)
}
