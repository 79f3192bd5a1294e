package ladder

import (
	"container/list"
	"slices"
	"strings"

	"github.com/prefetchfs/prefetchfs/monitor"
)

const (
	// maxMemory holds 24 three-hour playlists of two-second segments, or thousands of short ones.
	maxMemory = 24 << 20
	// renditionSize covers a rendition's own fields, and what a predictor keeps beside it.
	renditionSize = 1 << 10
	// maxSharers bounds the renditions that a file is tried against.
	maxSharers = 64
)

// key leads from a file to the renditions that may have it.
type key uint64

// Library holds the ladders that were used last, and finds a file's place in
// them. The zero value is empty. It is not safe for concurrent use.
type Library struct {
	titles    map[monitor.FileID]*Title
	byKey     map[key][]rung
	masters   map[monitor.FileID]rung // by the playlist that they name
	templates int
	byUse     list.List // of *Title, the latest first
	memory    int
}

// Title is a ladder in a library.
type Title struct {
	Ladder
	Manifest monitor.FileID

	place *list.Element
}

type rung struct {
	title *Title
	index int
}

// Position is the place of a segment.
type Position struct {
	Title  *Title
	Rung   int // an index into the title's renditions
	Number int64
}

// Rendition returns the rendition that the position lies in.
func (p Position) Rendition() *Rendition { return p.Title.Renditions[p.Rung] }

// Add files a ladder under its manifest, in the place of an earlier version.
func (l *Library) Add(manifest monitor.FileID, ladder Ladder) *Title {
	if l.titles == nil {
		l.titles, l.byKey, l.masters = map[monitor.FileID]*Title{}, map[key][]rung{}, map[monitor.FileID]rung{}
	}
	l.Remove(manifest)
	t := &Title{Ladder: ladder, Manifest: manifest}
	l.titles[manifest], t.place = t, l.byUse.PushFront(t)
	for i, r := range t.Renditions {
		l.link(rung{t, i}, r)
	}
	for l.memory > maxMemory {
		l.Remove(l.byUse.Back().Value.(*Title).Manifest)
	}
	return t
}

// Remove forgets what a manifest said.
func (l *Library) Remove(manifest monitor.FileID) {
	t := l.titles[manifest]
	if t == nil {
		return
	}
	delete(l.titles, manifest)
	l.byUse.Remove(t.place)
	for i, r := range t.Renditions {
		l.unlink(rung{t, i}, r)
	}
}

func (l *Library) link(at rung, r *Rendition) {
	if l.count(r, 1); r.Segments == nil {
		l.masters[monitor.FileAt(r.Playlist, 0).ID] = at
		return
	}
	for _, k := range r.Segments.keys() {
		if sharers := l.byKey[k]; len(sharers) < maxSharers {
			l.byKey[k] = append(sharers, at)
		}
	}
}

func (l *Library) unlink(at rung, r *Rendition) {
	if l.count(r, -1); r.Segments == nil {
		if id := monitor.FileAt(r.Playlist, 0).ID; l.masters[id] == at {
			delete(l.masters, id)
		}
		return
	}
	for _, k := range r.Segments.keys() {
		if rest := slices.DeleteFunc(l.byKey[k], func(other rung) bool { return other == at }); len(rest) > 0 {
			l.byKey[k] = rest
		} else {
			delete(l.byKey, k)
		}
	}
}

func (l *Library) count(r *Rendition, sign int) {
	l.memory += sign * (renditionSize + len(r.Playlist) + len(r.Init.Path) + len(r.Group))
	if r.Segments != nil {
		l.memory += sign * r.Segments.size()
	}
	if _, ok := r.Segments.(*Template); ok {
		l.templates += sign
	}
}

// Title returns what a manifest said, or nil.
func (l *Library) Title(manifest monitor.FileID) *Title { return l.titles[manifest] }

// Locate returns the position of the segment that holds a byte of a file, or else of the file's next.
func (l *Library) Locate(file monitor.File, offset int64) (Position, bool) {
	at, ok := l.search(key(file.ID), file, offset)
	for end := len(file.Path); !ok && l.templates > 0; {
		if end = strings.LastIndexAny(file.Path[:end], digits) + 1; end == 0 {
			break
		}
		prefix := strings.TrimRight(file.Path[:end], digits)
		at, ok = l.search(around(prefix, file.Path[end:]), file, offset)
		end = len(prefix)
	}
	return at, ok
}

func (l *Library) search(k key, file monitor.File, offset int64) (Position, bool) {
	for _, r := range slices.Backward(l.byKey[k]) {
		if number, ok := r.title.Renditions[r.index].Segments.find(file, offset); ok {
			l.byUse.MoveToFront(r.title.place)
			return Position{r.title, r.index, number}, true
		}
	}
	return Position{}, false
}

// Rungs returns the renditions that a player at a position may switch between,
// and the place of its own among them. They come from the master playlist if
// there is one, and have no Segments where their own playlist has not been read.
func (l *Library) Rungs(at Position) (rungs []Rendition, own int) {
	home := rung{at.Title, at.Rung}
	if master, ok := l.masters[at.Title.Manifest]; ok {
		home = master
		l.byUse.MoveToFront(master.title.place)
	}
	for i, r := range home.title.Renditions {
		if i == home.index {
			own = len(rungs)
		}
		if r.Group == home.title.Renditions[home.index].Group {
			rungs = append(rungs, l.complete(*r))
		}
	}
	return rungs, own
}

func (l *Library) complete(r Rendition) Rendition {
	if t := l.titles[monitor.FileAt(r.Playlist, 0).ID]; r.Segments == nil && t != nil && len(t.Renditions) == 1 {
		r.Init, r.Segments, r.Live = t.Renditions[0].Init, t.Renditions[0].Segments, t.Renditions[0].Live
	}
	return r
}
