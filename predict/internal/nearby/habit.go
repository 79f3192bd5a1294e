package nearby

import (
	"time"

	"github.com/prefetchfs/prefetchfs/monitor"
	"github.com/prefetchfs/prefetchfs/predict"
	"github.com/prefetchfs/prefetchfs/predict/internal/recent"
)

const (
	// The model holds the start-up of a few dozen large applications, in about 4 MiB.
	habitFiles    = 1 << 14
	habitContexts = 2 * habitFiles
	// habitPause is the longest gap that still links two opens: a film and its sequel.
	habitPause = 3 * time.Hour
	// fade is what a count keeps each time that its context leads elsewhere or again.
	fade = 0.8
)

// Habit learns which file a program opens after which, whatever their names:
// an application's start-up, a playlist, a build. It is a Markov chain over
// opens, of order 2 with back-off, followed the further the longer it has been right.
type Habit struct {
	files    recent.Map[monitor.FileID, *knownFile]
	contexts recent.Map[context, *successors]
	trails   recent.Map[program, *trail]
	visits   visits
	outbox   predict.Outbox[taughtStep]
}

// NewHabit returns a predictor that has learned nothing.
func NewHabit() *Habit {
	return &Habit{
		files:    recent.New[monitor.FileID, *knownFile](habitFiles * usualPath),
		contexts: recent.New[context, *successors](habitContexts),
		trails:   recent.New[program, *trail](128),
		visits:   newVisits(),
	}
}

// usualPath is the length that a path is counted as at least, so that long ones cannot swell the model.
const usualPath = 128

type knownFile struct {
	path    string
	opening monitor.Range // what was read first at its last visit
	gap     time.Duration // from the open before it
}

// A context is the last two files opened. With before left zero, it is of order 1.
type context struct{ before, last monitor.FileID }

func (c context) then(next monitor.FileID) context { return context{c.last, next} }

// successors are the two files that have most often followed a context, best first.
type successors [2]successor

type successor struct {
	file  monitor.FileID
	count float32
}

func (s *successors) add(file monitor.FileID, count float32) {
	if s[0].file == file {
		s[0].count += count
		return
	}
	if s[1].file == file {
		s[1].count += count
	} else {
		s[1] = successor{file, count}
	}
	if s[1].count >= s[0].count {
		s[0], s[1] = s[1], s[0]
	}
}

// A trail is where one program is in the chain.
type trail struct {
	context
	at      time.Time
	matched int                       // opens in a row that were foreseen, less a share for each that was not
	offered map[monitor.FileID]uint32 // the step at which each file ahead was offered
	steps   uint32
}

// Observe implements predict.Predictor.
func (h *Habit) Observe(e *monitor.Event, w predict.World) {
	if !worthGuessing(w) {
		return
	}
	if ended := h.visits.observe(e, w); ended != nil && ended.bytes > 0 {
		if file, ok := h.files.Get(e.File.ID); ok {
			file.opening = ended.opening()
			h.outbox.Add(taughtStep{Opening: file.opening}, file.path)
		}
	}
	if e.Op != monitor.Open || e.File.Size == 0 {
		return
	}
	t, ok := h.trails.Get(programOf(e))
	if !ok || e.Time.Sub(t.at) > habitPause {
		t = &trail{at: e.Time, offered: map[monitor.FileID]uint32{}}
		h.trails.Put(programOf(e), t, 1)
	}
	if t.last != e.File.ID {
		h.learn(t, e)
		h.follow(t, w)
	}
}

func (h *Habit) learn(t *trail, e *monitor.Event) {
	if next, _ := h.next(t.context); next == e.File.ID {
		t.matched++
	} else {
		t.matched /= 2
	}
	gap := max(e.Time.Sub(t.at), 0)
	h.link(t.context, e.File, gap, 1)
	h.outbox.Add(taughtStep{Before: t.before, Last: t.last, Gap: gap}, e.File.Path)
	t.context, t.at = t.then(e.File.ID), e.Time
	if t.steps++; len(t.offered) > 4*mostAhead {
		clear(t.offered)
	}
	delete(t.offered, e.File.ID)
}

// link counts that a file was opened after a context. The weight is below 1 for an open long ago.
func (h *Habit) link(c context, file monitor.File, gap time.Duration, weight float64) {
	h.remember(file.ID, file.Path).gap = gap
	if c.last != 0 {
		h.count(context{last: c.last}, file.ID, float32(weight))
	}
	if c.before != 0 {
		h.count(c, file.ID, float32(weight))
	}
}

func (h *Habit) remember(id monitor.FileID, path string) *knownFile {
	file, ok := h.files.Get(id)
	if !ok {
		file = &knownFile{path: path}
		h.files.Put(id, file, max(len(path), usualPath))
	}
	return file
}

func (h *Habit) count(c context, next monitor.FileID, weight float32) {
	s, keep := h.successorsOf(c), 1-(1-fade)*weight
	s[0].count *= keep
	s[1].count *= keep
	s.add(next, weight)
}

func (h *Habit) successorsOf(c context) *successors {
	s, ok := h.contexts.Get(c)
	if !ok {
		s = new(successors)
		h.contexts.Put(c, s, 1)
	}
	return s
}

// next returns the likeliest successor, or 0, and its share of the counts.
func (h *Habit) next(c context) (monitor.FileID, float64) {
	s, ok := h.contexts.Get(c)
	if !ok {
		if s, ok = h.contexts.Get(context{last: c.last}); !ok {
			return 0, 0
		}
	}
	return s[0].file, float64(s[0].count / (s[0].count + s[1].count))
}

func (h *Habit) follow(t *trail, w predict.World) {
	horizon := w.Horizon()
	depth := min(growth*(t.matched+1), mostAhead/2, horizon.Steps)
	c, chance, in, bytes := t.context, 1-0.5/float64(t.matched+1), time.Duration(0), 2*horizon.StreamBytes
	for step := 0; step < depth && bytes > 0 && in < leadTime; step++ {
		id, share := h.next(c)
		file, ok := h.files.Get(id)
		if !ok {
			return
		}
		c, chance, in = c.then(id), chance*share*0.99, in+file.gap
		opening := file.opening.Intersect(monitor.Span(file.opening.Start, horizon.StreamBytes))
		bytes -= opening.Len()
		if at, offered := t.offered[id]; offered && t.steps-at <= mostAhead {
			continue
		}
		if !offerFile(w, predict.Prediction{
			File: monitor.FileAt(file.path, monitor.UnknownSize), Range: opening, In: in,
			Confidence: chance, Class: classOf(0, t.matched, step),
		}) {
			return
		}
		t.offered[id] = t.steps
	}
}
