// Package matroska indexes Matroska and WebM files (RFC 9559) from whatever part
// of them is in memory.
package matroska

import (
	"bytes"
	"slices"

	"github.com/prefetchfs/prefetchfs/monitor"
	"github.com/prefetchfs/prefetchfs/predict/format/internal/film"
)

// Element IDs.
const (
	idSegment            = 0x18538067
	idSeekHead           = 0x114d9b74
	idSeek               = 0x4dbb
	idSeekID             = 0x53ab
	idSeekPosition       = 0x53ac
	idInfo               = 0x1549a966
	idTimestampScale     = 0x2ad7b1
	idCluster            = 0x1f43b675
	idAttachments        = 0x1941a469
	idVoid               = 0xec
	idCues               = 0x1c53bb6b
	idCuePoint           = 0xbb
	idCueTime            = 0xb3
	idCueTrackPositions  = 0xb7
	idCueClusterPosition = 0xf1
)

const (
	// stepWork is so many elements, or windows of cues.
	stepWork    = 8
	window      = 16 << 10
	maxElements = 256
	// longestTail is the most after the clusters that is taken for cues and tags unseen.
	longestTail = 4 << 20
)

// Sniff reports whether head is the start of a Matroska or WebM file.
func Sniff(head []byte) bool {
	return bytes.HasPrefix(head, []byte("\x1a\x45\xdf\xa3")) && (bytes.Contains(head, []byte("matroska")) || bytes.Contains(head, []byte("webm")))
}

// Parser implements film.Parser.
type Parser struct {
	next func(film.Source, *film.Index) error // one piece of work, or nil at the end

	segment  monitor.Range
	places   []int64 // of the elements that are known of
	visited  int     // among places
	clusters monitor.Range
	scale    float64 // ticks a second
	cues     monitor.Range
	track    film.Track
	buffer   [window]byte
}

// NewParser returns a parser at the start of a file.
func NewParser() *Parser {
	p := &Parser{scale: 1000}
	p.next = p.findSegment
	return p
}

// Size implements film.Parser.
func (p *Parser) Size() int { return p.track.Size() }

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

func (p *Parser) findSegment(source film.Source, _ *film.Index) error {
	e, err := readElement(source, 0)
	if err == nil {
		e, err = readElement(source, e.End)
	}
	if err != nil {
		return err
	} else if e.id != idSegment {
		return errMalformed
	}
	p.segment = e.Intersect(monitor.Range{End: source.Size()})
	p.clusters.End, p.next = p.segment.End, p.visit
	p.expect(p.segment.Start)
	return nil
}

// expect notes the place of an element. Each is visited once, so that seek heads may form a cycle.
func (p *Parser) expect(offset int64) {
	if offset >= p.segment.Start && offset < p.segment.End && len(p.places) < maxElements && !slices.Contains(p.places, offset) {
		p.places = append(p.places, offset)
	}
}

// visit reads the elements before the first cluster, and those that a seek head names.
func (p *Parser) visit(source film.Source, _ *film.Index) error {
	if p.visited == len(p.places) {
		p.next = p.readCues
		return nil
	}
	slices.Sort(p.places[p.visited:]) // the nearest is the likeliest to have come
	offset := p.places[p.visited]
	e, err := readElement(source, offset)
	if err != nil {
		return err
	}
	if e.id == idCluster {
		if p.clusters.Start == 0 {
			p.clusters.Start = offset
		}
	} else if err := p.read(source, e, offset); err != nil {
		return err
	}
	p.visited++
	return nil
}

func (p *Parser) read(source film.Source, e element, offset int64) (err error) {
	if e.End > p.segment.End {
		return errMalformed
	}
	if e.id != idAttachments && e.id != idVoid { // fonts and covers are not for every reader
		source.Table(e.Range)
	}
	switch e.id {
	case idSeekHead:
		err = p.readSeekHead(source, e)
	case idInfo:
		err = p.readInfo(source, e)
	case idCues:
		p.cues = e.Range
	}
	if p.clusters.Start == 0 {
		p.expect(e.End)
	} else if offset > p.clusters.Start {
		p.clusters.End = min(p.clusters.End, offset)
	}
	return err
}

// content returns as much of the start of r as the window holds.
func (p *Parser) content(source film.Source, r monitor.Range) ([]byte, error) {
	content := p.buffer[:min(r.Len(), window)]
	if len(content) > 0 && !source.Read(content, r.Start) {
		return nil, film.ErrMissing
	}
	return content, nil
}

func (p *Parser) readSeekHead(source film.Source, e element) error {
	content, err := p.content(source, e.Range)
	tail := monitor.Range{Start: p.segment.End, End: p.segment.End}
	for id, seek := range children(content) {
		if id != idSeek || unsigned(child(seek, idSeekID)) == idCluster {
			continue
		}
		offset := p.offsetOf(child(seek, idSeekPosition))
		if p.expect(offset); tail.End-offset <= min(longestTail, p.segment.Len()/8) {
			tail.Start = min(tail.Start, offset)
		}
	}
	source.Table(tail)
	return err
}

func (p *Parser) offsetOf(position []byte) int64 {
	return p.segment.Start + int64(min(unsigned(position), 1<<60))
}

func (p *Parser) readInfo(source film.Source, e element) error {
	content, err := p.content(source, e.Range)
	if nanoseconds := unsigned(child(content, idTimestampScale)); nanoseconds > 0 {
		p.scale = 1e9 / float64(nanoseconds)
	}
	return err
}

func (p *Parser) readCues(source film.Source, index *film.Index) error {
	if p.cues.Empty() {
		index.Add(p.track)
		p.next = nil
		return nil
	}
	content, err := p.content(source, p.cues)
	if err != nil {
		return err
	}
	taken := int64(0)
	for {
		e, ok := decode(content[taken:], taken, window+1)
		if !ok || e.End > int64(len(content)) {
			break
		}
		if taken = e.End; e.id == idCuePoint {
			p.addCue(content[e.Start:e.End])
		}
	}
	if p.cues.Start += taken; taken == 0 {
		return errMalformed
	}
	return nil
}

// addCue marks a cluster, which holds all tracks.
func (p *Parser) addCue(point []byte) {
	if position := child(child(point, idCueTrackPositions), idCueClusterPosition); position != nil {
		p.track.Mark(film.Time(unsigned(child(point, idCueTime)), p.scale), p.offsetOf(position), p.clusters.End)
	}
}
