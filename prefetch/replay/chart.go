package replay

import (
	"time"

	"github.com/prefetchfs/prefetchfs/monitor"
)

// maxMarks is about as many as a picture can show.
const maxMarks = 1 << 15

type markKind uint8

// In the order of drawing, so that misses lie on top.
const (
	waste markKind = iota
	hit
	miss

	markKinds = iota
)

type mark struct {
	at     time.Duration
	file   monitor.FileID
	offset int64
	kind   markKind
}

// Chart is an even sample of a replay's reads and wasted guesses. A nil one keeps nothing.
type Chart struct {
	marks     []mark
	seen      uint64
	every     uint64 // one mark in so many is kept
	lastWaste int64
}

func newChart() *Chart { return &Chart{every: 1} }

func (c *Chart) addRead(now time.Duration, e *monitor.Event, waited bool) {
	kind := hit
	if waited {
		kind = miss
	}
	c.add(mark{now, e.File.ID, e.Range.Start, kind})
}

// addWaste marks a run of pages about as often as reads of it would.
func (c *Chart) addWaste(p *page) {
	if c == nil {
		return
	}
	if p.index != c.lastWaste+1 || p.index%groupPages == 0 {
		c.add(mark{p.arrival, p.file, p.index * monitor.PageSize, waste})
	}
	c.lastWaste = p.index
}

func (c *Chart) add(m mark) {
	if c == nil {
		return
	}
	// Scrambling the count keeps a periodic trace from hiding one of its streams.
	if c.seen++; c.seen*0x9e3779b97f4a7c15>>32%c.every != 0 {
		return
	}
	if c.marks = append(c.marks, m); len(c.marks) == maxMarks {
		kept := c.marks[:0]
		for i, m := range c.marks {
			if uint64(i)*0x9e3779b97f4a7c15>>63 == 0 {
				kept = append(kept, m)
			}
		}
		c.marks, c.every = kept, c.every*2
	}
}
