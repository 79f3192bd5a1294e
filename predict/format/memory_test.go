package format

import (
	"fmt"
	"runtime"
	"strings"
	"testing"

	"github.com/prefetchfs/prefetchfs/monitor"
)

// heapGrowth returns how much more of the heap is live after do, whose result is kept alive.
func heapGrowth(do func() any) int64 {
	live := func() int64 {
		var stats runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&stats)
		return int64(stats.HeapAlloc)
	}
	before, kept := live(), do()
	defer runtime.KeepAlive(kept)
	return live() - before
}

func TestAManifestThatGrowsWhileItIsCollectedIsDropped(t *testing.T) {
	r := newRig(MP4(), "index.m3u8", longPlaylist())
	r.predictor, r.cached[0] = NewHLS().manifests, true
	r.show(monitor.Event{Op: monitor.Arrived, Range: monitor.Span(0, monitor.PageSize)})
	grown := monitor.Range{Start: r.file.Size, End: 1 << 60}
	r.file.Size = grown.End
	r.show(monitor.Event{Op: monitor.Changed, Range: grown})
	r.pending = []monitor.Range{monitor.Span(0, manifestPage)}
	if r.deliver(); len(r.predictor.readers) != 0 {
		t.Fatal("it is still being read")
	}
}

// denseFilm has a slice for each of its one-byte samples.
func denseFilm(samples uint32) []byte {
	tables := mp4Box("stbl", mp4Box("stts", mp4Words(0, 1, samples, 1)), mp4Box("stsc", mp4Words(0, 1, 1, samples, 1)),
		mp4Box("stsz", mp4Words(0, 0, samples), []byte(strings.Repeat("\x00\x00\x00\x01", int(samples)))), mp4Box("stco", mp4Words(0, 1, 0)))
	return mp4Box("moov", mp4Box("trak", mp4Box("mdia", mp4Box("mdhd", mp4Words(0, 0, 0, 1)), mp4Box("minf", tables))))
}

func TestUnfinishedParsersCountTowardsTheBoundOnMemory(t *testing.T) {
	for name, c := range map[string]struct {
		predictor *Predictor
		data      []byte
		steps     int
	}{
		"hls":  {NewHLS().manifests, []byte("#EXTM3U\n" + strings.Repeat("a\n", 99_000)), 20},
		"dash": {NewDASH().manifests, []byte("<MPD>" + strings.Repeat(`<S d="1"/>`, 20_000)), 10},
		"mp4":  {New(MP4()), denseFilm(250_000), 2},
	} {
		grown := heapGrowth(func() any {
			for i := range 8 {
				r := newRig(MP4(), fmt.Sprint(i), c.data)
				r.predictor = c.predictor
				r.read(0, r.file.Size)
				for range c.steps {
					r.event(monitor.Timer, monitor.Range{})
				}
			}
			return c.predictor
		})
		if grown > 2*int64(c.predictor.memory) || c.predictor.memory > maxMemory {
			t.Errorf("%s holds %d bytes, and counts %d", name, grown, c.predictor.memory)
		}
	}
}
