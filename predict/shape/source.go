package shape

import (
	"cmp"
	"maps"
	"slices"
	"strings"

	"github.com/prefetchfs/prefetchfs/monitor"
)

const (
	maxSources = 256
	maxExtents = 1 << 14
	// hourlyExtents is how many extents a source may add in an hour. Of a longer
	// pass only the start is remembered, which is the part that could be preloaded.
	hourlyExtents = maxExtents / 4
	longestPath   = 1024
)

type client struct {
	UID     uint32
	Program string
}

type sourceID struct {
	Client client
	Type   monitor.FileType
	Dir    string
}

func (id sourceID) compare(other sourceID) int {
	return cmp.Or(cmp.Compare(id.Client.UID, other.Client.UID), cmp.Compare(id.Client.Program, other.Client.Program),
		cmp.Compare(id.Type, other.Type), cmp.Compare(id.Dir, other.Dir))
}

func sourceOf(e *monitor.Event, as monitor.FileType) sourceID {
	dir, _, nested := strings.Cut(e.File.Path, "/")
	if !nested {
		dir = "."
	}
	return sourceID{client{e.Client.UID, e.Client.Program}, as, dir}
}

// A source is one client's reads of one type of file under one top directory.
// It is the least that a class can hold.
type source struct {
	ID      sourceID
	Class   Class
	Volume  series // distinct bytes read
	Reread  series // those of them that were read more than once
	Extents map[extentID]*extent

	added int // extents, in this hour
}

// find returns the source, or nil if there is no room for it in this hour.
func (s *Shaper) find(id sourceID) *source {
	if s.latest != nil && s.latest.ID == id {
		return s.latest
	}
	src := s.sources[id]
	if src == nil {
		if len(s.sources) >= maxSources && !s.dropSource() {
			return nil
		}
		src = &source{ID: id, Class: s.freeClass(), Extents: map[extentID]*extent{}}
		s.sources[id] = src
	}
	s.latest = src
	return src
}

// dropSource forgets the least regular source among those that are idle now.
func (s *Shaper) dropSource() bool {
	if s.crowded {
		return false
	}
	idle := slices.DeleteFunc(s.sorted(), func(src *source) bool { return src.Volume.Hours.has(s.clock.hour) })
	if s.crowded = len(idle) == 0; s.crowded {
		return false
	}
	s.forget(slices.MinFunc(idle, func(a, b *source) int {
		return cmp.Or(a.Volume.Hours.count()-b.Volume.Hours.count(), cmp.Compare(a.Volume.Hours.Last, b.Volume.Hours.Last))
	}))
	return true
}

func (s *Shaper) forget(src *source) {
	s.extents -= len(src.Extents)
	s.latest = nil
	delete(s.sources, src.ID)
}

// sorted makes decisions independent of the order of a map.
func (s *Shaper) sorted() []*source {
	return slices.SortedFunc(maps.Values(s.sources), func(a, b *source) int { return a.ID.compare(b.ID) })
}

func (s *Shaper) record(src *source, e *monitor.Event) {
	now := s.clock.hour
	for index := e.Range.Start / extentSize; index <= (e.Range.End-1)/extentSize; index++ {
		pages := pagesOf(index, e.Range)
		fresh, reread := pages.bytes(), int64(0)
		if x := s.extentOf(src, e.File, index); x != nil {
			fresh, reread = x.read(now, s.clock.second(e.Time), pages)
		}
		src.Volume.add(now, max(fresh, 1)) // the hour was busy even if nothing was new
		src.Reread.add(now, reread)
	}
}

func (s *Shaper) extentOf(src *source, file monitor.File, index int64) *extent {
	id := extentID{file.ID, index}
	x := src.Extents[id]
	if x == nil && src.added < hourlyExtents && len(file.Path) <= longestPath {
		if s.extents >= maxExtents {
			s.thinExtents()
		}
		x = &extent{Path: file.Path}
		src.Extents[id] = x
		src.added++
		s.extents++
	}
	return x
}

// thinExtents forgets a quarter of the extents: the old, the irregular, and
// above all those of the clients that have most, so a backup displaces only its own.
func (s *Shaper) thinExtents() {
	type rated struct {
		src   *source
		id    extentID
		worth float64
	}
	held := map[client]float64{}
	for _, src := range s.sources {
		held[src.ID.Client] += float64(len(src.Extents))
	}
	all := make([]rated, 0, s.extents)
	for _, src := range s.sources {
		share := held[src.ID.Client]
		for id, x := range src.Extents {
			age := float64(max(s.clock.hour-x.Hours.Last, 0)) / float64(day)
			all = append(all, rated{src, id, float64(min(x.Hours.count(), 8)) / (1 + age) / share})
		}
	}
	slices.SortFunc(all, func(a, b rated) int {
		return cmp.Or(cmp.Compare(a.worth, b.worth), cmp.Compare(b.id.Index, a.id.Index), cmp.Compare(a.id.File, b.id.File))
	})
	for _, r := range all[:len(all)/4] {
		delete(r.src.Extents, r.id)
		s.extents--
	}
}
