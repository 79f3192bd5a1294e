package integration

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/prefetchfs/prefetchfs/integration/slowstore"
)

// ffmpeg runs in dir. Spaces part its arguments, and tabs do not.
func ffmpeg(t testing.TB, dir, args string) string {
	t.Helper()
	fields := strings.FieldsFunc("-v error -nostdin "+args, func(r rune) bool { return r == ' ' })
	cmd := command(t, "ffmpeg", fields...)
	cmd.Dir = dir
	return output(t, cmd)
}

// makeClip returns the arguments that copy so many seconds of a film, with a key frame each second.
func makeClip(t testing.TB, name, codecs string, megabits, seconds int) string {
	t.Helper()
	dir := tempDir(t)
	ffmpeg(t, dir, fmt.Sprintf("-f lavfi -i testsrc2=s=320x180:r=24,noise=alls=60:allf=t -f lavfi -i anoisesrc -t 2 %s -g 24 -b:v %dM -maxrate %[2]dM -bufsize 1M %s",
		codecs, megabits, name))
	return fmt.Sprintf("-stream_loop -1 -i %s -t %d -c copy ", filepath.Join(dir, name), seconds)
}

func h264Clip(t testing.TB, megabits, seconds int) string {
	t.Helper()
	return makeClip(t, "clip.mp4", "-c:v libx264 -preset ultrafast -c:a aac -aac_coder fast -b:a 192k", megabits, seconds)
}

// mountNAS mounts data through a slow store.
func mountNAS(t testing.TB, data string, flags ...string) *daemon {
	t.Helper()
	config := slowstore.NAS()
	config.Data = data
	return mount(t, startStore(t, config).Path, flags...)
}

// settle waits until nothing has been read from the store for a while, and returns how much has been.
func settle(d *daemon) (bytes int64) {
	d.t.Helper()
	calm := 0
	eventually(d.t, "the store is idle", func() bool {
		stats := d.stats()
		now := stats.int("backing.read_bytes")
		if calm++; now != bytes || stats.int("prefetch.queued")+stats.int("prefetch.in_flight_bytes") > 0 {
			calm = 0
		}
		bytes = now
		return calm > 10
	})
	return bytes
}

func missedBytes(d *daemon) int64 {
	stats := d.stats()
	return stats.int("reads.bytes") - stats.int("reads.hit_bytes")
}

// openExact opens a file for which the kernel does not read ahead.
func openExact(t testing.TB, path string) *os.File {
	t.Helper()
	file, err := os.Open(path)
	check(t, err)
	t.Cleanup(func() { _ = file.Close() })
	check(t, unix.Fadvise(int(file.Fd()), 0, 0, unix.FADV_RANDOM))
	return file
}

func readRange(t testing.TB, file *os.File, offset, length int64) {
	t.Helper()
	_, err := file.ReadAt(make([]byte, length), offset)
	check(t, err)
}

type packet struct {
	Time   float64 `json:"dts_time,string"`
	Offset int64   `json:"pos,string"`
	Size   int64   `json:"size,string"`
	Kind   string  `json:"codec_type"`
	Flags  string  `json:"flags"`
}

// packetsFrom returns the packets of all tracks for so long from the first key frame at or after a time.
func packetsFrom(t testing.TB, path string, from, seconds float64) (key packet, packets []packet) {
	t.Helper()
	var probe struct{ Packets []packet }
	text := run(t, "ffprobe", "-v", "error", "-of", "json", "-show_entries", "packet=dts_time,pos,size,codec_type,flags", path)
	check(t, json.Unmarshal([]byte(text), &probe))
	for _, p := range probe.Packets {
		if key.Size == 0 && p.Kind == "video" && p.Flags[0] == 'K' && p.Time >= from {
			key = p
		}
	}
	for _, p := range probe.Packets {
		if p.Time >= key.Time+0.05 && p.Time < key.Time+seconds {
			packets = append(packets, p)
		}
	}
	if len(packets) == 0 {
		t.Fatalf("%s has no packets after %v s", path, from)
	}
	return key, packets
}

