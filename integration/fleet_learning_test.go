package integration

import (
	"fmt"
	"math/rand/v2"
	"path/filepath"
	"sync"
	"testing"
	"time"

	"github.com/prefetchfs/prefetchfs/integration/slowstore"
)

// writeScattered writes files whose names give no clue to their order.
func (f *testFleet) writeScattered(sizes ...int) (names []string) {
	for i, size := range sizes {
		names = append(names, fmt.Sprintf("%x/file", randomBytes(uint64(i), 3)))
		writeFile(f.t, filepath.Join(f.store.Data, names[i]), randomBytes(uint64(i), size))
	}
	time.Sleep(25 * time.Millisecond)
	return names
}

func repeated(size, count int) (sizes []int) {
	for range count {
		sizes = append(sizes, size)
	}
	return sizes
}

func (h fleetHost) readEach(names ...string) {
	h.t.Helper()
	for _, name := range names {
		expectContent(h.t, h.path(name), readFile(h.t, filepath.Join(h.store.Data, name)))
	}
}

func TestANewHostKnowsTheFleetsSequencesAndCountsThemOnce(t *testing.T) {
	t.Parallel()
	f := newFleet(t, startRedis(t).url())
	f.store.Latency = 10 * time.Millisecond
	names := f.writeScattered(repeated(12*KiB, 40)...)
	teacher := f.join("--predictors", "habit")
	teacher.readEach(names...)
	teacher.restart()

	pupil := f.join("--predictors", "habit")
	pupil.awaitCount("fleet.received.lessons", 1)
	pupil.readEach(names[:30]...)
	if stats := pupil.stats(); stats.int("predictors.habit.used_bytes") < 15*12*KiB {
		t.Fatalf("most files should have been foreseen:\n%s", stats)
	}
	if stats := teacher.stats(); stats.int("fleet.received.lessons") != 0 {
		t.Fatalf("a host has learned its own lessons again:\n%s", stats)
	}
	pupil.restart()
	pupil.readEach(names[0])
	pupil.awaitCount("fleet.sent.lessons", 1)
	if stats := pupil.stats(); stats.int("fleet.received.lessons") != 0 {
		t.Fatalf("a host has learned old lessons again:\n%s", stats)
	}
}

func TestANewHostKnowsTheFleetsReadsWithinAFile(t *testing.T) {
	t.Parallel()
	f := newFleet(t, startRedis(t).url())
	f.store.Latency = 5 * time.Millisecond
	f.write("index", 32*MiB)
	var offsets []int64
	for _, i := range rand.New(rand.NewPCG(1, 2)).Perm(256)[:100] {
		offsets = append(offsets, int64(i)*128*KiB)
	}
	visit := func(h fleetHost) {
		file, page := openFile(t, h.path("index"), 0), make([]byte, 4*KiB)
		for _, offset := range offsets {
			_, err := file.ReadAt(page, offset)
			check(t, err)
			time.Sleep(2 * time.Millisecond)
		}
		check(t, file.Close())
	}
	teacher := f.join("--predictors", "markov")
	visit(teacher)
	teacher.stop()
	pupil := f.join("--predictors", "markov")
	pupil.awaitCount("fleet.received.lessons", 1)
	visit(pupil)
	if stats := pupil.stats(); stats.int("predictors.markov.used_bytes") < 60*4*KiB {
		t.Fatalf("most reads should have been foreseen:\n%s", stats)
	}
}

func TestANewHostReadiesWhatIsPopular(t *testing.T) {
	t.Parallel()
	f := newFleet(t, startRedis(t).url())
	names := f.writeScattered(repeated(64*KiB, 3)...)
	hit, flop, other := names[0], names[1], names[2]
	for _, more := range [][]string{{flop}, nil} { // it takes the opens of both
		h := f.join("--predictors", "popular")
		h.readEach(append(more, hit, hit, hit, hit, hit, hit)...)
		h.stop()
	}
	h := f.join("--predictors", "popular")
	h.awaitCount("fleet.received.lessons", 2)
	eventually(t, "the popular file is in the pool", func() bool {
		h.readEach(other)
		return h.stats().int("predictors.popular.fetched_bytes") > 0
	})
	h.readEach(hit)
	if stats := h.stats(); stats.int("predictors.popular.used_bytes") != 64*KiB || stats.int("predictors.popular.fetched_bytes") != 64*KiB {
		t.Fatalf("want the popular file, and no other:\n%s", stats)
	}
}

func TestAClientOnAnotherHostSuggestsAFile(t *testing.T) {
	t.Parallel()
	f := newFleet(t, startRedis(t).url())
	for _, name := range []string{"Heat", "Ronin", "Moon", "Up", "Coco"} {
		f.write(name+".mkv", MiB)
	}
	teacher := f.join("--predictors", "peers")
	shellIn(t, teacher.Mountpoint, "md5sum Heat.mkv Ronin.mkv Moon.mkv; cksum Up.mkv Coco.mkv")
	teacher.stop()
	moon := f.write("Moon.mkv", MiB) // so that only a guess can bring it near
	pupil := f.join("--predictors", "peers")
	pupil.awaitCount("fleet.received.lessons", 1)
	shellIn(t, pupil.Mountpoint, "sha1sum Ronin.mkv")
	pupil.awaitCount("backing.read_bytes", MiB)
	if got := pupil.fromStore("Moon.mkv", moon); got != 0 {
		t.Fatalf("it was not the suggestion, and took %d bytes:\n%s", got, pupil.stats())
	}
}

