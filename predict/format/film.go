package format

import (
	"errors"
	"slices"
	"time"

	"github.com/prefetchfs/prefetchfs/monitor"
	"github.com/prefetchfs/prefetchfs/predict"
	"github.com/prefetchfs/prefetchfs/predict/format/internal/film"
)

const (
	// filmEnd holds the header or the index of a clip of a few minutes.
	filmEnd = 64 << 10
	// maxTables is far more than the header, index and tags of any film come in.
	maxTables = 32
	// filmSize is about what a reader and its parser hold beside the index.
	filmSize = 32 << 10
	// indexWait is how long a film whose head has been fetched on a guess may take to be opened.
	indexWait = 20 * time.Second
)

// The gate's classes for films.
const (
	tableClass   = iota           // plus 1 if no program has opened the file
	seekClass    = tableClass + 2 // plus the reader's role
	playingClass = seekClass + roles
	hopClass     = playingClass + 1 // plus the magnitude of the step
)

// container is the Format of a kind of film.
type container struct {
	kind       monitor.FileType
	extensions []string
	sniff      func(head []byte) bool
	parse      func() film.Parser
	programs   programs
}

func (c *container) Traits() Traits { return Traits{Type: c.kind} }

func (c *container) Hint(file monitor.File) []monitor.Range {
	if !hasExtension(file, c.extensions...) {
		return nil
	}
	return []monitor.Range{headOf(file, filmEnd), tailOf(file, filmEnd)}
}

func (c *container) Recognise(_ monitor.File, head []byte) Reader {
	if !c.sniff(head) {
		return nil
	}
	return &filmReader{parser: c.parse(), visit: visit{programs: &c.programs}}
}

// filmReader fetches a film's header and index, and then follows its viewers.
type filmReader struct {
	parser film.Parser // nil once the index is complete
	paused bool        // the parser waits for a timer
	index  film.Index
	tables []monitor.Range

	visit   visit
	hops    hops
	playing playheads
}

func (r *filmReader) Size() int {
	if r.parser == nil {
		return filmSize + r.index.Size()
	}
	return filmSize + r.index.Size() + r.parser.Size()
}

func (r *filmReader) Observe(f *File) error {
	if f.Event.Op == monitor.Open {
		r.visit.end()
		r.hops = hops{}
		r.offerTablesAgain(f)
	}
	if r.parser != nil && (!r.paused || f.Event.Op == monitor.Timer || f.Event.Op == monitor.Open) {
		if err := r.step(f); err != nil {
			return err
		}
	}
	if f.Event.Op == monitor.Read && !f.Event.Range.Empty() {
		r.read(f, f.World.Activity().Stream)
	}
	return nil
}

func (r *filmReader) step(f *File) error {
	err := r.parser.Step(filmSource{f, r}, &r.index)
	switch r.paused = errors.Is(err, film.ErrPaused); {
	case err == nil:
		r.parser = nil
	case r.paused:
		f.World.WakeAt(f.File, f.Event.Time.Add(stepPause))
	case !errors.Is(err, film.ErrMissing):
		return err
	}
	return nil
}

func (r *filmReader) read(f *File, s *monitor.Stream) {
	role := r.visit.role(f.Event.Client)
	if r.inTables(f.Event.Range) || r.hops.follow(f, &r.index) {
		s.Limit = monitor.PageSize
		return
	}
	if r.visit.consume(f.Event.Range.Len(), r.probeBytes(f.Size)); role != player {
		// A scanner costs at most twice its bytes, and a copy doubles its lead with each round trip.
		s.Limit = min(s.Bytes, r.visit.bytes)
	}
	r.playing.follow(f, &r.index, s, role)
}

// probeBytes returns more than a program reads to identify a film or make a thumbnail.
func (r *filmReader) probeBytes(size int64) int64 {
	const playback, least, most = 2 * time.Second, 1 << 20, 6 << 20
	bytes := float64(least)
	if d := r.index.Duration(); d > 0 {
		bytes = min(max(float64(size)*float64(playback)/float64(d), least), most)
	}
	return min(int64(bytes), size/2)
}

func (r *filmReader) inTables(read monitor.Range) bool {
	return slices.ContainsFunc(r.tables, func(t monitor.Range) bool { return t.Intersect(read).Len() > read.Len()/2 })
}

// offerTablesAgain is for a film that is opened after its index has left the pool.
func (r *filmReader) offerTablesAgain(f *File) {
	for _, table := range r.tables {
		offerTable(f, table)
	}
}

func offerTable(f *File, table monitor.Range) {
	table.End = table.Start + min(table.Len(), f.World.Horizon().PoolBytes/4)
	p := predict.Prediction{Range: table, Confidence: 0.9, Reads: waitsIn(table), Class: tableClass}
	if a := f.World.Activity(); a == nil || f.Event.Time.Sub(a.LastUse) > indexWait {
		p.In, p.Confidence, p.Class = indexWait, 0.6, tableClass+1
	}
	f.Offer(p)
}

// filmSource implements film.Source.
type filmSource struct {
	file   *File
	reader *filmReader
}

func (s filmSource) Size() int64 { return s.file.Size }

func (s filmSource) Read(p []byte, offset int64) bool {
	if s.file.Peek(p, offset) {
		return true
	}
	if r := monitor.Span(offset, int64(len(p))); !s.reader.inTables(r) {
		offerTable(s.file, r)
	}
	return false
}

func (s filmSource) Table(table monitor.Range) {
	r := s.reader
	known := slices.ContainsFunc(r.tables, func(t monitor.Range) bool { return t.Intersect(table) == table })
	if !known && !table.Empty() && len(r.tables) < maxTables {
		r.tables = append(r.tables, table)
		offerTable(s.file, table)
	}
}
