package nearby

import (
	"path"
	"slices"
	"strings"
	"time"

	"github.com/prefetchfs/prefetchfs/monitor"
	"github.com/prefetchfs/prefetchfs/predict"
	"github.com/prefetchfs/prefetchfs/predict/internal/recent"
)

const (
	// walkPause is the silence after which a program's next step begins a new walk.
	walkPause = 30 * time.Second
	// A walker may pass over a few files, or run a few ahead on other threads.
	slack = 3
	// longestSkip is how many entries of other kinds a filter may pass over.
	longestSkip = 64
	// slowLookups in one directory cost more than listing it, which answers them all.
	slowLookups = 3
)

// The kinds of a walk's guesses.
const (
	walkHere = iota
	walkOnward
	walkListing
	walkLookups
)

// Walk follows programs that go through a tree, such as tar, rsync and grep -r.
// It learns each one's order, which extensions it opens and how much of a file
// it reads, and keeps that much ready ahead of it. A program that only lists
// gets only listings, which bring the attributes with them.
type Walk struct {
	walkers recent.Map[program, *walker]
	places  recent.Map[placeKey, *place]
	lookups recent.Map[string, int]
	visits  visits
}

// NewWalk returns a predictor that has seen no walk.
func NewWalk() *Walk {
	return &Walk{
		walkers: recent.New[program, *walker](64),
		places:  recent.New[placeKey, *place](3 * maxEntries),
		lookups: recent.New[string, int](512),
		visits:  newVisits(),
	}
}

// A walker is one program's walk.
type walker struct {
	top      string // the walk is not expected to leave this directory
	dir      string // where it is
	descents int    // directories that it has listed below top
	streak   int    // files that it has opened in order
	steps    uint32
	fits     [orders]float64
	kinds    map[string]*tally // by extension
	appetite appetite
	pace     pace
}

type tally struct{ opened, passed float64 }

// A place is a directory as one walker has gone through it.
type place struct {
	*folder
	marks  []mark
	last   int32 // the entry last opened or entered, or -1
	opened int32 // the file last opened, or -1
}

type placeKey struct {
	walker *walker
	dir    string
}

type mark struct {
	offeredAt uint32 // the walker's step, or 0
	withData  bool
	visited   bool // a file opened, or a directory that a file was opened in
	listed    bool
}

// Observe implements predict.Predictor.
func (k *Walk) Observe(e *monitor.Event, w predict.World) {
	if !worthGuessing(w) {
		return
	}
	ended := k.visits.observe(e, w)
	switch e.Op {
	case monitor.Stat:
		k.lookedUp(e, w)
	case monitor.List:
		k.lookAhead(k.listed(e, w), w)
	case monitor.Open:
		k.lookAhead(k.opened(e, w), w)
	case monitor.Close:
		if wk, ok := k.walkers.Get(programOf(e)); ok && ended != nil {
			wk.appetite.add(ended, e.File.Size)
			k.lookAhead(wk, w)
		}
	case monitor.Listed:
		k.resume(e, w)
	default:
	}
}

func (k *Walk) lookedUp(e *monitor.Event, w predict.World) {
	if !e.Waited {
		return
	}
	dir := path.Dir(e.File.Path)
	count, _ := k.lookups.Get(dir)
	k.lookups.Put(strings.Clone(dir), (count+1)%(16*slowLookups), 1)
	if count+1 == slowLookups {
		offerListing(w, dir, 0.5, classOf(walkLookups, 0, 0))
	}
}

// resume goes on with the walks that were waiting for a listing.
func (k *Walk) resume(e *monitor.Event, w predict.World) {
	for _, wk := range k.walkers.All {
		if within(e.File.Path, wk.top) && e.Time.Sub(wk.pace.last) < walkPause {
			k.lookAhead(wk, w)
		}
	}
}

// walkerIn returns the program's walk, or a new one if it has left off.
func (k *Walk) walkerIn(e *monitor.Event, dir string) *walker {
	wk, ok := k.walkers.Get(programOf(e))
	if !ok || e.Time.Sub(wk.pace.last) > walkPause {
		wk = &walker{top: dir, kinds: map[string]*tally{}}
		k.walkers.Put(programOf(e), wk, 1)
	}
	wk.steps++
	wk.pace.tick(e.Time)
	return wk
}

func (k *Walk) listed(e *monitor.Event, w predict.World) *walker {
	dir := e.File.Path
	wk := k.walkerIn(e, dir)
	switch {
	case dir == wk.top || !within(dir, wk.top):
		wk = &walker{top: dir, steps: 1, kinds: wk.kinds, appetite: wk.appetite, pace: wk.pace}
		k.walkers.Put(programOf(e), wk, 1)
	default:
		if m := k.enter(wk, dir, w); m != nil && !m.listed {
			m.listed = true
			wk.descents++
		}
	}
	wk.dir = dir
	return wk
}

