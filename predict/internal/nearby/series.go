package nearby

import (
	"path"
	"strings"
	"time"

	"github.com/prefetchfs/prefetchfs/monitor"
	"github.com/prefetchfs/prefetchfs/predict"
	"github.com/prefetchfs/prefetchfs/predict/internal/recent"
)

const (
	// longFile is the size from which reading one file to its end is evidence
	// enough that the next will follow: a track, an episode, a shard.
	longFile = 1 << 20
	// endingTime leaves time for the next file's fetch, and its lookup still fresh.
	endingTime = 10 * time.Second
	// leadTime is how far ahead a slow reader's files are fetched.
	leadTime = 20 * time.Second
)

// The kinds of a series' guesses.
const (
	seriesRun = iota
	seriesEnding
	seriesListing
	seriesSidecar
)

// Series follows numbered files in natural order: episodes, tracks, frames and
// shards. Each reader is known by the file that it is expected to open next, so
// any number can share a series.
type Series struct {
	expected recent.Map[monitor.FileID, *reader]
	reading  recent.Map[monitor.FileID, *reader]
	counters recent.Map[template, counter]
	folders  recent.Map[string, *folder]
	wishes   recent.Map[string, monitor.File] // the film that waits for each directory's listing
	visits   visits
}

// NewSeries returns a predictor that has seen no series.
func NewSeries() *Series {
	return &Series{
		expected: recent.New[monitor.FileID, *reader](4096),
		reading:  recent.New[monitor.FileID, *reader](4096),
		counters: recent.New[template, counter](1024),
		folders:  recent.New[string, *folder](2 * maxEntries),
		wishes:   recent.New[string, monitor.File](64),
		visits:   newVisits(),
	}
}

// A reader is one pass through a series.
type reader struct {
	streak   int   // files opened in order after the first
	step     int64 // between their numbers, or 0 for natural order
	offered  int   // files ahead
	withData bool
	endings  int // how many of the present file's two endings it has passed
	appetite appetite
	pace     pace
}

// A counter is the last number opened in a series, and the step that led to it.
type counter struct{ number, step int64 }

// Observe implements predict.Predictor.
func (s *Series) Observe(e *monitor.Event, w predict.World) {
	if !worthGuessing(w) {
		return
	}
	ended := s.visits.observe(e, w)
	switch e.Op {
	case monitor.Open:
		s.opened(e, w)
	case monitor.Read:
		s.read(e, w)
	case monitor.Close:
		if r, ok := s.reading.Get(e.File.ID); ok && ended != nil {
			r.appetite.add(ended, e.File.Size)
		}
	case monitor.List, monitor.Listed:
		s.folders.Remove(e.File.Path)
		if film, ok := s.wishes.Get(e.File.Path); ok {
			s.wishes.Remove(e.File.Path)
			s.offerSidecars(film, 0, w)
		}
	default:
	}
}

func (s *Series) opened(e *monitor.Event, w predict.World) {
	if e.File.Size == 0 {
		return // being created
	}
	if isMedia(e.File) {
		s.offerSidecars(e.File, 0, w)
	}
	name, ok := parseNumbered(e.File.Path)
	if !ok {
		return
	}
	r := s.readerOf(e, name)
	if r == nil {
		return
	}
	r.pace.tick(e.Time)
	s.reading.Put(e.File.ID, r, 1)
	if next := s.after(e.File.Path, r.step, 1, w); next.Path != "" {
		s.expected.Put(next.ID, r, 1)
	}
	s.offerRun(e.File, r, w)
}

// readerOf returns nil when a file is only opened again.
func (s *Series) readerOf(e *monitor.Event, name numbered) *reader {
	last, seen := s.counters.Get(name.template)
	step := name.number - last.number
	if seen && step == 0 {
		if _, ok := s.reading.Get(e.File.ID); ok {
			return nil
		}
	}
	s.counters.Put(name.template, counter{name.number, step}, 1)
	if r, ok := s.expected.Get(e.File.ID); ok {
		s.expected.Remove(e.File.ID)
		r.streak, r.offered, r.endings = r.streak+1, max(r.offered-1, 0), 0
		return r
	}
	if seen && step == last.step && step != 0 {
		return &reader{streak: 1, step: step}
	}
	return new(reader)
}

