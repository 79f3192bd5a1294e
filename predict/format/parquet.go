package format

import (
	"errors"
	"math/bits"
	"path"
	"time"

	"github.com/prefetchfs/prefetchfs/monitor"
	"github.com/prefetchfs/prefetchfs/predict"
	"github.com/prefetchfs/prefetchfs/predict/format/internal/parquet"
)

const (
	parquetFooterClass = iota
	parquetChunkClass
	parquetRestClass
	parquetComingClass // plus the magnitude of the distance in row groups
)

const (
	// parquetTail is what Arrow's readers start with.
	parquetTail       = 64 << 10
	parquetMaxFooter  = 8 << 20
	parquetFirstBytes = 1 << 20
)

var errParquetFooter = errors.New("parquet: the footer is too large to keep")

// Parquet fetches a file's footer in one go, then the whole of each column chunk
// that is begun, and the same columns in the coming row groups and files.
type Parquet struct {
	directory string // of the file that was last read
	selection []bool // of its columns
}

// Traits implements Format.
func (*Parquet) Traits() Traits { return Traits{Type: monitor.Parquet, Footer: true} }

// Hint implements Format.
func (*Parquet) Hint(file monitor.File) []monitor.Range {
	if !hasExtension(file, ".parquet", ".parq", ".pq") {
		return nil
	}
	return []monitor.Range{tailOf(file, parquetTail), headOf(file, monitor.PageSize)}
}

// Recognise implements Format.
func (p *Parquet) Recognise(_ monitor.File, sample []byte) Reader {
	if !parquet.IsEnd(sample) {
		return nil
	}
	return &parquetReader{shared: p}
}

type parquetReader struct {
	shared *Parquet
	wanted bool // a program has looked for the footer
	footer footer
	parser *parquet.Parser // while the footer is being parsed
	query  *parquet.Query  // afterwards
	began  time.Time       // when the query read its first chunk
}

func (p *parquetReader) Size() int {
	switch {
	case p.query != nil:
		return p.query.Size()
	case p.parser != nil:
		return int(p.footer.Len()) + 24*cap(p.parser.Chunks)
	}
	return 0
}

func (p *parquetReader) Observe(f *File) error {
	switch p.wanted = p.wanted || seeks(f); {
	case !p.wanted:
	case p.query == nil:
		return p.parse(f)
	case f.Event.Op == monitor.Open && !p.began.IsZero():
		p.query.Restart()
		p.began = time.Time{}
	case f.Event.Op == monitor.Read:
		p.read(f, f.Event.Range)
	}
	return nil
}

func (p *parquetReader) parse(f *File) error {
	if p.parser == nil {
		if err := p.load(f); p.parser == nil {
			return err
		}
	}
	done, err := p.parser.Parse(footerSlice)
	if done {
		p.query, p.parser = parquet.NewQuery(p.parser.Chunks), nil
	} else if err == nil {
		f.World.WakeAt(f.File, f.Event.Time)
	}
	return err
}

func (p *parquetReader) load(f *File) (err error) {
	trailer := f.Need(tailOf(f.File, parquet.TrailerSize))
	if trailer == nil {
		return nil
	}
	if p.footer.Range, err = parquet.FindFooter(trailer, f.Size); err != nil {
		return err
	}
	if p.footer.Len() > parquetMaxFooter {
		return errParquetFooter
	}
	p.footer.ask(f, parquetFooterClass)
	// Probing first spares each event that comes too early a copy.
	var probe [1]byte
	for at := p.footer.Start; at < p.footer.End; at += monitor.PageSize {
		if !f.Peek(probe[:], at) {
			return nil
		}
	}
	if data := make([]byte, p.footer.Len()); f.Peek(data, p.footer.Start) {
		p.parser = parquet.NewParser(data, p.footer.Start)
	}
	return nil
}

func (p *parquetReader) read(f *File, r monitor.Range) {
	// The magic at the head and the footer's first page are no sign of a column.
	if r.End > p.footer.Start || r.Start == 0 && r.End <= 16<<10 && p.began.IsZero() {
		return
	}
	if p.began.IsZero() && p.shared.directory == path.Dir(f.Path) {
		p.query.Assume(p.shared.selection)
	}
	jump := jumped(f) && !overtakes(f)
	chunk, news := p.query.Read(r, jump)
	if chunk == nil {
		return
	}
	if p.began.IsZero() {
		p.began = f.Event.Time
	}
	if window := f.World.Horizon().StreamBytes; p.query.Selected(chunk.Column) {
		offerChunk(f, chunk, monitor.Span(r.End, window), predict.Prediction{Confidence: 0.9, Class: parquetRestClass})
	} else if jump && chunk.Start < r.Start+monitor.PageSize {
		offerChunk(f, chunk, monitor.Span(r.End, parquetFirstBytes), predict.Prediction{Confidence: 0.8, Class: parquetChunkClass})
	}
	if news {
		p.shared.directory, p.shared.selection = path.Dir(f.Path), p.query.Selection()
		p.lookAhead(f, chunk)
	}
}

// overtakes reports whether a jump is a short one in a stream that has few:
// more likely the kernel's readahead passing its own last request than a seek.
func overtakes(f *File) bool {
	s := f.World.Activity().Stream
	return s.Pattern == monitor.Sequential && s.Jumps > 0 && s.Reads > 8*s.Jumps
}

// offerChunk offers what a window adds to a chunk, if that is worth a fetch.
func offerChunk(f *File, c *parquet.Progress, window monitor.Range, p predict.Prediction) {
	r := window.Intersect(monitor.Range{Start: max(c.Start, c.Offered), End: c.End})
	if !r.Empty() && (r.End == c.End || r.Len() >= window.Len()/4) {
		c.Offered = offerInPieces(f, r, p)
	}
}

// lookAhead offers the starts of the coming chunks, further the more row groups the query has entered.
func (p *parquetReader) lookAhead(f *File, from *parquet.Progress) {
	horizon, entered := f.World.Horizon(), p.query.Groups()
	pace := f.Event.Time.Sub(p.began) / time.Duration(entered)
	room, steps := 2*horizon.StreamBytes, horizon.Steps
	for c := range p.query.Coming(from) {
		distance := max(int(c.Group-from.Group), 0)
		if distance > 4*entered-3 || room <= 0 || steps == 0 {
			return
		}
		offerChunk(f, c, monitor.Span(c.Start, parquetFirstBytes), predict.Prediction{
			In: pace * time.Duration(distance), Step: distance, Confidence: 0.85,
			Class: parquetComingClass + uint16(bits.Len(uint(distance))),
		})
		room, steps = room-min(c.Len(), parquetFirstBytes), steps-1
	}
}
