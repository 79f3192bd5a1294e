package sqlite

import (
	"slices"
	"time"

	"github.com/prefetchfs/prefetchfs/monitor"
	"github.com/prefetchfs/prefetchfs/predict"
)

const (
	maxHeads  = 1 << 12
	maxChains = 512
	// firstRun is how many pages of a chain are at first supposed to lie in a row.
	firstRun = 32
)

// overflows follows the chains that hold what does not fit on a leaf. A query
// may not want them, so a chain is followed once its first page is read, or once
// the scan that it lies ahead of has read others.
type overflows struct {
	heads  map[uint32]head // by first page
	chains []chain
}

type head struct {
	pages uint32
	scan  *scan // that came by its leaf, or nil
}

// chain is the part of an overflow chain that is not in memory yet.
type chain struct {
	overflow
	allowed uint32 // pages, after which it waits for its reader
	run     uint32 // pages that are supposed to lie in a row from here
	asked   uint32 // of those, that have been offered
	due     time.Time
}

func (o *overflows) size() int { return 48 * (len(o.heads) + len(o.chains)) }

func (o *overflows) note(chain overflow, s *scan) {
	if o.heads == nil {
		o.heads = map[uint32]head{}
	} else if len(o.heads) >= maxHeads {
		evictOne(o.heads)
	}
	o.heads[chain.first] = head{chain.pages, s}
}

func (d *Database) noteOverflows(p *page, s *scan) {
	for i := range p.cells() {
		if chain := p.cell(i).overflow; chain.first != 0 {
			d.overflows.note(chain, s)
		}
	}
}

func (d *Database) readOverflow(number uint32) {
	h, found := d.overflows.heads[number]
	if !found {
		return
	}
	delete(d.overflows.heads, number)
	d.startChain(overflow{number, h.pages}, 0)
	if h.scan != nil && !h.scan.overflows {
		h.scan.overflows, h.scan.moved = true, true
	}
}

// expand starts the chains of the leaves ahead of a scan, as those arrive.
func (d *Database) expand(s *scan) {
	room := d.horizon.StreamBytes / d.PageSize
	for i := 0; s.overflows && i < len(s.Steps) && room > 0 && len(d.overflows.chains) < maxChains/2; i++ {
		step := &s.Steps[i]
		if !step.Note.expanded {
			if step.Range.Empty() {
				return
			}
			p, cached := d.peek(d.numberAt(step.Range.Start))
			if step.Note.expanded = cached; !cached {
				return
			}
			if p != nil {
				step.Note.spilled = d.startChains(p, step.Note.key, s.Wait(i, d.now), room)
			}
		}
		room -= step.Note.spilled
	}
}

// startChains starts the chain of the row with a key, or if that is nil those of all rows.
func (d *Database) startChains(p *page, key record, in time.Duration, room int64) (pages int64) {
	first, end := 0, p.cells()
	if key != nil {
		first, _ = d.search(p, key)
		end = min(first+1, end)
	}
	for i := first; i < end && pages < room; i++ {
		if chain := p.cell(i).overflow; chain.first != 0 {
			d.startChain(chain, in)
			pages += int64(chain.pages)
		}
	}
	return pages
}

func (d *Database) startChain(o overflow, in time.Duration) {
	c := chain{overflow: o, allowed: uint32(d.horizon.StreamBytes/d.PageSize) + 1, run: firstRun, due: d.now.Add(in)}
	if d.follow(&c) {
		d.overflows.chains = append(d.overflows.chains, c)
		d.overflows.chains = d.overflows.chains[max(len(d.overflows.chains)-maxChains, 0):]
	}
}

func (d *Database) followChains(arrived monitor.Range) {
	live := d.overflows.chains[:0]
	for _, c := range d.overflows.chains {
		if !d.span(c.first, 1).Overlaps(arrived) || d.follow(&c) {
			live = append(live, c)
		}
	}
	// One whose page never came must not keep its place.
	d.overflows.chains = slices.DeleteFunc(live, func(c chain) bool { return d.now.Sub(c.due) > time.Minute })
}

// follow passes the pages that are in memory and asks for the next. It reports whether it waits for one.
func (d *Database) follow(c *chain) bool {
	var next [4]byte
	for moves := 0; c.pages > 0 && d.exists(c.first); moves++ {
		if c.allowed == 0 || moves == 4*maxMoves {
			d.overflows.note(c.overflow, nil)
			return false
		}
		if !d.file.Peek(next[:], d.span(c.first, 1).Start) {
			return d.ask(c)
		}
		c.step(pageNumber(next[:]))
	}
	return false
}

func (c *chain) step(next uint32) {
	if next == c.first+1 {
		c.run, c.asked = c.run+3, max(c.asked, 1)-1
	} else {
		c.run, c.asked = max(c.run/4, 1), 0
	}
	c.first, c.pages, c.allowed = next, c.pages-1, c.allowed-1
}

// ask offers the next page, which is certain, and those after it, which usually follow.
func (d *Database) ask(c *chain) bool {
	in := c.due.Sub(d.now)
	if !d.file.Offer(predict.Prediction{Range: d.span(c.first, 1), In: in, Confidence: 0.95, Class: overflowClass}) {
		return false
	}
	c.asked = max(c.asked, 1)
	if run := min(c.run, c.pages, c.allowed); run > c.asked {
		rest := d.span(c.first+c.asked, run-c.asked)
		d.file.Offer(predict.Prediction{Range: rest, In: in, Confidence: 0.8, Reads: int(run-c.asked)/8 + 1, Class: overflowRunClass})
		c.asked = run
	}
	return true
}