// offerRun keeps several files ahead of a reader that goes through them quickly.
func (s *Series) offerRun(file monitor.File, r *reader, w predict.World) {
	h := w.Horizon()
	bytes := min(r.appetite.bytes(), h.StreamBytes)
	if file.Size > h.StreamBytes && bytes == h.StreamBytes {
		return // its ending will tell when the next is due
	}
	if bytes > 0 && !r.withData {
		r.withData, r.offered = true, 0
	}
	depth := min(growth*r.streak, mostAhead, h.Steps, int(2*h.StreamBytes/max(min(bytes, file.Size), 1)),
		int(leadTime/max(r.pace.gap, 1)))
	for ; r.offered < depth; r.offered++ {
		next := s.after(file.Path, r.step, r.offered+1, w)
		if next.Path == "" || !offerFile(w, predict.Prediction{
			File: next, Range: monitor.Span(0, bytes), In: r.pace.gap * time.Duration(r.offered+1),
			Confidence: float64(r.streak) / (float64(r.streak) + 0.5 + float64(r.offered)/growth),
			Class:      classOf(seriesRun, r.streak, r.offered),
		}) {
			return
		}
	}
}

// read readies the next file when a long one is nine tenths read, for viewers
// who skip the credits, and again just before its end.
func (s *Series) read(e *monitor.Event, w predict.World) {
	size, stream := e.File.Size, w.Activity().Stream
	if size < longFile || size == monitor.UnknownSize || stream == nil || stream.Pattern != monitor.Sequential ||
		e.Range.End < size/2 || stream.Bytes < min(size/4, 16*longFile) {
		return
	}
	r, ok := s.reading.Get(e.File.ID)
	if !ok {
		return
	}
	left := time.Duration(float64(e.Time.Sub(stream.Began)) * float64(size-e.Range.End) / float64(stream.Bytes))
	endings := 0
	if e.Range.End >= size/10*9 || size-e.Range.End < w.Horizon().StreamBytes/2 {
		if endings = 1; left < endingTime {
			endings = 2
		}
	}
	if s.folder(path.Dir(e.File.Path), w) == nil && r.endings == 0 {
		s.wish(e.File, w)
	}
	if endings > r.endings {
		r.endings = endings
		s.offerNext(e.File, r, left, w)
	}
}

func (s *Series) offerNext(file monitor.File, r *reader, left time.Duration, w predict.World) {
	next := s.after(file.Path, r.step, 1, w)
	if next.Path == "" {
		return
	}
	s.expected.Put(next.ID, r, 1)
	p := predict.Prediction{
		File: next, Range: monitor.Span(0, headBytes(w.Horizon())), In: left + time.Second,
		Confidence: 1 - 0.5/float64(r.streak+1), Class: classOf(seriesEnding, r.streak, 0),
	}
	p.Reads = startUpWaits(p.Range)
	if isMedia(file) {
		p.In += endingTime // a countdown, or a hand on the remote control
	}
	if offerFile(w, p) && isMedia(file) {
		s.offerSidecars(next, p.In, w)
	}
}

// headBytes lasts a reader until its stream is under way: some seconds of a film, or a few round trips at full speed.
func headBytes(h predict.Horizon) int64 {
	return min(max(4<<20, int64(3*h.Latency.Seconds()*h.Bandwidth)), h.StreamBytes)
}

// after returns the file so many places on, or one without a path. The listing
// decides if it is at hand, since titles differ and seasons end; otherwise, and
// for a file newer than the listing, the name is counted up.
func (s *Series) after(file string, step int64, places int, w predict.World) monitor.File {
	if f := s.folder(path.Dir(file), w); f != nil && step == 0 {
		if index := f.find(path.Base(file)); index >= 0 {
			return f.successor(index, places)
		}
	}
	if step == 0 {
		step = 1
	}
	name, _ := parseNumbered(file)
	return monitor.FileAt(name.plus(step*int64(places)), monitor.UnknownSize)
}

// successor passes over sidecars and whatever else is not of the series.
func (f *folder) successor(index int32, places int) monitor.File {
	name := f.entries[index].Name
	rest := f.in(natural)[f.rank(natural, index)+1:]
	for _, i := range rest[:min(len(rest), mostLooked)] {
		if entry := f.entries[i]; entry.Regular && sameSeries(name, entry.Name) {
			if places--; places == 0 {
				return f.file(i)
			}
		}
	}
	return monitor.File{}
}

// sameSeries reports whether two names agree in their extension and up to their first number.
func sameSeries(a, b string) bool {
	at := strings.IndexAny(a, digits)
	return extension(a) == extension(b) && at >= 0 && len(b) > at && isDigit(b[at]) && strings.EqualFold(a[:at], b[:at])
}

func (s *Series) folder(dir string, w predict.World) *folder {
	f, ok := s.folders.Get(dir)
	if !ok {
		if f = loadFolder(w, dir); f != nil {
			s.folders.Put(dir, f, f.weight())
		}
	}
	return f
}

// wish asks once for the listing of the directory that file is in.
func (s *Series) wish(file monitor.File, w predict.World) {
	dir := path.Dir(file.Path)
	if waiting, _ := s.wishes.Get(dir); waiting.ID != file.ID {
		s.wishes.Put(dir, file, 1)
		offerListing(w, dir, 0.5, classOf(seriesListing, 0, 0))
	}
}
