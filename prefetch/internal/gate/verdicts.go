package gate

import (
	"github.com/prefetchfs/prefetchfs/monitor"
	"github.com/prefetchfs/prefetchfs/predict"
)

// Observe settles the claims that an event bears out or outlives. It reports
// whether a fetched one had named the event. A lone read is one outside any stream.
func (g *Gate) Observe(e *monitor.Event, lone bool) (foreseen bool) {
	if g.epoch.IsZero() {
		g.epoch = e.Time
	}
	g.now = max(g.now, e.Time.Sub(g.epoch))
	if e.Op == monitor.Changed {
		g.changed = g.now
	}
	if g.claims.atLevel[metaLevel] > 0 {
		foreseen = g.confirm(e)
	}
	if e.Op == monitor.Read && !e.Range.Empty() {
		foreseen = g.read(e, lone)
	}
	g.expire()
	return foreseen
}

// confirms reports whether op needs what a guess at metadata asked for.
func confirms(op monitor.Op, want predict.Want) bool {
	if want == predict.Room {
		return op == monitor.Write
	}
	switch op {
	case monitor.Stat:
		return want == predict.Attributes || want == predict.Refresh
	case monitor.Open, monitor.Read:
		return want != predict.Listing
	case monitor.List:
		return want != predict.Descriptor
	default:
		return false
	}
}

func (g *Gate) confirm(e *monitor.Event) (foreseen bool) {
	for c := range g.claims.at(e.File.ID, metaLevel, 0) {
		if confirms(e.Op, c.want) {
			foreseen = foreseen || c.fetched
			g.credit(c, c.bytes, true)
		}
	}
	return foreseen
}

func (g *Gate) read(e *monitor.Event, lone bool) (foreseen bool) {
	pages := g.recent.add(e.File.ID, e.Range, g.Ledger.Turnover, g.Terms.PoolBytes)
	if pages.Empty() && !e.Waited {
		return false
	} else if pages.Empty() {
		first, end := e.Range.Pages()
		pages = monitor.Range{Start: first * monitor.PageSize, End: end * monitor.PageSize}
	}
	prefetched := int64(0)
	g.claims.overlapping(e.File.ID, pages, func(c *claim) {
		if g.evicted(c) {
			g.retire(c)
			return
		}
		used := g.usedBy(c, pages, e.File.Size)
		if c.fetched {
			foreseen, prefetched = true, prefetched+used
		}
		// A sparse guess saves only the waits that no stream or other guess would.
		g.credit(c, used, !c.sparse || lone && (c.fetched || e.Waited))
	})
	prefetched = min(prefetched, pages.Len())
	g.Ledger.Reads++
	g.Ledger.use(prefetched)
	if e.Waited {
		g.Ledger.miss(pages.Len() - prefetched)
	}
	return foreseen
}

// usedBy returns how many of the claim's bytes a read has used. A claim that was
// made before the file's size was known is not charged for what lies beyond it.
func (g *Gate) usedBy(c *claim, pages monitor.Range, size int64) int64 {
	span := c.span
	if size < span.End-monitor.PageSize {
		span.End = max(size, span.Start+1)
		if beyond := c.bytes - max(span.Len(), c.used); beyond > 0 {
			c.bytes -= beyond
			if c.fetched && !c.held {
				g.Ledger.cancel(beyond)
			}
		}
	}
	return min(span.Intersect(pages).Len(), c.bytes-c.used)
}

func (g *Gate) credit(c *claim, used int64, savedWait bool) {
	before := c.outcome()
	if savedWait {
		c.hits++
	}
	c.used += used
	if c.used >= c.bytes {
		c.hits = max(c.hits, c.reads) // in fewer, larger reads than expected
	}
	if c.judged {
		c.class.amend(before, c.outcome())
	}
	if c.used >= c.bytes {
		g.retire(c)
	}
}

// evicted reports whether a whole pool of other bytes has arrived since c.
func (g *Gate) evicted(c *claim) bool {
	return !c.held && g.Ledger.Turnover-c.volume > g.Terms.PoolBytes
}

// expire judges the claims whose time has passed. They stay, for a late use.
func (g *Gate) expire() {
	for i := range g.claims.rings {
		for r := &g.claims.rings[i]; r.judged < r.added; r.judged++ {
			c := &g.claims.slots[r.slot(r.judged)]
			if !c.judged && g.now-c.made < r.patience && !g.evicted(c) {
				break
			}
			g.judge(c)
		}
	}
}

func (g *Gate) retire(c *claim) {
	g.judge(c)
	g.claims.remove(c)
}

func (g *Gate) judge(c *claim) {
	if c.judged {
		return
	}
	c.judged = true
	outcome := c.outcome()
	for i := range g.Errors {
		miss := float64(c.forecasts[i]) - outcome.yield
		g.Errors[i] += (miss*miss - g.Errors[i]) / 512
	}
	c.class.judge(outcome)
	if c.fetched && !c.held {
		g.Ledger.judge(c.bytes, c.used)
	}
}
