package mp4

import (
	"errors"
	"slices"

	"github.com/prefetchfs/prefetchfs/monitor"
	"github.com/prefetchfs/prefetchfs/predict/format/internal/film"
)

// trailerSize is that of the mfro box, which ends a file and gives the size of its mfra.
const trailerSize = 16

// fragments reads the list of a fragmented file's fragments: a sidx box before
// them, or a tfra after them. One track's will do, since fragments hold them all.
type fragments struct {
	entries   table
	width     int // of a tfra's times and offsets, or 0 for a sidx
	timescale float64
	ticks     uint64
	offset    int64
	end       int64
	track     film.Track
}

// findSegmentIndex looks at what stands between the movie box and the first fragment.
func (p *Parser) findSegmentIndex(source film.Source, _ *film.Index) error {
	b, err := p.box(source, source.Size())
	switch {
	case errors.Is(err, film.ErrMissing):
		return err
	case err != nil || b.kind == "moof" || b.kind == "mdat":
		p.next = p.findTrailer
		return nil
	case b.kind != "sidx":
		p.offset = b.End
		return nil
	}
	source.Table(b.Range)
	f, err := readFields(source, b.Range)
	if err != nil {
		return err
	}
	w := f.width()
	p.fragments = fragments{
		entries: newTable(b.Range, 16+2*w, f.at(12+2*w)&0xffff, 12), timescale: float64(max(f.at(8), 1)),
		ticks: unsigned(f[12 : 12+w]), offset: b.End + int64(min(unsigned(f[12+w:12+2*w]), 1<<60)), end: source.Size(),
	}
	p.next = p.readFragments
	return nil
}

func (p *Parser) findTrailer(source film.Source, _ *film.Index) error {
	size := source.Size()
	f, err := readFields(source, monitor.Range{Start: max(size-trailerSize, 0), End: size})
	if err != nil {
		return err
	}
	p.next = nil
	if start := size - f.at(12); string(f[4:8]) == "mfro" && start >= p.movie.End && size-start >= 8+trailerSize {
		source.Table(monitor.Range{Start: start, End: size})
		p.offset, p.fragments, p.next = start+8, fragments{end: start}, p.findRandomAccess
	}
	return nil
}

func (p *Parser) findRandomAccess(source film.Source, _ *film.Index) error {
	b, err := p.box(source, source.Size())
	if err != nil {
		return err
	}
	f, err := readFields(source, b.Range)
	if err != nil {
		return err
	}
	i := slices.IndexFunc(p.tracks, func(t track) bool { return t.id == f.at(4) })
	if p.offset = b.End; b.kind == "tfra" && i >= 0 {
		lengths := int(f.at(8))
		p.fragments.entries = newTable(b.Range, 16, f.at(12), 2*f.width()+lengths>>4&3+lengths>>2&3+lengths&3+3)
		p.fragments.width, p.fragments.timescale = f.width(), float64(max(p.tracks[i].timescale, 1))
		p.next = p.readFragments
	} else if b.End == source.Size() {
		p.next = nil
	}
	return nil
}

func (p *Parser) readFragments(source film.Source, index *film.Index) error {
	f := &p.fragments
	if err := f.entries.fill(source); err != nil {
		return err
	}
	for range batch {
		entry := f.entries.next()
		if entry == nil {
			p.endFragments(source, index)
			break
		}
		f.add(entry)
	}
	return nil
}

func (f *fragments) add(entry []byte) {
	if w := f.width; w > 0 {
		f.track.Mark(film.Time(unsigned(entry[:w]), f.timescale), int64(min(unsigned(entry[w:2*w]), 1<<60)), f.end)
		return
	}
	size := word(entry) & (1<<31 - 1)
	f.track.Append(film.Slice{Time: film.Time(f.ticks, f.timescale), Range: monitor.Range{Start: f.offset, End: min(f.offset+size, f.end)}})
	f.offset, f.ticks = f.offset+size, f.ticks+uint64(word(entry[4:]))
}

func (p *Parser) endFragments(source film.Source, index *film.Index) {
	if f := &p.fragments; f.width == 0 && f.offset < source.Size()/2 { // each segment has its own
		p.next = p.findTrailer
		return
	}
	index.Add(p.fragments.track)
	index.Fragmented, p.next = true, nil
}