// enter moves the walker's position in dir's parent to dir, and returns dir's mark there.
func (k *Walk) enter(wk *walker, dir string, w predict.World) *mark {
	parent := k.place(wk, path.Dir(dir), w)
	if parent == nil {
		return nil
	}
	index := parent.find(path.Base(dir))
	if index < 0 {
		return nil
	}
	parent.last = index
	return &parent.marks[index]
}

func (k *Walk) opened(e *monitor.Event, w predict.World) *walker {
	dir := path.Dir(e.File.Path)
	wk := k.walkerIn(e, dir)
	here, index := k.place(wk, dir, w), int32(-1)
	if here != nil {
		index = here.find(path.Base(e.File.Path))
	}
	if index < 0 {
		return nil // perhaps one of the program's own files
	}
	if index != here.opened {
		wk.learn(here, index)
	}
	wk.moveTo(dir)
	here.last, here.opened, here.marks[index].visited = index, index, true
	for ; dir != wk.top; dir = path.Dir(dir) {
		if m := k.enter(wk, dir, w); m != nil {
			m.visited = true
		}
	}
	return wk
}

// moveTo widens the walk to take in dir if the walker has kept to its order, as
// it does when another program lists for it.
func (wk *walker) moveTo(dir string) {
	for !within(dir, wk.top) {
		if wk.top = path.Dir(wk.top); wk.streak < slack {
			wk.top, wk.descents = dir, 0
		}
	}
	wk.dir = dir
}

func (k *Walk) place(wk *walker, dir string, w predict.World) *place {
	if p, ok := k.places.Get(placeKey{wk, dir}); ok {
		return p
	}
	f := loadFolder(w, dir)
	if f == nil {
		return nil
	}
	p := &place{folder: f, marks: make([]mark, len(f.entries)), last: -1, opened: -1}
	k.places.Put(placeKey{wk, dir}, p, f.weight())
	return p
}

// learn scores each order by how well it explains the step to index.
func (wk *walker) learn(p *place, index int32) {
	for o := range orders {
		wk.fits[o] = 0.8*wk.fits[o] + p.fit(o, index)
	}
	best := wk.order()
	if p.fit(best, index) == 0 {
		wk.streak /= 4
		return
	}
	wk.streak++
	wk.tally(p.entries[index].Name).add(1, 0)
	for _, passed := range p.between(best, index) {
		if p.entries[passed].Regular && !p.marks[passed].visited {
			wk.tally(p.entries[passed].Name).add(0, 1)
		}
	}
}

func (wk *walker) order() order { return order(slices.Index(wk.fits[:], slices.Max(wk.fits[:]))) }

// between returns the entries from the file last opened to index, if that is a short way on.
func (p *place) between(o order, index int32) []int32 {
	from, to := p.rank(o, p.opened)+1, p.rank(o, index)
	if to < from || to-from > longestSkip {
		return nil
	}
	return p.in(o)[from:to]
}

// fit is 1 if index is the next file of its kind in an order, and falls to 0 as it is further off.
func (p *place) fit(o order, index int32) float64 {
	distance := p.rank(o, index) - p.rank(o, p.opened)
	if distance < -slack || distance > longestSkip {
		return 0
	}
	skipped := max(-distance, 0)
	for _, i := range p.between(o, index) {
		if p.entries[i].Regular && !p.marks[i].visited && extension(p.entries[i].Name) == extension(p.entries[index].Name) {
			skipped++
		}
	}
	return max(1-float64(skipped)/(slack+1), 0)
}

func (wk *walker) tally(name string) *tally {
	const mostKinds = 64
	kind := extension(name)
	if wk.kinds[kind] == nil && len(wk.kinds) >= mostKinds {
		kind = ""
	}
	if wk.kinds[kind] == nil {
		wk.kinds[kind] = new(tally)
	}
	return wk.kinds[kind]
}

func (t *tally) add(opened, passed float64) {
	t.opened, t.passed = 0.95*t.opened+opened, 0.95*t.passed+passed
}

// wants returns the chance that the walker opens a file of this name when it comes to it.
func (wk *walker) wants(name string) float64 {
	t := wk.tally(name)
	return (t.opened + 0.5) / (t.opened + t.passed + 0.75)
}

func within(dir, top string) bool {
	return top == "." || strings.HasPrefix(dir, top) && (len(dir) == len(top) || dir[len(top)] == '/')
}
