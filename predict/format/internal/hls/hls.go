// Package hls reads HLS playlists (RFC 8216), a piece at a time.
package hls

import (
	"bytes"
	"errors"
	"strconv"
	"strings"
	"time"

	"github.com/prefetchfs/prefetchfs/monitor"
	"github.com/prefetchfs/prefetchfs/predict/internal/ladder"
)

const (
	// stepLines takes about a millisecond.
	stepLines = 4096
	// maxSegments is more than a day of one-second segments.
	maxSegments = 100_000
	maxVariants = 1024
	// maxPaths bounds the bytes of all paths, which may be far longer than their references.
	maxPaths  = 8 << 20
	maxLine   = 64 << 10
	maxNumber = 1 << 60
)

var errTooLarge = errors.New("the playlist is too large")

// Sniff reports whether head is the start of a playlist.
func Sniff(head []byte) bool {
	return bytes.HasPrefix(bytes.TrimPrefix(head, []byte("\uFEFF")), []byte("#EXTM3U"))
}

// Parser reads one playlist. It skips what it does not understand, as players do.
type Parser struct {
	path  string
	text  []byte // that is left
	paths int

	variants []*ladder.Rendition
	media    ladder.Rendition
	list     ladder.List
	ended    bool

	// What the tags so far have said of the next address.
	variant  *ladder.Rendition
	segment  ladder.Segment
	gap      bool
	rangeEnd int64 // of the segment before
}

// NewParser returns a parser for the playlist at path.
func NewParser(path string, text []byte) *Parser {
	return &Parser{path: path, text: bytes.TrimPrefix(text, []byte("\uFEFF")), segment: ladder.Segment{Range: ladder.Whole}}
}

// Size returns roughly the bytes of memory held beside the text.
func (p *Parser) Size() int {
	const segmentSize, variantSize = 64, 128
	return segmentSize*p.list.Len() + variantSize*len(p.variants) + p.paths
}

// Step reads on, and returns the ladder once it has reached the end.
func (p *Parser) Step() (*ladder.Ladder, error) {
	for range stepLines {
		if len(p.text) == 0 {
			return p.finish(), nil
		}
		var line []byte
		line, p.text, _ = bytes.Cut(p.text, []byte("\n"))
		if len(line) > maxLine || p.list.Len() >= maxSegments || len(p.variants) >= maxVariants || p.paths > maxPaths {
			return nil, errTooLarge
		}
		if line = bytes.TrimSpace(line); bytes.HasPrefix(line, []byte("#")) {
			name, value, _ := strings.Cut(string(line), ":")
			p.tag(name, value)
		} else if len(line) > 0 {
			p.address(p.resolve(string(line)))
		}
	}
	return nil, nil
}

func (p *Parser) finish() *ladder.Ladder {
	if p.list.Len() == 0 {
		return &ladder.Ladder{Renditions: p.variants}
	}
	media, list := p.media, p.list // copies, so that the text can be freed
	media.Segments, media.Live = &list, media.Live && !p.ended
	return &ladder.Ladder{Renditions: []*ladder.Rendition{&media}}
}

func (p *Parser) tag(name, value string) {
	switch name {
	case "#EXTINF":
		value, _, _ = strings.Cut(value, ",")
		if seconds, _ := strconv.ParseFloat(value, 64); seconds > 0 && seconds < 1e6 {
			p.segment.Duration = time.Duration(seconds * float64(time.Second))
		}
	case "#EXT-X-BYTERANGE":
		p.segment.Range = byteRange(value, p.rangeEnd)
	case "#EXT-X-GAP":
		p.gap = true
	case "#EXT-X-MEDIA-SEQUENCE":
		p.list.First = number(value)
	case "#EXT-X-TARGETDURATION": // a plain list of songs has none
		p.media.Live = true
	case "#EXT-X-ENDLIST":
		p.ended = true
	case "#EXT-X-MAP":
		if p.media.Init.Path == "" {
			p.media.Init = ladder.Segment{Path: p.resolve(attribute(value, "URI")), Range: byteRange(attribute(value, "BYTERANGE"), 0)}
		}
	case "#EXT-X-STREAM-INF":
		p.variant = &ladder.Rendition{Bandwidth: number(attribute(value, "BANDWIDTH"))}
	case "#EXT-X-MEDIA":
		group := attribute(value, "TYPE") + " " + attribute(value, "NAME")
		p.addVariant(&ladder.Rendition{Group: group}, p.resolve(attribute(value, "URI")))
	}
}

func (p *Parser) address(path string) {
	if p.variant != nil {
		p.addVariant(p.variant, path)
		p.variant = nil
		return
	}
	if !p.gap {
		p.segment.Path = path
	}
	p.list.Append(p.segment)
	p.rangeEnd, p.segment, p.gap = p.segment.Range.End, ladder.Segment{Range: ladder.Whole}, false
}

func (p *Parser) addVariant(r *ladder.Rendition, path string) {
	if r.Playlist = path; path != "" {
		p.variants = append(p.variants, r)
	}
}

func (p *Parser) resolve(reference string) string {
	path := ladder.Resolve(p.path, reference)
	if path == p.path {
		return ""
	}
	p.paths += len(path)
	return path
}

// byteRange reads LENGTH[@OFFSET].
func byteRange(value string, offset int64) monitor.Range {
	length, start, hasStart := strings.Cut(value, "@")
	if hasStart {
		offset = number(start)
	}
	if number(length) == 0 || offset > maxNumber {
		return ladder.Whole
	}
	return monitor.Span(offset, number(length))
}

// number returns 0 for anything but a plausible count.
func number(text string) int64 {
	if n, _ := strconv.ParseInt(strings.TrimSpace(text), 10, 64); n > 0 && n < maxNumber {
		return n
	}
	return 0
}

// attribute returns one value from NAME=VALUE,NAME="VALUE",...
func attribute(list, name string) string {
	for list != "" {
		key, rest, _ := strings.Cut(list, "=")
		var value string
		if quoted, ok := strings.CutPrefix(rest, `"`); ok {
			value, rest, _ = strings.Cut(quoted, `"`)
			_, list, _ = strings.Cut(rest, ",")
		} else {
			value, list, _ = strings.Cut(rest, ",")
		}
		if strings.TrimSpace(key) == name {
			return value
		}
	}
	return ""
}