func TestASeekInAFilmFetchesTheRunOfAllTracks(t *testing.T) {
	t.Parallel()
	h264 := h264Clip(t, 3, 60)
	vp8 := makeClip(t, "clip.webm", "-c:v libvpx -deadline realtime -cpu-used 8 -c:a libopus", 3, 60)
	for name, layout := range map[string]struct{ predictor, args string }{
		"index-last.mp4":    {"mp4", h264},
		"index-first.mp4":   {"mp4", h264 + "-movflags faststart"},
		"fragmented.mp4":    {"mp4", h264 + "-movflags frag_keyframe+empty_moov"},
		"segment-index.mp4": {"mp4", h264 + "-movflags frag_keyframe+dash+global_sidx+skip_trailer"},
		"sound-first.mp4":   {"mp4", h264 + "-audio_preload 100000000 -max_interleave_delta 0"},
		"raw-sound.mov":     {"mp4", h264 + "-c:a pcm_s16le -chunk_duration 5000000"},
		"misnamed":          {"mp4", h264 + "-f mp4"},
		"cues-last.mkv":     {"matroska", h264},
		"cues-first.mkv":    {"matroska", h264 + "-reserve_index_space 20000"},
		"film.webm":         {"matroska", vp8},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			data := tempDir(t)
			ffmpeg(t, data, layout.args+" "+name)
			key, packets := packetsFrom(t, filepath.Join(data, name), 30, 1.5)
			d := mountNAS(t, data, "--predictors", layout.predictor)
			file := openExact(t, d.path(name))
			readRange(t, file, 0, 4*KiB)
			opening := settle(d)
			readRange(t, file, key.Offset, key.Size)
			total, missed := settle(d), missedBytes(d)
			for _, p := range packets {
				readRange(t, file, p.Offset, p.Size)
			}
			if after := missedBytes(d); after > missed || opening > 256*KiB || total-opening > 2*MiB {
				t.Errorf("opening took %d bytes and seeking %d, and then %d were missing", opening, total-opening, after-missed)
			}
			play := "-ss 45 -i " + name + " -t 2 -c copy -f crc -"
			if got, want := ffmpeg(t, d.Mountpoint, play), ffmpeg(t, data, play); got != want {
				t.Errorf("ffmpeg read %s, want %s", got, want)
			}
		})
	}
}

func TestFilmsAreFetchedAsFarAsTheirReaderWillGo(t *testing.T) {
	t.Parallel()
	data := tempDir(t)
	clip := h264Clip(t, 1, 120)
	ffmpeg(t, data, clip+"film.mp4")
	ffmpeg(t, data, clip+"-movflags frag_keyframe+empty_moov -min_frag_duration 3000000 fragmented.mp4")
	const second = 150_000 // bytes

	t.Run("scanner", func(t *testing.T) {
		t.Parallel()
		d := mountNAS(t, data, "--predictors", "mp4,sequential")
		file := openExact(t, d.path("film.mp4"))
		for offset := int64(0); offset < 512*KiB; offset += 32 * KiB {
			readRange(t, file, offset, 32*KiB)
			settle(d)
		}
		if bytes := settle(d); bytes > 1280*KiB {
			t.Errorf("%d bytes were fetched for a probe of 512 KiB", bytes)
		}
	})
	t.Run("viewer", func(t *testing.T) {
		t.Parallel()
		d := mountNAS(t, data, "--predictors", "mp4,sequential")
		file := openExact(t, d.path("film.mp4"))
		offset := int64(0)
		for ; offset < 10*second; offset += 32 * KiB {
			readRange(t, file, offset, 32*KiB)
			time.Sleep(75 * time.Millisecond) // three times the film's speed
		}
		if lead := settle(d) - offset; lead < 2*second || lead > 12*second {
			t.Errorf("a paused viewer has a lead of %.1f s", float64(lead)/second)
		}
	})
	t.Run("copy", func(t *testing.T) {
		t.Parallel()
		d := mountNAS(t, data, "--predictors", "mp4,sequential")
		want := readFile(t, filepath.Join(data, "film.mp4"))
		expectContent(t, d.path("film.mp4"), want)
		if used := d.stats().int("prefetch.used_bytes"); used < int64(len(want))/2 {
			t.Errorf("%d of %d bytes were foreseen", used, len(want))
		}
	})
	t.Run("heads of fragments", func(t *testing.T) {
		t.Parallel()
		d := mountNAS(t, data, "--predictors", "mp4")
		run(t, "ffprobe", "-v", "error", d.path("fragmented.mp4"))
		if stats := d.stats(); stats.int("predictors.mp4.used_bytes") < 20*32*KiB || stats.int("backing.read_bytes") > 5*MiB {
			t.Errorf("want the heads of 40 fragments, and little else:\n%s", stats)
		}
	})
}

