package integration

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/prefetchfs/prefetchfs/monitor"
	"github.com/prefetchfs/prefetchfs/pool/kv"
	"github.com/prefetchfs/prefetchfs/predict/shape"
)

// expectInPool reads a file past the kernel's cache. None of it may have left the pool.
func (d *daemon) expectInPool(name string, content []byte) {
	d.t.Helper()
	dropKernelCache(d.t, d.path(name))
	before := d.stats()
	expectContent(d.t, d.path(name), content)
	after := d.stats()
	if hits, waits := after.int("reads.hit_bytes")-before.int("reads.hit_bytes"), after.int("reads.waits")-before.int("reads.waits"); hits < int64(len(content)) || waits > 0 {
		d.t.Fatalf("%d of %d bytes were hits, and %d reads waited", hits, len(content), waits)
	}
}

// preparePass creates 200 MiB in files of equal size, and returns a function that reads them through a mount.
func preparePass(t testing.TB, backing, dir string, files int) func(*daemon) {
	t.Helper()
	for i := range files {
		path := filepath.Join(backing, dir, fmt.Sprint(i))
		writeFile(t, path, nil)
		check(t, os.Truncate(path, int64(200*MiB/files)))
	}
	return func(d *daemon) {
		for i := range files {
			readFile(t, d.path(dir, fmt.Sprint(i)))
		}
	}
}

func TestAHotFileSurvivesAPass(t *testing.T) {
	for name, c := range map[string]struct{ reads, files int }{"of one file": {1, 1}, "of many files": {2, 50}} {
		t.Run(name, func(t *testing.T) {
			backing := tempDir(t)
			hot := writeFile(t, filepath.Join(backing, "hot"), randomBytes(1, 8*MiB))
			pass := preparePass(t, backing, ".", c.files)
			d := mount(t, backing, "--pool-size=32M")
			for range c.reads { // the kernel serves all but the first
				expectContent(t, d.path("hot"), hot)
			}
			pass(d)
			d.expectInPool("hot", hot)
		})
	}
}

func TestAReservationKeepsItsFilesAndItsRoom(t *testing.T) {
	backing := tempDir(t)
	kept := writeFile(t, filepath.Join(backing, "data/app.db"), randomBytes(1, 8*MiB))
	pass := preparePass(t, backing, "data", 100)
	d := mount(t, backing, "--pool-size=16M", "--reserve", "*.{db,wal}=8M", "--reserve", "/idle=4M", "--predictors=none")
	expectContent(t, d.path("data/app.db"), kept)
	pass(d)
	if stats := d.stats(); stats.int("shaping.classes.reserve-1.pool_used_bytes") != 8*MiB || stats.int("pool.used_bytes") < 15*MiB {
		t.Fatalf("one reservation should be full and the other lent:\n%s", stats)
	}
	d.expectInPool("data/app.db", kept)

	result := try(t, command(t, binary(t), "set", d.Mountpoint, "pool-size=10M"))
	if result.code == 0 || !strings.Contains(result.stderr, "12 MiB") || d.stats().int("pool.capacity_bytes") != 16*MiB {
		t.Fatalf("a pool below the reservations: %+v", result)
	}
}

func TestBadReservationsAreRefused(t *testing.T) {
	for value, want := range map[string]string{
		"a=20M,b=20M": "40 MiB", "*.db": "PATTERN=SIZE", "[=1M": "not a valid pattern", "=1M": "not a valid pattern", "a=0": "above 0", "a=much": "much",
	} {
		result := try(t, command(t, binary(t), "mount", "--pool-size=32M", "--state-dir", tempDir(t), "--reserve", value, tempDir(t), tempDir(t)))
		if result.code == 0 || !strings.Contains(result.stderr, want) {
			t.Errorf("%s: %+v", value, result)
		}
	}
}

// teachHabit leaves the state of a mount on which a file was read at about this time on each of the last days.
func teachHabit(t *testing.T, stateDir, path string, size int64) {
	t.Helper()
	shaper := shape.New()
	for daysAgo := 3; daysAgo > 0; daysAgo-- {
		for _, later := range []time.Duration{0, time.Hour} { // the test may cross into the next hour
			then := time.Now().AddDate(0, 0, -daysAgo).Add(later)
			shaper.Learn(&monitor.Event{Time: then, File: monitor.FileAt(path, size), Range: monitor.Span(0, size)}, monitor.Other)
		}
	}
	model, err := shaper.MarshalBinary()
	check(t, err)
	db, err := kv.Open(filepath.Join(stateDir, "models"), nil)
	check(t, err)
	db.Put("model/"+shape.Name, model)
	check(t, db.Close())
}

func TestAMountPreloadsARecurringPeakUnasked(t *testing.T) {
	backing := tempDir(t)
	report := writeFile(t, filepath.Join(backing, "reports/sales"), randomBytes(1, 12*MiB))
	pass := preparePass(t, backing, "backup", 50)
	d := newDaemon(t, backing, "--pool-size=32M", "--disk-size=64M")
	teachHabit(t, d.StateDir, "reports/sales", 12*MiB)
	d.start()
	eventually(t, "the report is preloaded", func() bool { return d.stats().int("shaping.preloaded_bytes") == 12*MiB })
	d.awaitDisk()
	for _, field := range []string{"pool_share_bytes", "pool_used_bytes", "disk_share_bytes", "disk_used_bytes"} {
		if stats := d.stats(); stats.int("shaping.classes.1."+field) < 10*MiB {
			t.Fatalf("the class has too little in %s:\n%s", field, stats)
		}
	}
	pass(d)
	d.expectInPool("reports/sales", report)
	if used := d.stats().int("predictors.peak.used_bytes"); used != 12*MiB {
		t.Fatalf("%d preloaded bytes were used", used)
	}
}
