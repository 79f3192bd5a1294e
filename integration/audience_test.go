package integration

import (
	"fmt"
	"path/filepath"
	"strings"
	"testing"

	"github.com/prefetchfs/prefetchfs/integration/slowstore"
)

func TestTheNextBitrateIsLearnedForViewersBehindOneProcess(t *testing.T) {
	t.Parallel()
	const segments, size = 60, 16 * KiB
	store := startStore(t, slowstore.NAS())
	name := func(rung, segment int) string { return fmt.Sprintf("title/%d/%d.ts", rung, segment) }
	master := "#EXTM3U\n"
	for rung := range 3 {
		master += fmt.Sprintf("#EXT-X-STREAM-INF:BANDWIDTH=%d\n%d/index.m3u8\n", 100_000*(rung+1), rung)
		playlist := "#EXTM3U\n#EXT-X-TARGETDURATION:1\n"
		for segment := range segments {
			playlist += fmt.Sprintf("#EXTINF:1,\n%d.ts\n", segment)
			writeFile(t, filepath.Join(store.Data, name(rung, segment)), randomBytes(uint64(rung*segments+segment), size))
		}
		writeFile(t, filepath.Join(store.Data, fmt.Sprintf("title/%d/index.m3u8", rung)), []byte(playlist+"#EXT-X-ENDLIST\n"))
	}
	writeFile(t, filepath.Join(store.Data, "title/master.m3u8"), []byte(master))
	d := mount(t, store.Path, "--predictors", "hls")
	shellIn(t, d.Mountpoint, "cat title/master.m3u8 title/*/index.m3u8")

	// Two viewers, half of the title apart, switch at every segment: staying on a rung is never right.
	for segment := range segments / 2 {
		for _, at := range []int{segment, segments/2 + segment} {
			expectContent(t, d.path(name(at%3, at)), randomBytes(uint64(at%3*segments+at), size))
		}
	}
	if stats := d.stats(); stats.int("predictors.hls.used_bytes") < segments*size*2/3 || stats.int("backing.read_bytes") > segments*size*2 {
		t.Fatalf("want most segments foreseen, without fetching every rung:\n%s", stats)
	}
}

func TestAPlayerLogIsReplayed(t *testing.T) {
	t.Parallel()
	log := "time_us,client,video,segment,bitrate_kbps,bytes,buffer_s\n"
	for row := range 200 {
		log += fmt.Sprintf("%d,viewer-%d,film,%d,%d,250000,x\n", row/2*1_000_000, row%2, row/2, 1000<<(row/2%3))
	}
	dir := tempDir(t)
	writeFile(t, filepath.Join(dir, "log.csv"), []byte(log))
	run(t, binary(t), "replay", filepath.Join(dir, "log.csv"), "--decisions", filepath.Join(dir, "out.csv"))
	rows := strings.Fields(string(readFile(t, filepath.Join(dir, "out.csv"))))
	if len(rows) != 201 || rows[0] != "row,first,second" || !strings.HasPrefix(rows[200], "200,2000,") {
		t.Fatalf("decisions: %q", rows)
	}

	writeFile(t, filepath.Join(dir, "bad.csv"), []byte(log+"5,viewer,film,1,fast,1,x\n"))
	result := try(t, command(t, binary(t), "replay", filepath.Join(dir, "bad.csv")))
	if result.code == 0 || !strings.Contains(result.stderr, "202") || !strings.Contains(result.stderr, "bitrate_kbps") {
		t.Fatalf("a bad row: %+v", result)
	}
}

func TestClientsWithLikeHistoriesSuggestFiles(t *testing.T) {
	t.Parallel()
	const size = MiB
	store := startStore(t, slowstore.NAS())
	for i, name := range []string{"Heat", "Ronin", "Moon", "Up", "Coco", "new/Alien", "new/Aliens"} {
		writeFile(t, filepath.Join(store.Data, name+".mkv"), randomBytes(uint64(i), size))
	}
	d := mount(t, store.Path, "--predictors", "peers")
	expectSuggested := func(name, script string) {
		before := d.stats().int("predictors.peers.fetched_bytes")
		shellIn(t, d.Mountpoint, script)
		eventually(t, name+" is fetched", func() bool { return d.stats().int("predictors.peers.fetched_bytes") >= before+size })
		used := d.stats().int("predictors.peers.used_bytes")
		shellIn(t, d.Mountpoint, "sum "+name)
		if stats := d.stats(); stats.int("predictors.peers.used_bytes") != used+size {
			t.Fatalf("%s was not the suggestion:\n%s", name, stats)
		}
	}
	// Rewriting a file takes it out of every cache, but not out of the histories.
	shellIn(t, d.Mountpoint, "md5sum Heat.mkv Ronin.mkv Moon.mkv; cksum Up.mkv Coco.mkv; head -c 1M /dev/zero > Moon.mkv")
	dropKernelCache(t, d.path("Moon.mkv"))
	expectSuggested("Moon.mkv", "sha1sum Ronin.mkv")
	expectSuggested("new/Aliens.mkv", "ls new; b2sum new/Alien.mkv")
}
