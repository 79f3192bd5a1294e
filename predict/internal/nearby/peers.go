package nearby

import (
	"cmp"
	"maps"
	"math"
	"slices"
	"time"

	"github.com/prefetchfs/prefetchfs/monitor"
	"github.com/prefetchfs/prefetchfs/predict"
)

const (
	maxPeers    = 256
	historySize = 32
	// suggestions is how many of the best candidates are put before the gate.
	suggestions = 2
	// choosingTime is how long someone takes to pick the next title. A program
	// that goes on at once, and for long, is walking and has no taste.
	choosingTime = 20 * time.Second
	walkingPace  = 20 * time.Millisecond
	walkingFiles = 16
)

// The kinds of evidence for a suggestion.
const (
	byPeers = iota
	byLikeTitle
	byLikeName
)

// Peers is collaborative filtering: when a client closes a file, clients with
// similar histories, on this host or in the fleet, suggest what they went on to.
// A title that no one has read is judged by its folder, its name and its kind.
type Peers struct {
	peers  []*peer // the least recently active first
	visits visits
	untold []news
}

// NewPeers returns a predictor that knows no client.
func NewPeers() *Peers { return &Peers{visits: newVisits()} }

type peerID struct {
	host uint64 // 0 is this one
	program
}

type peer struct {
	id      peerID
	history []title // oldest first, each file once
	pace    pace
	hurried int // files in a row at a walking pace
}

// A title is a file, with the part of it that was read first.
type title struct {
	monitor.File
	opening monitor.Range
}

func (p *peer) index(id monitor.FileID) int {
	return slices.IndexFunc(p.history, func(t title) bool { return t.ID == id })
}

func (p *peer) add(t title) {
	if at := p.index(t.ID); at >= 0 {
		p.history = slices.Delete(p.history, at, at+1)
	} else if len(p.history) == historySize {
		p.history = slices.Delete(p.history, 0, 1)
	}
	p.history = append(p.history, t)
}

// Observe implements predict.Predictor.
func (ps *Peers) Observe(e *monitor.Event, w predict.World) {
	ended := ps.visits.observe(e, w)
	if ended == nil || e.File.Size == 0 || !worthGuessing(w) || w.Activity() != nil && w.Activity().Type == monitor.Segment {
		return
	}
	client := ps.peer(peerID{program: programOf(e)})
	if client.pace.tick(e.Time); client.pace.gap >= walkingPace {
		client.hurried = 0
	} else if client.hurried++; client.hurried > walkingFiles {
		return
	}
	read := title{e.File, ended.opening()}
	if ended.bytes == 0 {
		read.opening = monitor.Span(0, e.File.Size) // the kernel had it, so there is no telling
	}
	client.add(read)
	ps.tell(client.id.program, read)
	if !ps.suggestByPeers(client, w) && isTitle(e.File) {
		ps.suggestByContent(client, read, w)
	}
}

func (ps *Peers) peer(id peerID) *peer {
	found := &peer{id: id}
	if at := slices.IndexFunc(ps.peers, func(p *peer) bool { return p.id == id }); at >= 0 {
		found = ps.peers[at]
		ps.peers = slices.Delete(ps.peers, at, at+1)
	} else if len(ps.peers) == maxPeers {
		ps.peers = slices.Delete(ps.peers, 0, 1)
	}
	ps.peers = append(ps.peers, found)
	return found
}

type candidate struct {
	title
	score  float64
	voters int
}

// suggestByPeers lets each peer vote, by its similarity, for what it read after
// the latest file that the two share. It reports whether there was any vote.
func (ps *Peers) suggestByPeers(client *peer, w predict.World) bool {
	own := make(map[monitor.FileID]int, len(client.history))
	for age, t := range slices.Backward(client.history) {
		own[t.ID] = age
	}
	candidates, votes := map[monitor.FileID]candidate{}, 0.0
	for _, other := range ps.peers {
		similarity, from := other.compare(own)
		if other == client || similarity == 0 {
			continue
		}
		votes += similarity
		for _, t := range other.history[from:] {
			if _, seen := own[t.ID]; !seen && similarity > 0.01 {
				candidates[t.ID] = candidate{t, candidates[t.ID].score + similarity, candidates[t.ID].voters + 1}
				similarity /= 3
			}
		}
	}
	ranked := slices.SortedFunc(maps.Values(candidates), func(a, b candidate) int {
		return cmp.Or(cmp.Compare(b.score, a.score), cmp.Compare(a.ID, b.ID))
	})
	for place, c := range ranked[:min(len(ranked), suggestions)] {
		suggest(w, c.title, c.score/(votes+0.25), classOf(byPeers, c.voters, place))
	}
	return len(ranked) > 0
}

// compare returns the cosine similarity to a history, given as the place of
// each file, and the place in its own after the shared file that is latest there.
func (p *peer) compare(theirs map[monitor.FileID]int) (similarity float64, after int) {
	shared, latest := 0, -1
	for i, t := range p.history {
		if place, ok := theirs[t.ID]; ok {
			if shared++; place > latest {
				latest, after = place, i+1
			}
		}
	}
	return float64(shared) / math.Sqrt(float64(max(len(p.history)*len(theirs), 1))), after
}

func suggest(w predict.World, t title, confidence float64, class uint16) {
	opening := t.opening.Intersect(monitor.Span(t.opening.Start, headBytes(w.Horizon())))
	offerFile(w, predict.Prediction{
		File: monitor.FileAt(t.Path, monitor.UnknownSize), Range: opening, In: choosingTime,
		Confidence: confidence, Reads: startUpWaits(opening), Class: class,
	})
}
