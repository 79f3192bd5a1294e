package format

import (
	"errors"
	"slices"
	"time"

	"github.com/prefetchfs/prefetchfs/monitor"
	"github.com/prefetchfs/prefetchfs/predict"
	"github.com/prefetchfs/prefetchfs/predict/internal/ladder"
)

const (
	// maxManifest is about twice a day of one-second segments.
	maxManifest  = 8 << 20
	manifestPage = 64 << 10
	// stepPause lets the scheduler do other work between the steps of a long parse.
	stepPause = 500 * time.Microsecond
)

var errManifestGrown = errors.New("the manifest has grown too large")

// dialect is a kind of playlist or manifest.
type dialect struct {
	extension string
	sniff     func(file monitor.File, head []byte) bool
	parse     func(path string, text []byte) manifestParser
}

// A manifestParser does about a millisecond's work at each step, and returns a ladder from the last.
type manifestParser interface {
	Step() (*ladder.Ladder, error)
	// Size returns roughly the bytes of memory held beside the text.
	Size() int
}

// manifests is the Format of a dialect. It hands what they say to a Streaming.
type manifests struct {
	dialect
	streaming *Streaming
}

func (manifests) Traits() Traits { return Traits{Type: monitor.Playlist} }

func (m manifests) Hint(file monitor.File) []monitor.Range {
	if !hasExtension(file, m.extension) {
		return nil
	}
	return []monitor.Range{headOf(file, maxManifest)}
}

func (m manifests) Recognise(file monitor.File, head []byte) Reader {
	if file.Size > maxManifest || !m.sniff(file, head) {
		return nil
	}
	return &manifest{manifests: m}
}

// manifest collects a file's text as it arrives, and parses it in steps.
type manifest struct {
	manifests
	text   []byte
	parser manifestParser
	done   bool
	asked  bool
}

func (m *manifest) Size() int {
	if m.parser == nil {
		return cap(m.text)
	}
	return cap(m.text) + m.parser.Size()
}

func (m *manifest) Observe(f *File) error {
	switch op := f.Event.Op; {
	case f.Size > maxManifest:
		return errManifestGrown
	case op == monitor.Arrived && (m.parser != nil || m.done):
		// Bytes that come again may be of a new file that has taken the name.
		*m = manifest{manifests: m.manifests}
	case op == monitor.Open && m.done:
		if m.streaming.opened(f.Event, f.World) {
			return nil
		}
		*m = manifest{manifests: m.manifests}
	case m.done || m.parser != nil && op != monitor.Timer:
		return nil
	}
	if m.parser == nil && !m.collect(f) {
		return nil
	}
	return m.step(f)
}

// collect reports whether the text is complete, and if so starts the parser.
func (m *manifest) collect(f *File) bool {
	for have := int64(len(m.text)); have < f.Size; have = int64(len(m.text)) {
		page := f.Bytes(monitor.Span(have, min(manifestPage, f.Size-have)))
		if page == nil {
			rest := monitor.Range{Start: have, End: f.Size}
			m.asked = m.asked || f.Offer(predict.Prediction{Range: rest, Confidence: 0.9, Reads: waitsIn(rest), Class: manifestClass})
			return false
		}
		m.text = append(slices.Grow(m.text, int(f.Size-have)), page...)
	}
	m.parser = m.parse(f.Path, m.text)
	return true
}

func (m *manifest) step(f *File) error {
	l, err := m.parser.Step()
	switch {
	case err != nil:
		return err
	case l == nil:
		f.World.WakeAt(f.File, f.Event.Time.Add(stepPause))
	default:
		*m = manifest{manifests: m.manifests, done: true}
		m.streaming.parsed(*l, f.Event, f.World)
	}
	return nil
}

// waitsIn returns how often a program that reads r would wait for the store.
func waitsIn(r monitor.Range) int { return int(r.Len()>>17) + 1 }
