package predict

import (
	"time"

	"github.com/prefetchfs/prefetchfs/monitor"
)

const (
	// MaxOrder is the longest context that the Markov model keeps.
	MaxOrder = 4

	// longStream is the length from which a stream's reads are not recorded. The
	// stream predictors have them, and one film would fill the whole history.
	longStream = 32
	trailSlots = 1024
)

// Markov predicts that reads which followed one another in a file will do so
// again. Its states are the offsets at which reads start. It finds the longest
// known context of the latest reads, backing off to shorter ones, and follows
// what came after it for as many steps as the gate will take.
type Markov struct {
	history  history
	trails   [trailSlots]trail
	accuracy [MaxOrder]float64
	sharing  sharing
}

// trail is where one file's reader is.
type trail struct {
	file   monitor.FileID
	recent [MaxOrder]int64 // offsets plus one, newest first
	last   position        // of the latest read
	at     time.Time
	pace   time.Duration

	expected position // the next read, if the past repeats
	matched  int      // reads in a row that it has
	frontier position // the last read of the chain that has been admitted
	lead     int      // steps from the reader to frontier
}

// NewMarkov returns a model that has learned nothing.
func NewMarkov() *Markov { return &Markov{history: newHistory()} }

// Accuracy returns the share of recent reads that each order would have named
// one step ahead.
func (m *Markov) Accuracy() [MaxOrder]float64 { return m.accuracy }

// Observe implements Predictor.
func (m *Markov) Observe(e *monitor.Event, w World) {
	s := streamOf(e, w)
	if s == nil || s.Reads > longStream {
		return
	}
	h, t := w.Horizon(), m.trailOf(e.File.ID)
	if h.OrderPinned {
		m.history.keep(h.MarkovOrder)
	} else {
		m.history.keep(MaxOrder)
	}
	t.keepPace(e.Time)
	m.learn(t, e.Range)
	m.sharing.note(t.file, e.Range, s)
	found, order := m.history.lookup(t.file, &t.recent, h.MarkovOrder)
	m.align(t, e.Range.Start, found, order)
	m.follow(t, e, w, h.Steps, found.votes)
}

func (m *Markov) trailOf(file monitor.FileID) *trail {
	t := &m.trails[file%trailSlots]
	if t.file != file {
		*t = trail{file: file}
	}
	return t
}

func (t *trail) keepPace(now time.Time) {
	if !t.at.IsZero() {
		t.pace += (min(now.Sub(t.at), time.Second) - t.pace) / 8
	}
	t.at = now
}

func (m *Markov) learn(t *trail, r monitor.Range) {
	var right [MaxOrder]bool
	t.last, right = m.history.record(t.file, r, t.last, &t.recent)
	copy(t.recent[1:], t.recent[:])
	t.recent[0] = r.Start + 1
	for i := range right {
		m.accuracy[i] *= 1 - 1.0/2048
		if right[i] {
			m.accuracy[i] += 1.0 / 2048
		}
	}
}

// align moves the trail along the chain that it follows if the read is on it,
// and otherwise starts again from the context that was found. A chain that has
// matched for longer than any context outranks them.
func (m *Markov) align(t *trail, offset int64, found context, order int) {
	if r := m.history.at(t.expected); r != nil && r.offset == offset && (t.matched >= MaxOrder || m.agree(found.successor, r.next)) {
		t.expected, t.matched, t.lead = r.next, t.matched+1, max(t.lead-1, 0)
		return
	}
	t.expected, t.matched, t.lead = found.successor, order, 0
}

// agree reports whether two places in the history hold the same read.
func (m *Markov) agree(a, b position) bool {
	first, second := m.history.at(a), m.history.at(b)
	return first != nil && second != nil && first.offset == second.offset
}

func (m *Markov) follow(t *trail, e *monitor.Event, w World, steps int, votes uint8) {
	next := t.expected
	if r := m.history.at(t.frontier); t.lead > 0 && r != nil {
		next = r.next
	}
	for steps = min(steps, 32*t.matched); t.lead < steps; t.lead++ {
		r := m.history.at(next)
		if r == nil || !w.Offer(t.guess(e, r, votes)) {
			return
		}
		t.frontier, next = next, r.next
	}
}

func (t *trail) guess(e *monitor.Event, r *request, votes uint8) Prediction {
	step := t.lead + 1
	evidence := float64(t.matched + int(votes))
	return Prediction{
		File: e.File, Range: monitor.Span(r.offset, int64(r.length)), Step: step,
		In:         t.pace * time.Duration(step),
		Confidence: evidence / (evidence + 0.5 + float64(step)/32),
		Class:      class(votes).flag(e.Waited).magnitude(3, t.matched-1).magnitude(4, step-1).id(),
	}
}
