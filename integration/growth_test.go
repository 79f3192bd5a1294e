package integration

import (
	"bytes"
	"io"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/prefetchfs/prefetchfs/integration/slowstore"
)

// cachedLog is a file that has been read once through a mount, whose TTL is as short as it gets.
type cachedLog struct {
	*daemon
	store  *slowstore.Store
	behind string
	want   []byte
}

func newCachedLog(t *testing.T, maxTTL time.Duration, content []byte) *cachedLog {
	store := startStore(t, slowstore.Config{})
	log := &cachedLog{store: store, behind: filepath.Join(store.Data, "app.log")}
	log.daemon = mount(t, store.Path, "--min-ttl=100ms", "--max-ttl="+maxTTL.String())
	log.want = writeFile(t, log.behind, content)
	expectContent(t, log.path("app.log"), content)
	return log
}

// grow appends behind the mount, and returns once the mount shows the new size.
func (l *cachedLog) grow(data []byte) {
	appendFile(l.t, l.behind, data)
	l.want = append(l.want, data...)
	l.awaitSize()
}

func (l *cachedLog) awaitSize() {
	eventually(l.t, "the new size shows", func() bool { return lstat(l.t, l.path("app.log")).Size == int64(len(l.want)) })
}

// patch changes a byte behind the mount.
func (l *cachedLog) patch(offset int) {
	l.want[offset]++
	_, err := openFile(l.t, l.behind, os.O_WRONLY).WriteAt(l.want[offset:offset+1], int64(offset))
	check(l.t, err)
}

func TestAppendBehindTheMountCostsOnlyTheTail(t *testing.T) {
	t.Parallel()
	log := newCachedLog(t, time.Hour, randomBytes(1, 8*MiB+100))
	before := log.store.Counters().Bytes
	for round := range uint64(3) {
		log.grow(randomBytes(round+2, 100_001))
		expectContent(t, log.path("app.log"), log.want)
	}
	if fetched := log.store.Counters().Bytes - before; fetched > MiB {
		t.Errorf("three appends of 100 kB cost %d bytes", fetched)
	}
}

func TestRewriteOrRotationIsNotTakenForAnAppend(t *testing.T) {
	t.Parallel()
	longer := randomBytes(2, 2*MiB)
	for name, change := range map[string]func(*cachedLog){
		"rewritten in place":     func(l *cachedLog) { l.want = rewriteInDisguise(l.t, l.behind, longer) },
		"truncated and refilled": func(l *cachedLog) { l.want = writeFile(l.t, l.behind, longer) },
		"rotated": func(l *cachedLog) {
			l.want = slices.Concat(l.want, longer)
			l.want[MiB/8]++ // where no sample looks
			writeFile(l.t, l.behind+".new", l.want)
			check(l.t, os.Rename(l.behind+".new", l.behind))
		},
		"new header":  func(l *cachedLog) { l.patch(10); l.grow(longer) },
		"new trailer": func(l *cachedLog) { l.patch(MiB - 10); l.grow(longer) },
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			log := newCachedLog(t, time.Hour, randomBytes(1, MiB+1))
			change(log)
			log.awaitSize()
			expectContent(t, log.path("app.log"), log.want)
		})
	}
}

func TestPagesKeptAcrossAnAppendGoAtALock(t *testing.T) {
	t.Parallel()
	for name, lock := range map[string]func(*os.File) error{
		"flock":          func(f *os.File) error { return flockFile(f, unix.LOCK_SH) },
		"beyond the end": func(f *os.File) error { return lockRange(f, unix.F_SETLK, unix.F_RDLCK, GiB, 1) },
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			log := newCachedLog(t, time.Hour, randomBytes(1, MiB))
			file := openFile(t, log.path("app.log"), os.O_RDONLY)
			for round := range 4 {
				log.patch(MiB / 8)
				appendFile(t, log.behind, []byte("more"))
				if log.want = append(log.want, "more"...); round%2 == 0 { // otherwise the lock's own check finds the growth
					log.awaitSize()
				}
				check(t, lock(file))
				expectOpenContent(t, file, log.want)
				check(t, flockFile(file, unix.LOCK_UN))
			}
		})
	}
}