func TestHintsReachAHostThatSharesAViewer(t *testing.T) {
	t.Parallel()
	f := newFleet(t, startRedis(t).url())
	name := func(i int) string { return fmt.Sprintf("shot/frame%03d", i) }
	for i := range 60 {
		writeFile(t, filepath.Join(f.store.Data, name(i)), randomBytes(uint64(i), 32*KiB))
	}
	leader, follower := f.join("--predictors", "next-file"), f.join("--predictors", "hints")
	idle := f.join("--predictors", "hints")
	for i := range 60 {
		leader.readEach(name(i))
		time.Sleep(20 * time.Millisecond)
		follower.readEach(name(i))
	}
	if stats := follower.stats(); stats.int("predictors.hints.used_bytes")+stats.int("placement.shared_bytes") < 10*32*KiB ||
		stats.int("prefetch.lookups") < 10 || stats.int("fleet.sent.hints") != 0 {
		t.Fatalf("hints should be followed, and not repeated:\n%s", stats)
	}
	if stats := idle.stats(); stats.int("fleet.received.hints") == 0 || stats.int("prefetch.lookups") != 0 {
		t.Fatalf("an idle host should hear hints and ignore them:\n%s", stats)
	}
}

func TestAPlausibleGuessGoesOnlyToTheSharedTier(t *testing.T) {
	t.Parallel()
	f := newFleet(t, startRedis(t).url())
	names := f.writeScattered(4*KiB, 300*KiB)
	h, neighbour := f.join("--predictors", "habit"), f.join("--predictors", "none")
	h.readEach(names...)
	h.restart()
	h.await("fleet.connected", true)
	next := f.write(names[1], 300*KiB)
	h.readEach(names[0]) // which the other has followed only once
	h.awaitCount("fleet.staged_bytes", 300*KiB)
	if got, stats := neighbour.fromStore(names[1], next), h.stats(); got != 0 || stats.int("prefetch.fetched_bytes") != 0 {
		t.Fatalf("the neighbour took %d bytes from the store, after:\n%s", got, stats)
	}
}

func TestHostsDivideOneBudget(t *testing.T) {
	t.Parallel()
	const budget = 4 * MiB
	f := newFleet(t, startRedis(t).url())
	f.store.Latency = 5 * time.Millisecond
	f.write("film", 64*MiB)
	f.write("note", KiB)
	sure, quiet := f.join("--fleet-rate-limit", "4M"), f.join("--fleet-rate-limit", "4M")
	film, buffer, began := openFile(t, sure.path("film"), 0), make([]byte, 64*KiB), time.Now()
	eventually(t, "the host with sure guesses has most of the budget", func() bool {
		_, err := film.Read(buffer)
		check(t, err)
		quiet.readEach("note")
		most, rest := sure.stats().int("fleet.share_bytes_per_second"), quiet.stats().int("fleet.share_bytes_per_second")
		return most > budget*3/4 && rest > 0 && most+rest < budget*101/100
	})
	_, err := film.Read(make([]byte, 24*MiB))
	check(t, err)
	if got := sure.stats().int("prefetch.fetched_bytes"); float64(got) > budget*time.Since(began).Seconds()+3*MiB {
		t.Fatalf("%d bytes were prefetched in %v", got, time.Since(began))
	}
}

func TestTheBudgetIsCutWhenTheStoreIsCongested(t *testing.T) {
	t.Parallel()
	f := newFleet(t, startRedis(t).url())
	f.store.Latency = 5 * time.Millisecond
	hosts := []fleetHost{f.join("--pool-size", "4M"), f.join("--pool-size", "4M")}
	done := make(chan struct{})
	var readers sync.WaitGroup
	defer readers.Wait()
	defer close(done)
	for i, h := range hosts {
		name := fmt.Sprint(i, "/film")
		f.write(name, 64*MiB)
		film, buffer := openFile(t, h.path(name), 0), make([]byte, 32*KiB)
		readers.Go(func() {
			for {
				select {
				case <-done:
					return
				case <-time.After(30 * time.Millisecond):
					_, _ = film.Read(buffer)
				}
			}
		})
		h.awaitCount("backing.reads", 12)
	}
	eventually(t, "the hosts have met", func() bool { return hosts[0].stats().int("fleet.hosts") == 2 })
	eventually(t, "there is a budget", func() bool {
		hosts[1].store.Inject(slowstore.HangReads)
		time.Sleep(time.Second)
		hosts[1].store.Inject(slowstore.Healthy)
		time.Sleep(time.Second)
		return hosts[0].stats().int("fleet.budget_bytes_per_second") > 0
	})
}
