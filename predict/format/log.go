package format

import (
	"bytes"
	"path"
	"time"

	"github.com/prefetchfs/prefetchfs/monitor"
	"github.com/prefetchfs/prefetchfs/predict"
	"github.com/prefetchfs/prefetchfs/predict/format/internal/rotation"
)

const (
	// logEnd holds a few hundred lines: what a pager, head or tail begins with.
	logEnd = 64 << 10
	// logRun is what a second read in one direction is answered with, unless a stream may have less.
	logRun = 1 << 20
	// listingTries is how often a log that has been read through waits for its directory's listing,
	// each time twice as long.
	listingTries = 10
)

// The gate's classes for logs. Each is followed by one for reading backwards.
const (
	logRunClass     = 0
	logListingClass = 2
	logNextClass    = 4 // plus 2 for the older file, plus 4 if the reader has come that way
)

// Log is the format of text logs and their rotated files, compressed or not.
type Log struct {
	last monitor.FileID // the log that was last read through
}

// Traits implements Format. A reader of the tail never asks for the head.
func (*Log) Traits() Traits { return Traits{Type: monitor.Log, PageSize: monitor.PageSize} }

// Hint implements Format.
func (*Log) Hint(file monitor.File) []monitor.Range {
	switch name := path.Base(file.Path); {
	case !rotation.IsLog(name):
		return nil
	case rotation.IsCompressed(name):
		return []monitor.Range{headOf(file, logEnd)}
	}
	return []monitor.Range{headOf(file, logEnd), tailOf(file, logEnd)}
}

// Recognise implements Format. It takes lines that start with a time, or any text under a log's name.
func (l *Log) Recognise(file monitor.File, sample []byte) Reader {
	name := path.Base(file.Path)
	named := rotation.IsLog(name)
	if named && rotation.IsCompressed(name) || isText(sample) && (named || hasTimes(sample)) {
		return &logReader{format: l}
	}
	return nil
}

func isText(sample []byte) bool {
	for _, b := range sample {
		if b < '\a' || b > '\r' && b < '\x1b' {
			return false
		}
	}
	return true
}

// hasTimes reports whether two lines have a time of day near their start.
func hasTimes(sample []byte) bool {
	const reach = 96 + len("hh:mm:ss")
	timed := 0
	for line := range bytes.Lines(sample) {
		if hasTime(line[:min(len(line), reach)]) {
			timed++
		}
	}
	return timed >= 2 && !bytes.Contains(sample, []byte("-->")) // subtitles have times too
}

// hasTime looks for hh:mm:ss. Every text file comes here, and a regexp would add over half to the cost of prediction.
func hasTime(text []byte) bool {
	for {
		at := bytes.IndexByte(text, ':')
		if at < 0 || at+6 > len(text) {
			return false
		}
		if at >= 2 && text[at+3] == ':' && twoDigits(text[at-2:]) && twoDigits(text[at+1:]) && twoDigits(text[at+4:]) {
			return true
		}
		text = text[at+1:]
	}
}

func twoDigits(text []byte) bool { return text[0]-'0' <= 9 && text[1]-'0' <= 9 }

// logReader expects a log to be read through in the direction in which it is
// begun, and then its neighbour in the rotation.
type logReader struct {
	format *Log
	logPass
}

// logPass is what has happened since the file was last opened.
type logPass struct {
	ran      bool
	listed   bool // the listing has been asked for
	tries    int  // left, once the end is near
	ending   bool
	backward bool
	previous monitor.FileID
}

func (*logReader) Size() int { return 64 }

// Revise implements Reviser: a log grows.
func (*logReader) Revise(*File, monitor.Range) bool { return true }

func (r *logReader) Observe(f *File) error {
	switch a := f.World.Activity(); {
	case f.Event.Op == monitor.Open:
		r.logPass = logPass{}
	case f.Event.Op == monitor.Timer:
		r.offerNeighbours(f)
	case a != nil && a.Stream != nil && f.Event.Op != monitor.Close:
		r.follow(f, a.Stream)
	}
	return nil
}

