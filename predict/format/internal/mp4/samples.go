package mp4

import (
	"cmp"
	"encoding/binary"

	"github.com/prefetchfs/prefetchfs/monitor"
	"github.com/prefetchfs/prefetchfs/predict/format/internal/film"
)

const (
	// A slice lasts a second. It ends after a quarter at a gap, and at once at a wide one.
	gap     = 128 << 10
	wideGap = 4 << 20
)

// samples walks one track's four tables side by side.
type samples struct {
	times, runs, sizes, offsets table
	timescale                   uint64
	fixedSize                   int64 // of each sample, or 0

	chunk, perChunk, leftInChunk int64
	delta, leftAtDelta           int64
	ticks                        uint64
	offset                       int64

	slice      monitor.Range
	sliceTicks uint64
	track      film.Track
}

func (p *Parser) startTrack(source film.Source, _ *film.Index) error {
	if len(p.tracks) == 0 {
		p.next = nil
		return nil
	}
	t := p.tracks[0]
	var heads [4]*fields
	for i, content := range [...]monitor.Range{t.times, t.runs, t.sizes, t.offsets} {
		var err error
		if heads[i], err = readFields(source, content); err != nil {
			return err
		}
	}
	p.samples = samples{
		times: newTable(t.times, 8, heads[0].at(4), 8), runs: newTable(t.runs, 8, heads[1].at(4), 12),
		sizes: newTable(t.sizes, 12, heads[2].at(8), 4), offsets: newTable(t.offsets, 8, heads[3].at(4), t.offsetWidth),
		timescale: uint64(t.timescale), fixedSize: heads[2].at(4),
	}
	if p.tracks = p.tracks[1:]; t.timescale > 0 {
		p.next = p.walkTrack
	}
	return nil
}

func (p *Parser) walkTrack(source film.Source, index *film.Index) error {
	s := &p.samples
	if err := cmp.Or(s.times.fill(source), s.runs.fill(source), s.sizes.fill(source), s.offsets.fill(source)); err != nil {
		return err
	}
	size := source.Size()
	for range batch {
		if !s.advance(size) {
			s.endSlice()
			s.track.End = max(s.track.End, film.Time(s.ticks, float64(s.timescale)))
			index.Add(s.track)
			p.samples, p.next = samples{}, p.startTrack
			break
		}
	}
	return nil
}

// advance takes at least one entry from a table and at most one from each, or
// uses up a count. It reports false at the end of any table, or of the file.
func (s *samples) advance(fileSize int64) bool {
	switch {
	case s.leftInChunk == 0:
		return s.nextChunk(fileSize)
	case s.leftAtDelta == 0:
		entry := s.times.next()
		if entry != nil {
			s.leftAtDelta, s.delta = word(entry), word(entry[4:])
		}
		return entry != nil
	case s.fixedSize > 0: // raw sound has millions of samples
		return s.take(min(s.leftInChunk, s.leftAtDelta, 1<<30), s.fixedSize, fileSize)
	}
	entry := s.sizes.next()
	return entry != nil && s.take(1, word(entry), fileSize)
}

func word(b []byte) int64 { return int64(binary.BigEndian.Uint32(b)) }

func (s *samples) nextChunk(fileSize int64) bool {
	entry := s.offsets.next()
	if entry == nil || unsigned(entry) > uint64(fileSize) {
		return false
	}
	s.chunk++
	if run := s.runs.peek(); run != nil && word(run) <= s.chunk {
		s.perChunk = word(s.runs.next()[4:])
	}
	s.offset, s.leftInChunk = int64(unsigned(entry)), s.perChunk
	return true
}

func (s *samples) take(count, size, fileSize int64) bool {
	if count*size > fileSize-s.offset {
		return false
	}
	lasted, skipped := s.ticks-s.sliceTicks, s.offset-s.slice.End
	if s.slice.Empty() || lasted >= s.timescale || skipped < 0 || skipped > wideGap || skipped > gap && lasted >= s.timescale/4 {
		s.endSlice()
		s.slice.Start, s.sliceTicks = s.offset, s.ticks
	}
	s.offset += count * size
	s.ticks += uint64(count * s.delta)
	s.slice.End, s.leftInChunk, s.leftAtDelta = s.offset, s.leftInChunk-count, s.leftAtDelta-count
	return true
}

func (s *samples) endSlice() {
	s.track.Append(film.Slice{Time: film.Time(s.sliceTicks, float64(s.timescale)), Range: s.slice})
}
