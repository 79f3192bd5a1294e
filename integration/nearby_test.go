package integration

import (
	"fmt"
	"math/rand/v2"
	"path/filepath"
	"testing"

	"github.com/prefetchfs/prefetchfs/integration/slowstore"
)

const photoCount = 120

// storeOfPhotos holds photos/album-N/NAME.jpg, with names that are no series.
func storeOfPhotos(t testing.TB, size int) (store *slowstore.Store, names []string) {
	t.Helper()
	store = startStore(t, slowstore.NAS())
	for i := range photoCount {
		name := fmt.Sprintf("photos/album-%d/%c%c.jpg", i%6, 'a'+i*7%26, 'a'+i/26)
		writeFile(t, filepath.Join(store.Data, name), randomBytes(uint64(i), size))
		names = append(names, name)
	}
	return store, names
}

func shellIn(t testing.TB, dir, script string) string {
	t.Helper()
	cmd := command(t, "bash", "-eo", "pipefail", "-c", script)
	cmd.Dir = dir
	return output(t, cmd)
}

func expectMostlyForeseen(t *testing.T, d *daemon, predictor string, bytes int64) {
	t.Helper()
	if stats := d.stats(); stats.int("predictors."+predictor+".used_bytes") < bytes*2/3 || stats.int("backing.read_bytes") > bytes*11/10 {
		t.Fatalf("%s should have fetched most of %d bytes, and little else:\n%s", predictor, bytes, stats)
	}
}

func TestWalksAreFollowed(t *testing.T) {
	t.Parallel()
	for name, script := range map[string]string{
		"sorted":           "tar c --sort=name --mtime=@0 photos | cksum",
		"as listed":        "grep -rca x photos | sort",
		"listed by others": "find photos -type f | LC_ALL=C sort | xargs cat | cksum",
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			store, _ := storeOfPhotos(t, 12*KiB)
			d := mount(t, store.Path, "--predictors", "walk")
			if got, want := shellIn(t, d.Mountpoint, script), shellIn(t, store.Data, script); got != want {
				t.Fatalf("got %s, want %s", got, want)
			}
			expectMostlyForeseen(t, d, "walk", photoCount*12*KiB)
		})
	}
}

func TestAWalkForAttributesOrHeadersPullsNoWholeFile(t *testing.T) {
	t.Parallel()
	store, _ := storeOfPhotos(t, 512*KiB)
	d := mount(t, store.Path)
	shellIn(t, d.Mountpoint, "du -s photos")
	if stats := d.stats(); stats.int("backing.read_bytes") != 0 || stats.int("prefetch.lookups") == 0 {
		t.Fatalf("want listings ahead, and no data:\n%s", stats)
	}
	shellIn(t, d.Mountpoint, "head -c 100 photos/*/*")
	if stats := d.stats(); stats.int("backing.read_bytes") > photoCount*64*KiB || stats.int("predictors.walk.used_bytes") == 0 {
		t.Fatalf("want headers ahead, and no more:\n%s", stats)
	}
}

func TestTheNextEpisodeAndItsSubtitlesAreReady(t *testing.T) {
	t.Parallel()
	store := startStore(t, slowstore.NAS())
	this := writeFile(t, filepath.Join(store.Data, "show/E9 - Nine.mkv"), randomBytes(1, 6*MiB))
	next := writeFile(t, filepath.Join(store.Data, "show/E10 - Ten.mkv"), randomBytes(2, 2*MiB))
	subtitles := writeFile(t, filepath.Join(store.Data, "show/E10 - Ten.en.srt"), randomBytes(3, 8*KiB))
	d := mount(t, store.Path, "--predictors", "next-file")
	expectContent(t, d.path("show/E9 - Nine.mkv"), this)
	all := int64(len(this) + len(next) + len(subtitles))
	eventually(t, "the next episode is fetched", func() bool { return d.stats().int("backing.read_bytes") == all })
	expectContent(t, d.path("show/E10 - Ten.en.srt"), subtitles)
	expectContent(t, d.path("show/E10 - Ten.mkv"), next)
	if got := store.Counters().Bytes; got != all {
		t.Fatalf("the store sent %d bytes, want %d", got, all)
	}
}

func TestNumberedFramesAreFollowedWithoutAListing(t *testing.T) {
	t.Parallel()
	store := startStore(t, slowstore.NAS())
	name := func(i int) string { return fmt.Sprintf("shot/frame.%04d.exr", 2*i) }
	for i := range 60 {
		writeFile(t, filepath.Join(store.Data, name(i)), randomBytes(uint64(i), 12*KiB))
	}
	d := mount(t, store.Path, "--predictors", "next-file")
	for i := range 60 {
		expectContent(t, d.path(name(i)), randomBytes(uint64(i), 12*KiB))
	}
	expectMostlyForeseen(t, d, "next-file", 60*12*KiB)
}

func TestASequenceOfFilesIsKeptAcrossMounts(t *testing.T) {
	t.Parallel()
	store, names := storeOfPhotos(t, 12*KiB)
	rand.New(rand.NewPCG(1, 1)).Shuffle(len(names), func(i, j int) { names[i], names[j] = names[j], names[i] })
	names = names[:50]
	d := mount(t, store.Path, "--predictors", "habit")
	readAll := func() {
		for _, name := range names {
			expectContent(t, d.path(name), readFile(t, filepath.Join(store.Data, name)))
		}
	}
	readAll()
	d.restart()
	readAll()
	expectMostlyForeseen(t, d, "habit", int64(len(names))*12*KiB)
}

func TestAnIgnoredProcessTeachesAndTriggersNothing(t *testing.T) {
	t.Parallel()
	store := startStore(t, slowstore.NAS())
	files := []string{"film", "first", "second"}
	for i, name := range files {
		writeFile(t, filepath.Join(store.Data, name), randomBytes(uint64(i), 2*MiB))
	}
	d := mount(t, store.Path, "--ignore-process", "cksum")
	shellIn(t, d.Mountpoint, "cksum first second")
	if stats := d.stats(); stats.int("prefetch.fetched_bytes") != 0 || stats.int("prefetch.lookups") != 0 {
		t.Fatalf("it triggered guesses:\n%s", stats)
	}
	d.restart()
	shellIn(t, d.Mountpoint, "md5sum first film")
	if stats := d.stats(); stats.int("prefetch.used_bytes") == 0 || stats.int("backing.read_bytes") != 4*MiB {
		t.Fatalf("want guesses for another program, but none at the file that was read second:\n%s", stats)
	}
}
