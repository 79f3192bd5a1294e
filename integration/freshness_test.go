package integration

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/prefetchfs/prefetchfs/integration/slowstore"
)

func TestQuietFilesAreCheckedLessOftenThanBusyOnes(t *testing.T) {
	t.Parallel()
	store := startStore(t, slowstore.Config{})
	quiet, busy := filepath.Join(store.Data, "quiet/file.jpg"), filepath.Join(store.Data, "busy/file.txt")
	writeFile(t, quiet, nil)
	writeFile(t, busy, nil)
	d := mount(t, store.Path, "--min-ttl=20ms", "--predictors=none")
	size := int64(0)
	for range 30 { // each change shows soon, however many have come before
		size++
		appendFile(t, busy, []byte{0})
		eventually(t, "the change shows", func() bool { return lstat(t, d.path("busy/file.txt")).Size == size })
	}
	eventually(t, "the quiet file is trusted for many times the least TTL", func() bool {
		lstat(t, d.path("quiet/file.jpg"))
		before := store.Counters().Ops
		time.Sleep(200 * time.Millisecond)
		lstat(t, d.path("quiet/file.jpg"))
		return store.Counters().Ops == before
	})
	stats := d.stats()
	if stats.int("lifespans.changes") < 29 || stats.float("lifespans.observed_seconds") == 0 || stats.float("lifespans.predicted_seconds") == 0 {
		t.Errorf("the changes are not in the stats:\n%s", stats)
	}
}

func TestLifespansOutliveTheMount(t *testing.T) {
	t.Parallel()
	backing := tempDir(t)
	behind := filepath.Join(backing, "file.jpg")
	writeFile(t, behind, nil)
	d := mount(t, backing, "--min-ttl=0", "--max-ttl=0", "--predictors=none")
	for range 200 {
		appendFile(t, behind, []byte{0})
		lstat(t, d.path("file.jpg"))
	}
	// The changes that it expects of a new file show what the model has learned of the type.
	expected := func(name string) float64 {
		writeFile(t, filepath.Join(backing, name), nil)
		before := d.stats().float("lifespans.predicted_changes")
		lstat(t, d.path(name))
		time.Sleep(300 * time.Millisecond)
		lstat(t, d.path(name))
		return d.stats().float("lifespans.predicted_changes") - before
	}
	d.restart()
	remembered := expected("a.jpg")
	d.stop()
	check(t, os.RemoveAll(d.StateDir))
	d.start()
	if forgotten := expected("b.jpg"); remembered < forgotten+0.1 {
		t.Errorf("%.2f changes were expected with the saved model, and %.2f without", remembered, forgotten)
	}
}

func mountForRefresh(t *testing.T, flags ...string) (*slowstore.Store, *daemon) {
	store := startStore(t, slowstore.NAS())
	writeFile(t, filepath.Join(store.Data, "etc/settings"), randomBytes(0, 100*KiB))
	return store, mount(t, store.Path, append(flags, "--min-ttl=400ms", "--max-ttl=400ms", "--predictors=refresh")...)
}

// visitUntil calls visit at a pace that outlasts the TTL of mountForRefresh.
func visitUntil(d *daemon, stat string, least int64, visit func()) {
	pace := time.Tick(600 * time.Millisecond)
	eventually(d.t, fmt.Sprint(stat, " reaches ", least), func() bool {
		<-pace
		visit()
		return d.stats().int(stat) >= least
	})
}

func TestRefreshRefetchesWhatChangedAndStopsWithTheInterest(t *testing.T) {
	t.Parallel()
	store, d := mountForRefresh(t)
	want := randomBytes(0, 100*KiB)
	visitUntil(d, "predictors.refresh.used_bytes", 200*KiB, func() {
		if !bytes.Equal(readFile(t, d.path("etc/settings")), want) {
			t.Fatal("a version from before the TTL was served")
		}
		want = rewriteInDisguise(t, filepath.Join(store.Data, "etc/settings"), randomBytes(uint64(d.stats().int("reads.requests")), 100*KiB))
		time.Sleep(450 * time.Millisecond)
	})
	if stats := d.stats(); stats.int("refresh.waits_avoided") == 0 || stats.float("refresh.used_share") == 0 {
		t.Errorf("no refresh was of use:\n%s", stats)
	}
	eventually(t, "the store is idle for several visits' time", func() bool {
		before := store.Counters().Ops
		time.Sleep(2 * time.Second)
		return store.Counters().Ops == before
	})
}

func TestRefreshServesStatsAndListings(t *testing.T) {
	t.Parallel()
	for name, visit := range map[string]func(*testing.T, *daemon){
		"stat": func(t *testing.T, d *daemon) { lstat(t, d.path("etc/settings")) },
		"list": func(t *testing.T, d *daemon) {
			if names := namesIn(t, d.path("etc")); !slices.Equal(names, []string{"settings"}) {
				t.Errorf("listed %v", names)
			}
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			store, d := mountForRefresh(t)
			pace := time.Tick(600 * time.Millisecond)
			eventually(t, "a visit after the TTL needs nothing of the store", func() bool {
				<-pace
				before := store.Counters().Ops
				visit(t, d)
				return store.Counters().Ops == before && d.stats().int("refresh.waits_avoided") > 0
			})
		})
	}
}

func TestRefreshThresholdIsTheOperators(t *testing.T) {
	t.Parallel()
	_, d := mountForRefresh(t, "--refresh-threshold=1")
	visit := func() { readFile(t, d.path("etc/settings")) }
	visitUntil(d, "tuning.forecasts.access_frequency.values", 8, visit)
	if refreshes := d.stats().int("refresh.refreshes"); refreshes > 0 {
		t.Errorf("%d refreshes at a threshold of 1", refreshes)
	}
	ctl(t, "set", d.Mountpoint, "refresh-threshold=0.2")
	visitUntil(d, "refresh.refreshes", 1, visit)
	for _, bad := range []string{"0", "1.5", "NaN", "often"} {
		expectRefusal(t, prefetchfs(t, "set", d.Mountpoint, "refresh-threshold="+bad), "above 0 and up to 1")
	}
}