func TestPagesKeptAcrossAppendsGoByTheMaxTTL(t *testing.T) {
	t.Parallel()
	const maxTTL = time.Second
	log := newCachedLog(t, maxTTL, randomBytes(1, MiB))
	file := openFile(t, log.path("app.log"), os.O_RDONLY)
	log.patch(MiB / 8)
	for changed := time.Now(); time.Since(changed) < maxTTL+50*time.Millisecond; { // further appends must not put it off
		log.grow([]byte("more"))
		contentOf(file)
	}
	expectOpenContent(t, file, log.want)
}

func TestFollowerNeverSeesPadding(t *testing.T) {
	t.Parallel()
	backing := tempDir(t)
	behind := filepath.Join(backing, "app.log")
	writeFile(t, behind, nil)
	file := openFile(t, mount(t, backing, "--max-ttl=0").path("app.log"), os.O_RDONLY)
	for round := range uint64(300) {
		line := randomBytes(round, 100)
		appendFile(t, behind, line)
		got := make([]byte, len(line))
		eventually(t, "the line shows", func() bool {
			_, err := io.ReadFull(file, got)
			return err == nil
		})
		if !bytes.Equal(got, line) {
			t.Fatalf("line %d is %x", round, got)
		}
	}
}

// readTail stats and reopens a file, and returns what follows offset.
func readTail(t testing.TB, path string, offset int64) []byte {
	tail := make([]byte, lstat(t, path).Size-offset)
	file, err := os.Open(path)
	check(t, err)
	defer file.Close()
	_, err = file.ReadAt(tail, offset)
	check(t, err)
	return tail
}

func TestTailIsFetchedBeforeTheFollowerReturns(t *testing.T) {
	t.Parallel()
	store := startStore(t, slowstore.NAS())
	behind := filepath.Join(store.Data, "logs/app.log")
	want := writeFile(t, behind, randomBytes(0, MiB))
	d := mount(t, store.Path, "--min-ttl=300ms", "--predictors=growth")
	got, round := readTail(t, d.path("logs/app.log"), 0), uint64(0)
	visits := time.Tick(500 * time.Millisecond)
	eventually(t, "three tails have been ready", func() bool {
		round++
		want = append(want, randomBytes(round, 200_000)...)
		appendFile(t, behind, want[len(want)-200_000:])
		<-visits
		got = append(got, readTail(t, d.path("logs/app.log"), int64(len(got)))...)
		return d.stats().int("refresh.waits_avoided") >= 3 && d.stats().int("predictors.growth.used_bytes") >= 600_000
	})
	if !bytes.HasPrefix(want, got) {
		t.Error("the follower read wrong bytes")
	}
	stats := d.stats()
	if stats.int("tuning.forecasts.growth.values") == 0 || stats.float("tuning.forecasts.growth.level_smoothing") == 0 {
		t.Errorf("growth was not forecast:\n%s", stats)
	}
	awaitQuiet(t, store)
}

func TestFollowerIsServedFromWhatWasWrittenThroughTheMount(t *testing.T) {
	t.Parallel()
	store := startStore(t, slowstore.Config{})
	writeFile(t, filepath.Join(store.Data, "app.log"), nil)
	d := mount(t, store.Path, "--min-ttl=1h", "--max-ttl=1h")
	writer := openFile(t, d.path("app.log"), os.O_WRONLY|os.O_APPEND)
	follower := openFile(t, d.path("app.log"), os.O_RDONLY)
	var want []byte
	for round := range uint64(20) {
		line := randomBytes(round, 50_001)
		_, err := writer.Write(line)
		check(t, err)
		want = append(want, line...)
		check(t, unix.Fadvise(int(follower.Fd()), 0, 0, unix.FADV_DONTNEED))
		expectOpenContent(t, follower, want)
	}
	if fetched, hit := store.Counters().Bytes, d.stats().int("reads.hit_bytes"); fetched > 0 || hit < int64(len(want)) {
		t.Errorf("%d bytes came from the store, and %d from the pool", fetched, hit)
	}
}

