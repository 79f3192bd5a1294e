package format

import (
	"math/bits"
	"time"

	"github.com/prefetchfs/prefetchfs/monitor"
	"github.com/prefetchfs/prefetchfs/predict"
	"github.com/prefetchfs/prefetchfs/predict/internal/ladder"
	"github.com/prefetchfs/prefetchfs/predict/internal/recent"
)

const (
	// segmentTrips is the round trips of a lookup, an open and a read, twice over.
	segmentTrips = 6
	maxAhead     = 64
	// firstGuess is how much is asked for of a segment before any has shown its size.
	firstGuess = 2 << 20
	// liveStart is how far from the end a player joins a live playlist (RFC 8216, 6.3.3).
	liveStart = 3
	// maxOpenings bounds the renditions whose first files are fetched with a manifest.
	maxOpenings = 16
)

// The gate's classes. Those of coming segments follow them.
const (
	manifestClass = iota
	variantClass
	initClass
	openedClass                   // plus 1 for a quiet viewer
	startClass  = openedClass + 2 // plus 1 if live, plus 2 if one of several
	comingClass = 1 << 8
)

// Streaming predicts for HLS or DASH: it reads manifests as they pass, and
// fetches the segments ahead of each viewer.
type Streaming struct {
	manifests *Predictor
	library   ladder.Library
	audiences audiences
	switches  switches
	wanted    [64]monitor.FileID // manifests that a program has opened lately
}

func newStreaming(d dialect) *Streaming {
	s := &Streaming{audiences: audiences{recent.New[audienceKey, *audience](maxAudiences)}}
	s.manifests = New(manifests{d, s})
	return s
}

// MarshalBinary returns what has been learned of how players switch. Ladders are read again.
func (s *Streaming) MarshalBinary() ([]byte, error) { return s.switches.model.MarshalBinary() }

// UnmarshalBinary implements encoding.BinaryUnmarshaler.
func (s *Streaming) UnmarshalBinary(data []byte) error { return s.switches.model.UnmarshalBinary(data) }

// Observe implements predict.Predictor.
func (s *Streaming) Observe(e *monitor.Event, w predict.World) {
	if e.Op == monitor.Open {
		*s.wantedSlot(e.File.ID) = e.File.ID
	}
	s.manifests.Observe(e, w)
	// Opens count too, since the kernel's cache hides the reads of a popular segment.
	if e.Op == monitor.Open || e.Op == monitor.Read || e.Op == monitor.Arrived && e.Range.Start == 0 {
		if at, ok := s.library.Locate(e.File, max(e.Range.End-1, 0)); ok {
			s.segmentEvent(at, e, w)
		}
	}
}

func (s *Streaming) wantedSlot(id monitor.FileID) *monitor.FileID {
	return &s.wanted[int(id%monitor.FileID(len(s.wanted)))]
}

// parsed takes a new version of a manifest, which may name what a live title's viewers wait for.
func (s *Streaming) parsed(l ladder.Ladder, e *monitor.Event, w predict.World) {
	old := s.library.Title(e.File.ID)
	title := s.library.Add(e.File.ID, l)
	watched := false
	for rung, r := range title.Renditions {
		a := s.audiences.find(e.File.ID, rung)
		if a == nil || r.Segments == nil {
			continue
		}
		if old != nil && rung < len(old.Renditions) {
			a.renumber(&s.library, old.Renditions[rung], e.Time)
		}
		for i := range a.viewers {
			if v := &a.viewers[i]; r.Live && v.present(e.Time) {
				watched = true
				s.runAhead(r, a, v, e, w)
			}
		}
	}
	if !watched {
		s.offerOpenings(title, e, w)
	}
}

// opened observes a new viewer of a manifest, and reports whether its ladder is still known.
func (s *Streaming) opened(e *monitor.Event, w predict.World) bool {
	title := s.library.Title(e.File.ID)
	if title != nil {
		s.offerOpenings(title, e, w)
	}
	return title != nil
}

// offerOpenings offers what a player that has just read a manifest begins with.
func (s *Streaming) offerOpenings(title *ladder.Title, e *monitor.Event, w predict.World) {
	wanted := *s.wantedSlot(e.File.ID) == e.File.ID
	groups := map[string]bool{}
	for _, r := range title.Renditions[:min(len(title.Renditions), maxOpenings)] {
		switch {
		case r.Segments != nil:
			offerSegment(w, r.Init, firstGuess/8, predict.Prediction{Confidence: 0.7, Class: initClass})
			if wanted && !groups[r.Group] {
				offerStart(r, len(title.Renditions) > 1, e.Time, w)
			}
			groups[r.Group] = true
		case wanted: // or playlists that name each other would be fetched without end
			playlist := ladder.Segment{Path: r.Playlist, Range: ladder.Whole}
			offerSegment(w, playlist, manifestPage, predict.Prediction{Confidence: 0.7, Class: variantClass})
		}
	}
}

