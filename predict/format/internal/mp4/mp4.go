// Package mp4 indexes MP4 and QuickTime files (ISO/IEC 14496-12) from whatever
// part of them is in memory.
package mp4

import (
	"errors"
	"slices"

	"github.com/prefetchfs/prefetchfs/monitor"
	"github.com/prefetchfs/prefetchfs/predict/format/internal/film"
)

const (
	// stepWork is so many boxes, or batches of table entries.
	stepWork = 48
	maxBoxes = 1 << 14
	// longestTail is the most after the media that is taken for the index unseen: about a day's.
	longestTail = 64 << 20
)

var errNoMovie = errors.New("there is no movie box")

// Sniff reports whether head is the start of a film, and not of a picture or a lone fragment.
func Sniff(head []byte) bool {
	if len(head) < 12 {
		return false
	}
	if string(head[4:8]) == "ftyp" {
		return !slices.Contains([]string{"heic", "heix", "mif1", "avif", "crx ", "jp2 ", "jxl "}, string(head[8:12]))
	}
	return slices.Contains([]string{"moov", "mdat", "wide", "pnot"}, string(head[4:8]))
}

// Parser implements film.Parser.
type Parser struct {
	next  func(film.Source, *film.Index) error // one piece of work, or nil at the end
	boxes int

	offset     int64   // of the next box
	ends       []int64 // of the open boxes
	movie      monitor.Range
	fragmented bool
	tracks     []track

	samples   samples
	fragments fragments
}

// track is where a track's tables lie.
type track struct {
	id, timescale               int64
	times, runs, sizes, offsets monitor.Range
	offsetWidth                 int
}

// NewParser returns a parser at the start of a file.
func NewParser() *Parser {
	p := new(Parser)
	p.next = p.findMovie
	return p
}

// Size implements film.Parser.
func (p *Parser) Size() int { return p.samples.track.Size() + p.fragments.track.Size() }

// Step implements film.Parser.
func (p *Parser) Step(source film.Source, index *film.Index) error {
	for range stepWork {
		if p.next == nil {
			return nil
		}
		if err := p.next(source, index); err != nil {
			return err
		}
	}
	return film.ErrPaused
}

// box reads the box at the parser's offset, which must end by end.
func (p *Parser) box(source film.Source, end int64) (box, error) {
	b, err := readBox(source, monitor.Range{Start: p.offset, End: end})
	if err != nil {
		return b, err
	}
	if p.boxes++; b.End > end || p.boxes > maxBoxes {
		return b, errMalformed
	}
	return b, nil
}

func (p *Parser) findMovie(source film.Source, _ *film.Index) error {
	if p.offset == source.Size() {
		return errNoMovie
	}
	b, err := p.box(source, source.Size())
	if err != nil {
		return err
	}
	p.offset = b.End
	if tail := (monitor.Range{Start: b.End, End: source.Size()}); b.kind == "mdat" && tail.Len() <= min(longestTail, b.Len()) {
		source.Table(tail)
	} else if b.kind == "moov" {
		source.Table(b.Range)
		p.movie, p.offset, p.ends, p.next = b.Range, b.Start, []int64{b.End}, p.readMovie
	}
	return nil
}

func (p *Parser) readMovie(source film.Source, _ *film.Index) error {
	end := p.ends[len(p.ends)-1]
	if end-p.offset < 8 { // QuickTime may close a list with four zeros
		if p.offset, p.ends = end, p.ends[:len(p.ends)-1]; len(p.ends) == 0 {
			p.leaveMovie()
		}
		return nil
	}
	b, err := p.box(source, end)
	if err != nil {
		return err
	}
	if path := [...]string{"trak", "mdia", "minf", "stbl"}; len(p.ends) <= len(path) && b.kind == path[len(p.ends)-1] {
		return p.enter(b)
	}
	if len(p.ends) > 1 {
		err = p.tracks[len(p.tracks)-1].note(source, b)
	}
	if err == nil {
		p.offset, p.fragmented = b.End, p.fragmented || b.kind == "mvex"
	}
	return err
}

func (p *Parser) enter(b box) error {
	if b.kind == "trak" {
		if len(p.tracks) == film.MaxTracks {
			p.offset = b.End
			return nil
		}
		p.tracks = append(p.tracks, track{})
	}
	p.offset, p.ends = b.Start, append(p.ends, b.End)
	return nil
}

func (p *Parser) leaveMovie() {
	if p.next = p.startTrack; p.fragmented {
		p.next = p.findSegmentIndex
	}
}

func (t *track) note(source film.Source, b box) error {
	switch b.kind {
	case "tkhd":
		return readAfterDates(source, b, &t.id)
	case "mdhd":
		return readAfterDates(source, b, &t.timescale)
	case "stts":
		t.times = b.Range
	case "stsc":
		t.runs = b.Range
	case "stsz":
		t.sizes = b.Range
	case "stco":
		t.offsets, t.offsetWidth = b.Range, 4
	case "co64":
		t.offsets, t.offsetWidth = b.Range, 8
	}
	return nil
}

// readAfterDates reads the field that follows a header's times of creation and change.
func readAfterDates(source film.Source, b box, into *int64) error {
	f, err := readFields(source, b.Range)
	if err == nil {
		*into = f.at(4 + 2*f.width())
	}
	return err
}