func TestPoolHasRoomReadyForAGrowingFile(t *testing.T) {
	t.Parallel()
	store := startStore(t, slowstore.Config{})
	writeFile(t, filepath.Join(store.Data, "app.log"), nil)
	filler := writeFile(t, filepath.Join(store.Data, "filler"), randomBytes(0, 12*MiB))
	d := mount(t, store.Path, "--pool-size=8M", "--predictors=growth", "--min-ttl=1h", "--max-ttl=1h")
	expectContent(t, d.path("filler"), filler)
	writer := openFile(t, d.path("app.log"), os.O_WRONLY|os.O_APPEND)
	var size int64
	follow := func() { // the follower has the file closed while it grows
		line := randomBytes(uint64(size), 16*KiB)
		_, err := writer.Write(line)
		check(t, err)
		dropKernelCache(t, d.path("app.log"))
		if !bytes.Equal(readTail(t, d.path("app.log"), size), line) {
			t.Fatalf("wrong bytes at %d", size)
		}
		size += 16 * KiB
	}
	eventually(t, "the full pool has made room", func() bool {
		follow()
		stats := d.stats()
		return stats.int("prefetch.room_bytes") > 0 && stats.int("pool.capacity_bytes")-stats.int("pool.used_bytes") > 200*KiB
	})
	before := store.Counters().Bytes
	for range 10 {
		follow()
	}
	if fetched := store.Counters().Bytes - before; fetched > 0 {
		t.Errorf("%d bytes came from the store", fetched)
	}
}

// BenchmarkFollower times a program that every two seconds stats, opens and reads
// the new part of a log, to which another host adds 1 MB/s. Each iteration is one
// visit, and none is left out as warm-up. Run it with -benchtime=30x.
func BenchmarkFollower(b *testing.B) {
	b.Run("direct", func(b *testing.B) {
		config := slowstore.NAS()
		config.AttrTTL = time.Second // as fresh as the mount is
		store := startStore(b, config)
		timeFollower(b, store, store.Path)
	})
	b.Run("mount", func(b *testing.B) {
		store := startStore(b, slowstore.NAS())
		d := mount(b, store.Path)
		timeFollower(b, store, d.Mountpoint)
	})
}

func timeFollower(b *testing.B, store *slowstore.Store, root string) {
	behind, path := filepath.Join(store.Data, "logs/app.log"), filepath.Join(root, "logs/app.log")
	writeFile(b, behind, randomBytes(0, MiB))
	defer keepAppending(b, behind, 20_000, 20*time.Millisecond)()
	got := readTail(b, path, 0)
	first, before, visits := len(got), store.Counters().Bytes, time.Tick(2*time.Second)
	var waited time.Duration
	for b.Loop() {
		<-visits
		start := time.Now()
		tail := readTail(b, path, int64(len(got)))
		waited += time.Since(start)
		got = append(got, tail...)
	}
	if !bytes.HasPrefix(readFile(b, behind), got) {
		b.Error("the follower read wrong bytes")
	}
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(waited.Seconds()*1000*MiB/float64(len(got)-first), "ms/MiB")
	b.ReportMetric(float64(store.Counters().Bytes-before)/float64(len(got)-first), "traffic")
}

func keepAppending(t testing.TB, path string, size int, every time.Duration) (stop func()) {
	file, done := openFile(t, path, os.O_WRONLY|os.O_APPEND), make(chan struct{})
	var writer sync.WaitGroup
	writer.Go(func() {
		for round, next := uint64(1), time.Now(); ; round++ {
			next = next.Add(every)
			select {
			case <-done:
				return
			case <-time.After(time.Until(next)):
			}
			if _, err := file.Write(randomBytes(round, size)); err != nil {
				t.Error(err)
			}
		}
	})
	return func() { close(done); writer.Wait() }
}