func offerStart(r *ladder.Rendition, oneOfSeveral bool, now time.Time, w predict.World) {
	first, end := r.Segments.Numbers(now)
	if r.Live {
		first = max(first, end-liveStart)
	}
	if first < end {
		class := startClass + bit(r.Live) + 2*bit(oneOfSeveral)
		offerSegment(w, r.Segments.At(first), firstGuess, predict.Prediction{Confidence: 0.6, Class: class})
	}
}

func (s *Streaming) segmentEvent(at ladder.Position, e *monitor.Event, w predict.World) {
	r := at.Rendition()
	segment := r.Segments.At(at.Number)
	if e.Op != monitor.Read || e.Range.Start == 0 {
		w.Recognise(e.File.ID, monitor.Segment)
	}
	// A file of many segments shows its viewer's place by reads, and any other by being opened.
	whole := segment.Range == ladder.Whole
	if e.Op == monitor.Arrived || e.Op == monitor.Open && !whole {
		return
	}
	a := s.audiences.of(at.Title.Manifest, at.Rung)
	if e.Op == monitor.Read && a.reading(at.Number, whole) {
		return
	}
	v := a.arrive(at.Number, e.Time)
	v.read = e.Op == monitor.Read
	stays := s.switches.observe(&s.library, at, segment.Range.Intersect(monitor.Span(0, e.File.Size)).Len(), e, w)
	segment.Range = segment.Range.Intersect(monitor.Range{Start: e.Range.End, End: e.File.Size})
	if !v.foresaw(at.Number) || whole && e.File.Size > a.guess() {
		own := predict.Prediction{Confidence: 0.8, Class: openedClass + bit(v.quiet)}
		offerSegment(w, segment, 0, own)
	}
	if a.measure(segment.Range.Len()); stays {
		s.runAhead(r, a, v, e, w)
	}
}

// runAhead offers the segments that a viewer will reach before they could be fetched, and one more.
func (s *Streaming) runAhead(r *ladder.Rendition, a *audience, v *viewer, e *monitor.Event, w predict.World) {
	h := w.Horizon()
	fetch := segmentTrips*h.Latency + time.Duration(2*float64(a.size)/h.Bandwidth*float64(time.Second))
	ahead := min(2+int64(fetch/max(v.pace, 1)), 1+2*int64(v.streak), max(h.PoolBytes/8/max(a.size, 1), 1), maxAhead)
	first, end := r.Segments.Numbers(e.Time)
	for v.frontier = max(v.frontier, v.number+1, first); v.frontier < min(v.number+1+ahead, end); v.frontier++ {
		segment, step := r.Segments.At(v.frontier), int(v.frontier-v.number)
		p := predict.Prediction{
			In: v.pace * time.Duration(step), Step: step, Confidence: float64(v.streak+2) / float64(v.streak+2+step),
			Class: comingClass | (magnitude(step-1)<<3|magnitude(v.streak))<<2 | bit(v.quiet)<<1 | bit(v.pace > fetch),
		}
		if v.streak == 0 {
			p.In = min(segment.Duration, fetch)
		}
		if !offerSegment(w, segment, a.guess(), p) {
			return
		}
	}
}

// offerSegment completes p. A whole file's size is not known, so it is asked for up to guess.
func offerSegment(w predict.World, segment ladder.Segment, guess int64, p predict.Prediction) bool {
	if segment.Path == "" {
		return true
	}
	p.File, p.Range = monitor.FileAt(segment.Path, monitor.UnknownSize), segment.Range
	if p.Range == ladder.Whole {
		p.Range.End = guess
	}
	p.Range.End = p.Range.Start + min(p.Range.Len(), w.Horizon().PoolBytes/8)
	p.Reads = waitsIn(p.Range)
	if !w.Offer(p) {
		return false
	}
	if segment.Range == ladder.Whole && p.In > 0 && p.In < time.Second {
		// Its lookup and open can go ahead of the data of those before it.
		w.Offer(predict.Prediction{File: p.File, Want: predict.Descriptor, Confidence: p.Confidence, Class: p.Class})
	}
	return true
}

func bit(set bool) uint16 {
	if set {
		return 1
	}
	return 0
}

// magnitude returns the number of bits in n, as three bits.
func magnitude(n int) uint16 { return uint16(min(bits.Len(uint(n)), 7)) }
