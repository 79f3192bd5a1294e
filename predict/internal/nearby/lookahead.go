package nearby

import (
	"path"
	"time"

	"github.com/prefetchfs/prefetchfs/monitor"
	"github.com/prefetchfs/prefetchfs/predict"
)

const (
	// A walk is followed for growth times its length so far, up to what hides
	// an open and a read behind the fastest walker.
	growth     = 4
	mostAhead  = 128
	mostLooked = 2048 // entries for each event
	// unlistedFiles is how many files a directory is taken to hold until it is listed.
	unlistedFiles = 4
)

// A lookahead is one pass, depth first, over what lies before a walker.
type lookahead struct {
	*Walk
	*walker
	world predict.World
	order order

	depth, ahead int
	bytes        int64 // that may still be offered
	looked       int
}

func (k *Walk) lookAhead(wk *walker, w predict.World) {
	if wk == nil || wk.streak+wk.descents == 0 {
		return
	}
	h := w.Horizon()
	l := lookahead{
		Walk: k, walker: wk, world: w, order: wk.order(),
		depth: min(growth*(wk.streak+wk.descents), mostAhead, h.Steps), bytes: 2 * h.StreamBytes,
	}
	for dir := wk.dir; ; dir = path.Dir(dir) {
		if p := k.place(wk, dir, w); p != nil && !l.leave(p) || dir == wk.top || dir == "." {
			return
		}
	}
}

// leave looks at what remains of a directory. That includes the subdirectories
// passed over, since some walkers take all the files first. It reports whether to go on.
func (l *lookahead) leave(p *place) bool {
	entries := p.in(l.order)
	at := p.rank(l.order, p.last) + 1
	if !l.over(p, entries[at:]) {
		return false
	}
	for _, i := range entries[max(at-mostLooked/4, 0):at] {
		if p.entries[i].Dir && !l.subdirectory(p, i) {
			return false
		}
	}
	return true
}

func (l *lookahead) over(p *place, entries []int32) bool {
	for _, i := range entries {
		if l.looked++; l.looked > mostLooked || l.ahead >= l.depth || l.bytes <= 0 {
			return false
		}
		if p.entries[i].Dir && !l.subdirectory(p, i) || p.entries[i].Regular && l.streak > 0 && !l.file(p, i) {
			return false
		}
	}
	return true
}

// passedOver reports whether the walker should long since have come to an entry that was offered.
func (l *lookahead) passedOver(m *mark) bool {
	return m.offeredAt != 0 && l.steps-m.offeredAt > 2*mostAhead
}

func (l *lookahead) subdirectory(p *place, i int32) bool {
	m := &p.marks[i]
	if m.visited || m.listed && l.streak == 0 || l.descents == 0 && l.dir == l.top {
		return true
	}
	dir := path.Join(p.path, p.entries[i].Name)
	// A listing in memory may have expired, so it is offered either way.
	if m.offeredAt == 0 && !m.listed {
		if !offerListing(l.world, dir, l.confidence(), classOf(walkListing, l.streak+l.descents, l.ahead)) {
			return false
		}
		m.offeredAt = l.steps
	}
	below := l.place(l.walker, dir, l.world)
	if l.streak == 0 && !l.passedOver(m) {
		l.ahead++
	} else if below == nil && !l.passedOver(m) {
		l.ahead += unlistedFiles
	}
	return l.ahead < l.depth && (below == nil || l.over(below, below.in(l.order)))
}

func (l *lookahead) file(p *place, i int32) bool {
	m, entry := &p.marks[i], p.entries[i]
	if m.visited || l.passedOver(m) {
		return true
	}
	bytes := min(l.appetite.bytes(), entry.Size, l.world.Horizon().StreamBytes)
	if m.offeredAt == 0 || !m.withData && bytes > 0 {
		chance := l.wants(entry.Name)
		if chance < 0.35 {
			return true
		}
		if !offerFile(l.world, l.guess(p, i, bytes, chance)) {
			return false
		}
		m.offeredAt, m.withData = l.steps, bytes > 0
	}
	l.ahead++
	l.bytes -= bytes
	return true
}

func (l *lookahead) guess(p *place, i int32, bytes int64, chance float64) predict.Prediction {
	kind := walkHere
	if p.path != l.dir {
		kind = walkOnward
	}
	return predict.Prediction{
		File: p.file(i), Range: monitor.Span(0, bytes), In: l.pace.gap * time.Duration(l.ahead+1),
		Confidence: chance * l.confidence(), Class: classOf(kind, l.streak, l.ahead),
	}
}

// confidence is the chance that the walk gets as far as the lookahead has.
func (l *lookahead) confidence() float64 {
	length := float64(l.streak + l.descents)
	return length / (length + 0.5 + float64(l.ahead)/growth)
}
