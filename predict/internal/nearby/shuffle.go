package nearby

import (
	"path"
	"time"

	"github.com/prefetchfs/prefetchfs/monitor"
	"github.com/prefetchfs/prefetchfs/predict"
	"github.com/prefetchfs/prefetchfs/predict/internal/recent"
)

const (
	// spreePause tells a training job from a music player, which also shuffles.
	spreePause = 2 * time.Second
	// minSurprises keeps the first few files of a walk or a series from counting.
	minSurprises = 12
	mostShuffled = 24_000 // files, which the tree must be able to remember
	offersAtOnce = 64
	// opensAtOnce is about how many guesses the link carries side by side.
	opensAtOnce = 32
)

// Shuffle follows a program that reads small files whole and in no order, as a
// training job reads its samples. It cannot say which comes next, so it offers
// all the rest of the folder and its subfolders, once the waits so far have cost
// a fifth of that.
type Shuffle struct {
	sprees recent.Map[program, *spree]
	visits visits
}

// NewShuffle returns a predictor that has seen nothing.
func NewShuffle() *Shuffle {
	return &Shuffle{sprees: recent.New[program, *spree](16), visits: newVisits()}
}

// A spree is one program's run of whole files, in or one level below a folder.
type spree struct {
	top       string
	read      map[monitor.FileID]bool
	surprises int   // files that it waited for, and that no guess had named
	surveyAt  int   // the number of surprises at which to look at the folder next
	largest   int64 // of those files
	pace      pace
	rest      []monitor.File // still to be offered
}

// Observe implements predict.Predictor.
func (k *Shuffle) Observe(e *monitor.Event, w predict.World) {
	if !worthGuessing(w) {
		return
	}
	v := k.visits.observe(e, w)
	if v == nil || v.bytes < max(e.File.Size, 1) || e.File.Size > w.Horizon().StreamBytes {
		return
	}
	s := k.spreeOf(e)
	if s.add(e, v); s.surprises >= s.surveyAt {
		s.survey(w)
	}
	s.offer(w)
}

func (k *Shuffle) spreeOf(e *monitor.Event) *spree {
	dir := path.Dir(e.File.Path)
	s, ok := k.sprees.Get(programOf(e))
	if !ok || e.Time.Sub(s.pace.last) > spreePause || len(s.read) >= mostShuffled || !s.takeIn(dir) {
		s = &spree{top: dir, read: map[monitor.FileID]bool{}, surveyAt: minSurprises}
		k.sprees.Put(programOf(e), s, 1)
	}
	return s
}

// takeIn reports whether dir belongs to the spree, which it may widen to its siblings.
func (s *spree) takeIn(dir string) bool {
	if dir != s.top && path.Dir(dir) == path.Dir(s.top) {
		s.top = path.Dir(dir)
	}
	return dir == s.top || path.Dir(dir) == s.top
}

func (s *spree) add(e *monitor.Event, v *visit) {
	if v.surprised && !s.read[e.File.ID] {
		s.surprises++
		s.largest = max(s.largest, e.File.Size)
	}
	s.read[e.File.ID] = true
	s.pace.tick(e.Time)
}

// survey finds the rest of the files, if they fit and are worth fetching.
func (s *spree) survey(w predict.World) {
	s.surveyAt += s.surveyAt / 4
	if len(s.rest) > 0 || 2*s.surprises < len(s.read) {
		return
	}
	files, bytes := s.unread(w)
	h := w.Horizon()
	openAndRead := 2 * h.Latency.Seconds()
	cost := float64(bytes)/h.Bandwidth + float64(len(files))*openAndRead/opensAtOnce
	if bytes <= h.PoolBytes/2 && float64(s.surprises)*openAndRead >= cost/5 {
		s.rest = files
	}
}

// unread returns the files that are like those read so far, or none if there are too many.
func (s *spree) unread(w predict.World) (files []monitor.File, bytes int64) {
	for dirs, looked := []string{s.top}, 0; len(dirs) > 0; dirs = dirs[1:] {
		entries, listed := w.Listing(dirs[0])
		if !listed {
			offerListing(w, dirs[0], 0.5, classOf(0, s.surprises, 0))
		}
		if looked += len(entries) + 1; looked > mostShuffled {
			return nil, 0
		}
		for _, entry := range entries {
			file := monitor.FileAt(path.Join(dirs[0], entry.Name), entry.Size)
			if entry.Dir && dirs[0] == s.top {
				dirs = append(dirs, file.Path)
			} else if size := s.sizeOf(file); entry.Regular && !s.read[file.ID] && size <= 4*s.largest {
				files, bytes = append(files, file), bytes+size
			}
		}
	}
	return files, bytes
}

func (s *spree) sizeOf(file monitor.File) int64 {
	if file.Size == monitor.UnknownSize {
		return s.largest
	}
	return file.Size
}

func (s *spree) offer(w predict.World) {
	for range min(offersAtOnce, len(s.rest)) {
		file := s.rest[0]
		if !s.read[file.ID] && !w.Offer(predict.Prediction{
			File: file, Range: monitor.Span(0, s.sizeOf(file)), In: s.pace.gap * time.Duration(len(s.rest)+len(s.read)),
			Confidence: 0.7, Reads: 2, Class: classOf(0, s.surprises, 0),
		}) {
			s.rest = nil
			return
		}
		s.rest = s.rest[1:]
	}
}
