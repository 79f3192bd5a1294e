package integration

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/prefetchfs/prefetchfs/integration/slowstore"
)

const (
	toHLS  = "-f hls -hls_time 1 -hls_playlist_type vod "
	toDASH = "-f dash -seg_duration 1 "
)

func TestAPlayerFindsItsSegmentsFetched(t *testing.T) {
	t.Parallel()
	clip := h264Clip(t, 1, 24)
	for name, layout := range map[string]struct{ manifest, args string }{
		"hls":             {"index.m3u8", toHLS + "index.m3u8"},
		"hls fmp4":        {"index.m3u8", toHLS + "-hls_segment_type fmp4 index.m3u8"},
		"hls byte ranges": {"index.m3u8", toHLS + "-hls_flags single_file index.m3u8"},
		"hls master":      {"master.m3u8", toHLS + "-map 0:v -map 0:a -map 0:v -map 0:a -master_pl_name master.m3u8 -var_stream_map v:0,a:0\tv:1,a:1 rung%v/index.m3u8"},
		"dash template":   {"index.mpd", toDASH + "-use_timeline 0 index.mpd"},
		"dash timeline":   {"index.mpd", toDASH + "index.mpd"},
		"dash times":      {"index.mpd", toDASH + "-map 0:v -media_seg_name $RepresentationID$-$Time$.m4s index.mpd"},
		"dash list":       {"index.mpd", toDASH + "-use_template 0 index.mpd"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			data := tempDir(t)
			ffmpeg(t, data, clip+layout.args)
			predictor := strings.Fields(name)[0]
			d := mountNAS(t, data, "--predictors", predictor)
			play := func(root string) string {
				return ffmpeg(t, root, "-i "+filepath.Join(root, layout.manifest)+" -map 0 -c copy -f crc -")
			}
			if got, want := play(d.Mountpoint), play(data); got != want {
				t.Fatalf("ffmpeg read %s, want %s", got, want)
			}
			stats := d.stats()
			// ffmpeg may leave a DASH title's last segment unread.
			if read := stats.int("reads.bytes"); stats.int("predictors."+predictor+".used_bytes") < read*2/3 || stats.int("backing.read_bytes") > read*11/10 {
				t.Errorf("want most bytes foreseen, and few wasted:\n%s", stats)
			}
		})
	}
}

const segmentSize = 200 * KiB

// expectFetched waits until so many segments, and no more, have come from the store.
func expectFetched(t *testing.T, d *daemon, segments int64) {
	t.Helper()
	eventually(t, fmt.Sprint(segments, " segments are fetched"), func() bool { return d.stats().int("backing.read_bytes") >= segments*segmentSize })
	if got := settle(d) / segmentSize; got != segments {
		t.Fatalf("%d segments were fetched, want %d", got, segments)
	}
}

func TestALiveTitleIsFollowedAsItsManifestIsReplaced(t *testing.T) {
	t.Parallel()
	for predictor, manifest := range map[string]func(first int) string{
		"hls": func(first int) string {
			text := fmt.Sprintf("#EXTM3U\n#EXT-X-TARGETDURATION:2\n#EXT-X-MEDIA-SEQUENCE:%d\n", first)
			for n := range 5 {
				text += fmt.Sprintf("#EXTINF:2,\n%d\n", 2*(first+n))
			}
			return text
		},
		"dash": func(first int) string {
			return fmt.Sprintf(`<MPD type="dynamic"><Period><AdaptationSet><SegmentTemplate media="$Time$">
				<SegmentTimeline><S t="%d" d="2" r="4"/></SegmentTimeline></SegmentTemplate><Representation/></AdaptationSet></Period></MPD>`, 2*first)
		},
	} {
		t.Run(predictor, func(t *testing.T) {
			t.Parallel()
			data := tempDir(t)
			segment := func(n int) string { return fmt.Sprint("live/", 2*n) }
			for n := 10; n < 20; n++ {
				writeFile(t, filepath.Join(data, segment(n)), randomBytes(uint64(n), segmentSize))
			}
			time.Sleep(2500 * time.Millisecond) // the mount does not keep what it has read of a file this new
			d := mount(t, data, "--predictors", predictor, "--max-ttl", "500ms", "--min-ttl", "500ms")
			publish := func(first int) {
				writeFile(t, filepath.Join(data, "live/new"), []byte(manifest(first)))
				check(t, os.Rename(filepath.Join(data, "live/new"), filepath.Join(data, "live/index")))
			}
			watch := func(first, n int) {
				eventually(t, fmt.Sprint("segment ", n, " is fetched"), func() bool {
					text, _ := os.ReadFile(d.path("live/index"))
					return string(text) == manifest(first) && d.stats().int("backing.read_bytes") >= int64(n-11)*segmentSize
				})
				before := d.stats().int("predictors." + predictor + ".used_bytes")
				expectContent(t, d.path(segment(n)), randomBytes(uint64(n), segmentSize))
				if used := d.stats().int("predictors."+predictor+".used_bytes") - before; used < segmentSize {
					t.Fatalf("%d bytes of segment %d were foreseen", used, n)
				}
			}
			publish(10)
			for n := 12; n < 15; n++ {
				watch(10, n)
			}
			for first := 11; first < 15; first++ {
				publish(first)
				watch(first, first+4)
			}
			expectFetched(t, d, 7) // the last is on the store, but in no manifest yet
		})
	}
}

func TestAPlaylistLeadsNowhereOutsideTheTree(t *testing.T) {
	t.Parallel()
	store := startStore(t, slowstore.NAS())
	secret := writeFile(t, filepath.Join(store.Data, "secret.ts"), randomBytes(1, MiB))
	for _, name := range []string{"a.ts", "b.ts"} {
		writeFile(t, filepath.Join(store.Data, "tree", name), secret[:segmentSize])
	}
	outside := filepath.Join(store.Path, "secret.ts")
	check(t, os.Symlink(outside, filepath.Join(store.Data, "tree/link.ts")))
	check(t, os.Symlink("..", filepath.Join(store.Data, "tree/up")))
	d := mount(t, filepath.Join(store.Path, "tree"), "--predictors", "hls")
	for i, address := range []string{"../secret.ts", "%2e%2e/secret.ts", "x/../../secret.ts", outside, "file://" + outside, "link.ts", "up/secret.ts", "b.ts"} {
		name := fmt.Sprintf("tree/%d.m3u8", i)
		writeFile(t, filepath.Join(store.Data, name), []byte("#EXTM3U\n#EXTINF:2,\n"+address+"\n#EXTINF:2,\na.ts\n#EXTINF:2,\n"+address+"\n"))
		readFile(t, d.path(filepath.Base(name)))
		readFile(t, d.path("a.ts"))
	}
	expectFetched(t, d, 2)
}

func BenchmarkSegments(b *testing.B) {
	clip := h264Clip(b, 4, 120)
	for _, layout := range []struct{ predictor, manifest, args string }{
		{"hls", "index.m3u8", toHLS},
		{"dash", "index.mpd", toDASH + "-map 0:v -media_seg_name $RepresentationID$-$Time$.m4s "},
	} {
		b.Run(layout.manifest, func(b *testing.B) {
			data := tempDir(b)
			ffmpeg(b, data, clip+layout.args+layout.manifest)
			benchmarkFormat(b, data, layout.predictor, func(b *testing.B, root string) {
				ffmpeg(b, root, "-i "+filepath.Join(root, layout.manifest)+" -c copy -f crc -")
			})
		})
	}
}
