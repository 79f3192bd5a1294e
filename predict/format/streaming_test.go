package format

import (
	"fmt"
	"io/fs"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/prefetchfs/prefetchfs/monitor"
	"github.com/prefetchfs/prefetchfs/predict"
	"github.com/prefetchfs/prefetchfs/predict/format/internal/dash"
	"github.com/prefetchfs/prefetchfs/predict/format/internal/hls"
	"github.com/prefetchfs/prefetchfs/predict/internal/ladder"
)

func parseManifest(parser manifestParser) (l *ladder.Ladder, err error) {
	for l == nil && err == nil {
		l, err = parser.Step()
	}
	return l, err
}

// namedBy returns what the manifest t/index names by 21 seconds into 1970, up to four segments a rendition.
func namedBy(parser manifestParser) (segments []ladder.Segment) {
	l, err := parseManifest(parser)
	if err != nil {
		return nil
	}
	var library ladder.Library
	for _, r := range library.Add(1, *l).Renditions {
		segments = append(segments, r.Init, ladder.Segment{Path: r.Playlist, Range: ladder.Whole})
		if r.Segments == nil {
			continue
		}
		first, end := r.Segments.Numbers(time.Unix(21, 0))
		for n := first; n < min(end, first+4); n++ {
			segments = append(segments, r.Segments.At(n))
			library.Locate(monitor.FileAt(r.Segments.At(n).Path, 0), 0)
		}
	}
	return slices.DeleteFunc(segments, func(s ladder.Segment) bool { return s.Path == "" })
}

func fuzzManifest(f *testing.F, parser func(text string) manifestParser, seeds map[string]string) {
	for text, want := range seeds {
		var got []string
		for _, s := range namedBy(parser(text)) {
			if s.Range != ladder.Whole {
				s.Path += fmt.Sprint(s.Range)
			}
			got = append(got, s.Path)
		}
		if strings.Join(got, " ") != want {
			f.Errorf("%s\nnames %s, want %s", text, got, want)
		}
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		for _, s := range namedBy(parser(text)) {
			if !fs.ValidPath(strings.ToValidUTF8(strings.TrimSuffix(s.Path, "/"), "_")) {
				t.Fatalf("%q is not within the tree", s.Path)
			}
		}
	})
}

func FuzzHLS(f *testing.F) {
	fuzzManifest(f, func(text string) manifestParser { return hls.NewParser("t/index", []byte(text)) }, map[string]string{
		"\uFEFF#EXTM3U\r\n#EXTINF:2,\r\na%20b.ts?key=1\r\n../c.ts\n#EXT-X-GAP\nd.ts\n100%.ts":             "t/a b.ts c.ts t/100%.ts",
		"#EXTM3U\n../../a.ts\n/b.ts\nhttp://host.invalid/c.ts\n%2e%2e/%2e%2e/d.ts":                        "",
		"#EXTM3U\n#EXT-X-MAP:URI=\"a\",BYTERANGE=\"9@0\"\n#EXT-X-BYTERANGE:5@9\na\n#EXT-X-BYTERANGE:6\na": "t/a{0 9} t/a{9 14} t/a{14 20}",
		"#EXTM3U\n#EXT-X-MEDIA:NAME=\"a,b\",URI=\"en.m3u8\"\n#EXT-X-STREAM-INF:BANDWIDTH=9\nhd/i.m3u8":    "t/en.m3u8 t/hd/i.m3u8",
	})
}

func FuzzDASH(f *testing.F) {
	mpd := func(attributes, set string) string {
		return "<MPD " + attributes + "><Period><AdaptationSet>" + set + `<Representation id="v" bandwidth="8"/></AdaptationSet></Period></MPD>`
	}
	numbered := `<SegmentTemplate media="$RepresentationID$/$Number%02d$" initialization="$Bandwidth$.mp4" duration="5"/>`
	timeline := `<SegmentTemplate media="$Time$"><SegmentTimeline><S t="4" d="2" r="-1"/><S t="8" d="3" r="1"/></SegmentTimeline></SegmentTemplate>`
	ranges := `<BaseURL>a.mp4</BaseURL><SegmentList duration="1"><Initialization range="0-8"/><SegmentURL mediaRange="9-19"/></SegmentList>`
	fuzzManifest(f, func(text string) manifestParser { return dash.NewParser("t/index", []byte(text)) }, map[string]string{
		mpd(`mediaPresentationDuration="PT0M9.5S"`, numbered):                        "t/8.mp4 t/v/01 t/v/02",
		mpd(`type="dynamic" availabilityStartTime="1970-01-01T00:00:00Z"`, numbered): "t/8.mp4 t/v/01 t/v/02 t/v/03",
		mpd("", "<BaseURL>x/</BaseURL><BaseURL>y/</BaseURL>"+timeline):               "t/x/4 t/x/6 t/x/8 t/x/11",
		mpd("", ranges): "t/a.mp4{0 9} t/a.mp4{9 20}",
		mpd("", "<BaseURL>http://host.invalid/</BaseURL>"+numbered): "",
		mpd("", "<BaseURL>../../</BaseURL>"+numbered):               "",
		mpd("", numbered)[:80]:                                      "",
	})
}

func longPlaylist() []byte {
	text := []byte("#EXTM3U\n")
	for n := range 5400 {
		text = fmt.Appendf(text, "#EXTINF:2.000000,\n%d.ts\n", n)
	}
	return text
}

func TestEachViewerOfOnePlaylistIsFollowed(t *testing.T) {
	s, r := NewHLS(), newRig(MP4(), "index.m3u8", longPlaylist())
	r.read(0, r.file.Size)
	show := func(op monitor.Op, file monitor.File) {
		r.now = r.now.Add(100 * time.Millisecond)
		s.Observe(&monitor.Event{Time: r.now, Op: op, File: file}, r)
	}
	for _, op := range []monitor.Op{monitor.Open, monitor.Timer, monitor.Timer, monitor.Timer} {
		show(op, r.file)
	}
	const viewers, watched = 20, 10
	r.offers = nil
	for n := range watched {
		for v := range viewers {
			file := monitor.FileAt(fmt.Sprint(250*v+n, ".ts"), 1<<20)
			if n > 0 && !slices.ContainsFunc(r.offers, func(p predict.Prediction) bool { return p.File.ID == file.ID }) {
				t.Fatalf("%s was not foreseen", file.Path)
			}
			show(monitor.Open, file)
		}
	}
	if got := len(slices.DeleteFunc(r.offers, func(p predict.Prediction) bool { return p.Want != predict.Data || p.File.Size != monitor.UnknownSize })); got > viewers*(watched+2) {
		t.Errorf("%d segments were offered, want at most two beyond each viewer", got)
	}
}

func BenchmarkParsingALongPlaylist(b *testing.B) {
	text := longPlaylist()
	var library ladder.Library
	for b.Loop() {
		l, _ := parseManifest(hls.NewParser("title/index.m3u8", text))
		library.Add(1, *l)
	}
}