func TestTheIndexOfTheNextEpisodeComesWithItsHead(t *testing.T) {
	t.Parallel()
	data := tempDir(t)
	ffmpeg(t, data, h264Clip(t, 3, 30)+"episode-1.mp4")
	episode := writeFile(t, filepath.Join(data, "episode-2.mp4"), readFile(t, filepath.Join(data, "episode-1.mp4")))
	d := mountNAS(t, data, "--predictors", "mp4,sequential,next-file")
	expectContent(t, d.path("episode-1.mp4"), episode)
	eventually(t, "the second episode is under way", func() bool { return settle(d) > int64(len(episode))+MiB })
	before, opening := settle(d), d.stats()
	readRange(t, openExact(t, d.path("episode-2.mp4")), int64(len(episode))-8*KiB, 8*KiB)
	if d.stats().int("reads.waits") > opening.int("reads.waits") || before > int64(len(episode))*7/4 {
		t.Errorf("want the head and the index fetched, and no more:\n%s", opening)
	}
}

func TestDamagedFilmsAreLeftToTheGeneralPredictors(t *testing.T) {
	t.Parallel()
	data, clip := tempDir(t), h264Clip(t, 3, 20)
	for _, name := range []string{"a.mp4", "a.mkv"} {
		ffmpeg(t, data, clip+name)
		whole := readFile(t, filepath.Join(data, name))
		for damage, content := range map[string][]byte{
			"cut-":       whole[:len(whole)/2],
			"scrambled-": append(whole[:len(whole)-300:len(whole)-300], randomBytes(1, 300)...),
		} {
			writeFile(t, filepath.Join(data, damage+name), content)
			d := mountNAS(t, data)
			expectContent(t, d.path(damage+name), content)
			if used := d.stats().int("predictors.sequential.used_bytes"); used < int64(len(content))/3 {
				t.Errorf("%s%s: %d of %d bytes were foreseen", damage, name, used, len(content))
			}
		}
	}
}

func BenchmarkFilms(b *testing.B) {
	data, clip := tempDir(b), h264Clip(b, 8, 120)
	for _, layout := range []struct{ name, predictor, args string }{
		{"index-last.mp4", "mp4", ""},
		{"sound-first.mp4", "mp4", "-audio_preload 200000000 -max_interleave_delta 0"},
		{"fragmented.mp4", "mp4", "-movflags frag_keyframe+empty_moov"},
		{"cues-last.mkv", "matroska", ""},
	} {
		b.Run(layout.name, func(b *testing.B) {
			ffmpeg(b, data, clip+layout.args+" -y "+layout.name)
			var cuts strings.Builder
			for _, at := range []int{95, 40, 70, 10, 110, 25, 55, 85} {
				fmt.Fprintf(&cuts, "file %s\ninpoint %d\noutpoint %d\n", layout.name, at, at+2)
			}
			writeFile(b, filepath.Join(data, "cuts"), []byte(cuts.String()))
			benchmarkFormat(b, data, layout.predictor, func(b *testing.B, root string) {
				ffmpeg(b, root, "-f concat -i cuts -c copy -f crc -")
			})
		})
	}
}