func (r *logReader) follow(f *File, s *monitor.Stream) {
	backward, window := s.Pattern == monitor.Backward, f.World.Horizon().StreamBytes
	rest, from := monitor.Range{Start: s.Run.End, End: f.Size}, s.Run.End-s.Bytes
	if backward {
		rest, from = monitor.Range{End: s.Run.Start}, f.Size-s.Run.Start-s.Bytes
	}
	// What head, tail and a look at the file's kind read is no pass through it.
	if s.Pattern == monitor.Strided || from > logEnd && s.Bytes < logRun || s.Bytes < min(logEnd*3/4, f.Size) {
		return
	}
	if !r.ran {
		r.ran = true
		offerLogRun(f, s, rest, min(logRun, window))
	}
	if !r.ending && rest.Len() <= min(2*window, 16*s.Bytes) {
		r.ending, r.backward, r.tries = true, backward, listingTries
		r.previous, r.format.last = r.format.last, f.ID
		r.offerNeighbours(f)
	}
}

// offerLogRun spares a stream the round trips in which it would earn its lead.
func offerLogRun(f *File, s *monitor.Stream, rest monitor.Range, length int64) {
	backward := s.Pattern == monitor.Backward
	run := rest.Intersect(monitor.Span(rest.Start, length))
	if backward {
		run = rest.Intersect(monitor.Span(rest.End-length, length))
	}
	f.Offer(predict.Prediction{Range: run, Confidence: 0.8, Reads: waitsIn(run), Class: logRunClass + bit(backward)})
}

func (r *logReader) offerNeighbours(f *File) {
	if r.tries == 0 {
		return
	}
	dir, h := path.Dir(f.Path), f.World.Horizon()
	if entries, ok := f.World.Listing(dir); ok {
		r.tries = 0
		older, newer := rotation.Neighbours(path.Base(f.Path), entries)
		r.offerEither(f, fileIn(dir, older), fileIn(dir, newer))
		return
	}
	listing := predict.Prediction{File: monitor.FileAt(dir, 0), Want: predict.Listing, Confidence: 0.5, Class: logListingClass}
	if !r.listed {
		r.listed = true
		listing.Reads = 4
		f.World.Offer(listing)
	}
	if r.tries--; r.tries > 0 {
		f.World.WakeAt(f.File, f.Event.Time.Add(max(h.Latency, time.Millisecond)<<(listingTries-r.tries)))
	}
}

func fileIn(dir string, entry predict.Entry) monitor.File {
	if entry.Name == "" {
		return monitor.File{}
	}
	return monitor.FileAt(path.Join(dir, entry.Name), entry.Size)
}

// offerEither goes on the way that the reader came. From its first file, a
// script may go either way: in order of time, or in order of name.
func (r *logReader) offerEither(f *File, older, newer monitor.File) {
	fromOlder, fromNewer := older.Path != "" && older.ID == r.previous, newer.Path != "" && newer.ID == r.previous
	if !fromOlder {
		r.offerNext(f, older, 2, fromNewer)
	}
	if !fromNewer && (fromOlder || !r.backward) {
		r.offerNext(f, newer, 0, fromOlder)
	}
}

func (r *logReader) offerNext(f *File, next monitor.File, class uint16, onward bool) {
	if next.Path == "" {
		return
	}
	p := predict.Prediction{File: next, In: time.Second, Confidence: 0.5, Class: logNextClass + class + 4*bit(onward) + bit(r.backward)}
	length := min(logRun, f.World.Horizon().StreamBytes)
	if onward {
		p.Confidence, length = 0.9, f.World.Horizon().StreamBytes
	}
	switch {
	case !r.backward || rotation.IsCompressed(next.Path):
		p.Range = headOf(next, length)
	case next.Size != monitor.UnknownSize:
		p.Range = tailOf(next, length)
	default:
		p.Want = predict.Descriptor
	}
	p.Reads = 2 + waitsIn(p.Range)
	f.World.Offer(p)
}
