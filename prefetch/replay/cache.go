package replay

import (
	"time"

	"github.com/prefetchfs/prefetchfs/monitor"
	"github.com/prefetchfs/prefetchfs/predict"
)

// groupPages neighbours share one entry of the index, so a range takes few lookups.
const groupPages = 16

type groupKey struct {
	file  monitor.FileID
	index int64
}

type group struct {
	slots [groupPages]int32
	count int32
}

// page is one page in the pool, or on its way there.
type page struct {
	file         monitor.FileID
	index        int64
	arrival      time.Duration
	newer, older int32
	source       predict.Source
	unread       bool // prefetched, and not read yet
}

// cache models the pool as one LRU list of pages. It holds no data.
type cache struct {
	capacity int
	pages    []page // the first is the head of the ring: older is the newest page
	groups   map[groupKey]*group
	unread   int64
	wasted   func(*page) // called when an unread page leaves; may be nil
}

func newCache(bytes int64) *cache {
	return &cache{capacity: int(bytes / monitor.PageSize), pages: make([]page, 1), groups: make(map[groupKey]*group)}
}

func (c *cache) used() int { return len(c.pages) - 1 }

// find returns a page's slot, or 0.
func (c *cache) find(file monitor.FileID, index int64) int32 {
	if g := c.groups[groupKey{file, index / groupPages}]; g != nil {
		return g.slots[index%groupPages]
	}
	return 0
}

// missing appends the runs of pages in r that are absent.
func (c *cache) missing(dst []monitor.Range, file monitor.FileID, r monitor.Range) []monitor.Range {
	kept := len(dst)
	add := func(first, end int64) {
		if n := len(dst); n > kept && dst[n-1].End == first*monitor.PageSize {
			dst[n-1].End = end * monitor.PageSize
		} else {
			dst = append(dst, monitor.Range{Start: first * monitor.PageSize, End: end * monitor.PageSize})
		}
	}
	for index, end := r.Pages(); index < end; {
		g, stop := c.groups[groupKey{file, index / groupPages}], min(end, (index/groupPages+1)*groupPages)
		if g == nil {
			add(index, stop)
			index = stop
		}
		for ; index < stop; index++ {
			if g.slots[index%groupPages] == 0 {
				add(index, index+1)
			}
		}
	}
	return dst
}

func (c *cache) insert(p page) {
	slot := c.vacancy()
	c.pages[slot] = p
	c.link(slot)
	key := groupKey{p.file, p.index / groupPages}
	g := c.groups[key]
	if g == nil {
		g = new(group)
		c.groups[key] = g
	}
	g.slots[p.index%groupPages] = slot
	g.count++
	if p.unread {
		c.unread++
	}
}

func (c *cache) vacancy() int32 {
	if c.used() < c.capacity {
		c.pages = append(c.pages, page{})
		return int32(c.used())
	}
	slot := c.pages[0].newer
	c.unlink(slot)
	p := &c.pages[slot]
	c.giveUp(p)
	key := groupKey{p.file, p.index / groupPages}
	g := c.groups[key]
	g.slots[p.index%groupPages] = 0
	if g.count--; g.count == 0 {
		delete(c.groups, key)
	}
	return slot
}

// giveUp counts a page as wasted if it has not been read.
func (c *cache) giveUp(p *page) {
	if p.unread {
		p.unread = false
		c.unread--
		c.wasted(p)
	}
}

// touch makes a page the newest.
func (c *cache) touch(slot int32) {
	c.unlink(slot)
	c.link(slot)
}

func (c *cache) link(slot int32) {
	newest := c.pages[0].older
	c.pages[slot].newer, c.pages[slot].older = 0, newest
	c.pages[newest].newer, c.pages[0].older = slot, slot
}

func (c *cache) unlink(slot int32) {
	p := &c.pages[slot]
	c.pages[p.newer].older, c.pages[p.older].newer = p.older, p.newer
}
