// Package dash reads DASH manifests (ISO/IEC 23009-1), a piece at a time.
package dash

import (
	"bytes"
	"encoding/xml"
	"errors"
	"io"
	"strconv"
	"strings"

	"github.com/prefetchfs/prefetchfs/predict/internal/ladder"
)

const (
	// stepBytes takes about a millisecond.
	stepBytes = 16 << 10
	maxToken  = 128 << 10
	maxDepth  = 32

	maxRenditions = 4096
	// maxListed bounds the bytes of listed segments, which each representation that inherits them multiplies.
	maxListed = 16 << 20
	// entrySize is the memory of a run or a reference.
	entrySize = 32
)

var errTooLarge = errors.New("the manifest is too large")

// Sniff reports whether head is XML that opens a manifest.
func Sniff(head []byte) bool {
	return LooksLikeXML(head) && (bytes.Contains(head, []byte("<MPD")) || bytes.Contains(head, []byte(":MPD ")))
}

// LooksLikeXML reports whether head starts with a tag.
func LooksLikeXML(head []byte) bool {
	return bytes.HasPrefix(bytes.TrimLeft(head, "\uFEFF \t\r\n"), []byte("<"))
}

// Parser reads one manifest.
type Parser struct {
	input   io.LimitedReader
	decoder *xml.Decoder
	scopes  []scope // of the document and each open element
	text    []byte  // of the open BaseURL
	groups  int
	listed  int
	held    int // bytes of runs, references and templates
	work    int // segments listed in this step
	ladder  ladder.Ladder
}

// NewParser returns a parser for the manifest at path.
func NewParser(path string, text []byte) *Parser {
	p := &Parser{input: io.LimitedReader{R: bytes.NewReader(text)}, scopes: []scope{{base: path, timescale: 1, first: 1}}}
	p.decoder = xml.NewDecoder(&p.input)
	p.decoder.Strict = false // packagers leave ampersands in addresses
	p.decoder.CharsetReader = func(_ string, r io.Reader) (io.Reader, error) { return r, nil }
	return p
}

// Size returns roughly the bytes of memory held beside the text.
func (p *Parser) Size() int { return p.held + p.listed }

// Step reads on, and returns the ladder once it has reached the end.
func (p *Parser) Step() (*ladder.Ladder, error) {
	p.input.N, p.work = stepBytes+maxToken, 0
	for end := p.decoder.InputOffset() + stepBytes; p.decoder.InputOffset()+int64(p.work) < end; {
		token, err := p.decoder.Token()
		if err != nil {
			return nil, err
		}
		switch t := token.(type) {
		case xml.StartElement:
			p.open(t.Name.Local, t.Attr)
		case xml.CharData:
			p.text = append(p.text[:0], t...)
		case xml.EndElement:
			if p.close(t.Name.Local); len(p.scopes) == 1 {
				return &ladder.Ladder{Renditions: p.ladder.Renditions}, nil
			}
		}
		if len(p.scopes) > maxDepth || len(p.ladder.Renditions) > maxRenditions || p.listed > maxListed {
			return nil, errTooLarge
		}
	}
	return nil, nil
}

func (p *Parser) top() *scope { return &p.scopes[len(p.scopes)-1] }

// open starts a scope with all that its parent has. An element that says how
// segments are named adds that to its scope, and hands it back when it closes.
func (p *Parser) open(name string, a attributes) {
	p.scopes, p.text = append(p.scopes, *p.top()), p.text[:0]
	s := p.top()
	switch name {
	case "MPD":
		s.presentation(a)
	case "Period":
		s.period(a)
	case "AdaptationSet":
		p.groups++
		s.group, s.hasBase = strconv.Itoa(p.groups), false
	case "Representation":
		s.id, s.bandwidth, s.hasBase = a.text("id", ""), a.number("bandwidth", 0), false
	case "SegmentTemplate", "SegmentList", "SegmentBase":
		s.addressing(a)
	case "Initialization":
		s.init = reference{a.text("sourceURL", ""), a.byteRange("range")}
	case "SegmentTimeline":
		s.runs = nil
	case "S":
		s.addRun(a)
		p.held += entrySize
	case "SegmentURL":
		s.listed = append(s.listed, reference{a.text("media", ""), a.byteRange("mediaRange")})
		p.held += entrySize
	}
}

func (p *Parser) close(name string) {
	s := *p.top()
	p.scopes = p.scopes[:len(p.scopes)-1]
	switch parent := p.top(); name {
	case "SegmentTemplate", "SegmentList", "SegmentBase", "Initialization", "SegmentTimeline", "S", "SegmentURL":
		*parent = s
	case "BaseURL":
		if !parent.hasBase { // any others are mirrors
			parent.base, parent.hasBase = ladder.Resolve(parent.base, strings.TrimSpace(string(p.text))), true
		}
	case "Representation":
		p.addRendition(&s)
	}
}

func (p *Parser) addRendition(s *scope) {
	p.work += 8 * len(s.listed)
	for _, r := range s.listed {
		p.listed += 64 + len(s.base) + len(r.address)
	}
	if p.listed > maxListed {
		return
	}
	if r := s.rendition(); r.Segments != nil {
		p.ladder.Renditions = append(p.ladder.Renditions, r)
		p.held += len(r.Init.Path) + len(s.base) + len(s.media) + len(s.id)
	}
}
