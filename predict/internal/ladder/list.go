package ladder

import (
	"sort"
	"time"

	"github.com/prefetchfs/prefetchfs/monitor"
)

// listedSize is the memory that a segment takes beside its path, with its share of the indexes.
const listedSize = 128

// List is Segments that are named one by one.
type List struct {
	First int64 // the number of the first

	segments []Segment
	byFile   map[monitor.FileID]places
	memory   int
}

// places are the neighbouring segments that share a file.
type places struct{ first, end int32 }

// Append adds the next segment.
func (l *List) Append(s Segment) {
	place := int32(len(l.segments))
	l.segments = append(l.segments, s)
	l.memory += listedSize + len(s.Path)
	if s.Path == "" {
		return
	}
	if l.byFile == nil {
		l.byFile = map[monitor.FileID]places{}
	}
	id := monitor.FileAt(s.Path, 0).ID
	if p, seen := l.byFile[id]; !seen {
		l.byFile[id] = places{place, place + 1}
	} else if p.end == place {
		l.byFile[id] = places{p.first, place + 1}
	}
}

// Len returns the number of segments.
func (l *List) Len() int { return len(l.segments) }

// Numbers implements Segments.
func (l *List) Numbers(time.Time) (first, end int64) { return l.First, l.First + int64(l.Len()) }

// At implements Segments.
func (l *List) At(number int64) Segment { return l.segments[number-l.First] }

func (l *List) find(file monitor.File, offset int64) (int64, bool) {
	p := l.byFile[file.ID]
	in := l.segments[p.first:p.end]
	i := sort.Search(len(in), func(i int) bool { return in[i].Range.End > offset })
	return l.First + int64(p.first) + int64(i), i < len(in)
}

func (l *List) keys() []key {
	keys := make([]key, 0, len(l.byFile))
	for id := range l.byFile {
		keys = append(keys, key(id))
	}
	return keys
}

func (l *List) size() int { return l.memory }
