package format

import (
	"time"

	"github.com/prefetchfs/prefetchfs/monitor"
	"github.com/prefetchfs/prefetchfs/predict"
	"github.com/prefetchfs/prefetchfs/predict/format/internal/film"
)

// hops follows a demuxer that reads the head of each fragment as it opens a film.
type hops struct {
	fragment int   // the last whose head was read
	reached  int64 // how far into it
	streak   int
	offered  int // the first fragment that has not been
}

// follow reports whether the event is a part of such a pass.
func (h *hops) follow(f *File, index *film.Index) bool {
	if !index.Fragmented || len(index.Tracks) == 0 {
		return false
	}
	read, fragments := f.Event.Range, index.Tracks[0].Slices
	i := index.Tracks[0].After(read.End) - 1
	if i < 0 {
		return false
	}
	reached := read.End - fragments[i].Start
	if i == h.fragment {
		h.reached = max(h.reached, reached)
		if reached > max(2*filmEnd, fragments[i].Len()/2) {
			h.streak = 0
		}
		return h.streak > 0
	}
	hopped := i == h.fragment+1 && read.Start <= fragments[i].Start && h.reached < fragments[h.fragment].Len()/2
	length := min(max(h.reached, reached), 2*filmEnd)
	if h.fragment, h.reached = i, reached; !hopped {
		h.streak, h.offered = 0, 0
		return false
	}
	h.streak++
	h.offer(f, fragments, length)
	return true
}

func (h *hops) offer(f *File, fragments []film.Slice, length int64) {
	end := min(h.fragment+1+min(8*(h.streak-1), f.World.Horizon().Steps), len(fragments))
	for h.offered = max(h.offered, h.fragment+1); h.offered < end; h.offered++ {
		step := h.offered - h.fragment
		if !f.Offer(predict.Prediction{
			Range: monitor.Span(fragments[h.offered].Start, length), In: time.Duration(step) * time.Millisecond,
			Confidence: 0.9, Step: step, Class: hopClass + magnitude(step),
		}) {
			return
		}
	}
}
