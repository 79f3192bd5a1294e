package format

import (
	"bytes"
	"encoding/binary"
	"errors"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/prefetchfs/prefetchfs/monitor"
	"github.com/prefetchfs/prefetchfs/predict/format/internal/film"
	"github.com/prefetchfs/prefetchfs/predict/format/internal/matroska"
	"github.com/prefetchfs/prefetchfs/predict/format/internal/mp4"
)

// wholeFilm is a film.Source that has every byte. It panics at a read outside them.
type wholeFilm []byte

func (w wholeFilm) Size() int64       { return int64(len(w)) }
func (wholeFilm) Table(monitor.Range) {}
func (w wholeFilm) Read(p []byte, offset int64) bool {
	copy(p, slices.Clip(w)[offset:offset+int64(len(p))])
	return true
}

func indexFilm(t testing.TB, parser film.Parser, source film.Source) (index film.Index, steps int, err error) {
	t.Helper()
	for err = film.ErrPaused; errors.Is(err, film.ErrPaused); steps++ {
		if steps > 1000 {
			t.Fatal("the parser does not end")
		}
		err = parser.Step(source, &index)
	}
	return index, steps, err
}

// filmsLike returns films of four seconds that ffmpeg made from a blank picture and silence.
func filmsLike(t testing.TB, pattern string) (films [][]byte) {
	t.Helper()
	names, _ := filepath.Glob(filepath.Join("testdata/films", pattern))
	for _, name := range names {
		data, err := os.ReadFile(name)
		if err != nil {
			t.Fatal(err)
		}
		films = append(films, data)
	}
	return films
}

func fuzzFilm(f *testing.F, pattern string, format func() Format, parser func() film.Parser) {
	for _, data := range filmsLike(f, pattern) {
		if index, _, err := indexFilm(f, parser(), wholeFilm(data)); err != nil || index.Duration() < 2*time.Second || index.Duration() > 6*time.Second {
			f.Fatalf("a film of four seconds lasts %v: %v", index.Duration(), err)
		}
		f.Add(data)
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		index, _, _ := indexFilm(t, parser(), wholeFilm(data))
		for _, run := range index.Runs(0, time.Hour) {
			if run.Start < 0 || run.End > int64(len(data)) {
				t.Fatalf("%v lies outside %d bytes", run, len(data))
			}
		}
		r := newRig(format(), "film", data)
		r.read(0, 512)
		for offset := int64(len(data)); offset > 0; offset /= 2 {
			r.event(monitor.Timer, monitor.Range{})
			r.read(offset-1, 100)
		}
	})
}

func FuzzMP4(f *testing.F) {
	fuzzFilm(f, "*.mp4", MP4, func() film.Parser { return mp4.NewParser() })
}

func FuzzMatroska(f *testing.F) {
	fuzzFilm(f, "*.mkv", Matroska, func() film.Parser { return matroska.NewParser() })
}

func mp4Box(kind string, content ...[]byte) []byte {
	body := bytes.Join(content, nil)
	return append(append(mp4Words(uint32(len(body)+8)), kind...), body...)
}

func mp4Words(words ...uint32) (b []byte) {
	for _, word := range words {
		b = binary.BigEndian.AppendUint32(b, word)
	}
	return b
}

// longFilm is the movie box of three hours at 60 frames a second, in a file that is said to hold them.
type longFilm struct{ wholeFilm }

func (longFilm) Size() int64 { return 1 << 32 }

func newLongFilm() longFilm {
	const frames, frameSize = 3 * 3600 * 60, 4000
	offsets := mp4Words(0, frames)
	for frame := range uint32(frames) {
		offsets = binary.BigEndian.AppendUint32(offsets, 8<<20+frame*frameSize)
	}
	tables := mp4Box("stbl", mp4Box("stts", mp4Words(0, 1, frames, 1)), mp4Box("stsc", mp4Words(0, 1, 1, 1, 1)),
		mp4Box("stsz", mp4Words(0, 0, frames), bytes.Repeat(mp4Words(frameSize), frames)), mp4Box("stco", offsets))
	return longFilm{mp4Box("moov", mp4Box("trak", mp4Box("mdia", mp4Box("mdhd", mp4Words(0, 0, 0, 60)), mp4Box("minf", tables))))}
}

func TestALongFilmIsIndexedInSmallSteps(t *testing.T) {
	index, steps, err := indexFilm(t, mp4.NewParser(), newLongFilm())
	if err != nil || steps < 20 || index.Duration() != 3*time.Hour || index.Size() > 512<<10 {
		t.Fatalf("%d steps gave %v in %d bytes: %v", steps, index.Duration(), index.Size(), err)
	}
	want := monitor.Span(8<<20+3600*60*4000, 2*60*4000)
	if runs := index.Runs(time.Hour, time.Hour+2*time.Second); len(runs) != 1 || runs[0] != want {
		t.Errorf("two seconds after an hour are %v, want %v", runs, want)
	}
}

func BenchmarkIndexingALongFilm(b *testing.B) {
	source, total := newLongFilm(), 0
	for b.Loop() {
		_, steps, _ := indexFilm(b, mp4.NewParser(), source)
		total += steps
	}
	b.ReportMetric(b.Elapsed().Seconds()*1000/float64(total), "ms/step")
}

func TestAProgramIsKnownByWhatItDidWithTheLastFilm(t *testing.T) {
	v, client := visit{programs: new(programs)}, monitor.Client{Program: "reader"}
	for i, step := range []struct {
		want  role
		reads int64
	}{{newcomer, 10}, {scanner, 10}, {scanner, 1000}, {player, 10}, {scanner, 10}} {
		v.end()
		if got := v.role(client); got != step.want {
			t.Errorf("at film %d the role is %d, want %d", i, got, step.want)
		}
		v.consume(step.reads, 100)
	}
}
