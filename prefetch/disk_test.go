package prefetch

import (
	"testing"
	"time"
)

func TestWhichTimestampsProveContent(t *testing.T) {
	const second = 1e9
	whole, fine, apart := Version{ModTime: second, ChangeTime: second}, Version{ModTime: 1, ChangeTime: 1}, Version{ChangeTime: second}
	for storeType, want := range map[string][3]bool{
		"nfs4":          {true, true, true},
		"fuse.mergerfs": {false, true, true},
		"fuse.rclone":   {false, false, true},
		"cifs":          {false, false, true},
		"vfat":          {false, false, false},
	} {
		types := []string{"ext4", storeType}
		if got := [3]bool{provesContent(types, whole), provesContent(types, fine), provesContent(types, apart)}; got != want {
			t.Errorf("%s: %v, want %v", storeType, got, want)
		}
	}
}

func await(t *testing.T, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(10 * time.Second); !holds(); time.Sleep(time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatal("timed out until", what)
		}
	}
}

func TestAGuessThatIsPartlyOnDiskGivesBackAllOfItsWindow(t *testing.T) {
	const size = 4 * mib
	e, store := start(t, Config{Settings: Settings{PoolSize: 16 * mib, Predictors: []string{}}, StateDir: t.TempDir(), Disk: DiskConfig{Size: 16 * mib}}, size, time.Millisecond)
	store.Settle(Version{Size: size})
	for at := 0; at < size; at += 32 * kib {
		store.check(t, at, 4*kib)
	}
	await(t, "the pages are on disk", func() bool { return e.Stats().Disk.PendingBytes == 0 })
	store.cache.Drop(everything)
	if err := e.Configure(Settings{PoolSize: 16 * mib}); err != nil {
		t.Fatal(err)
	}
	store.stream(t, size)
	await(t, "no bytes count as in flight", func() bool {
		e.scheduler.mu.Lock()
		defer e.scheduler.mu.Unlock()
		return e.scheduler.workers.bytes == 0
	})
	if stats := e.Stats(); stats.Disk.HitBytes == 0 || stats.Prefetch.FetchedBytes == 0 {
		t.Fatalf("no guess met the disk tier: %+v", stats)
	}
}
