package integration

import (
	"errors"
	"os"
	"path/filepath"
	"syscall"
	"testing"
	"time"

	"github.com/prefetchfs/prefetchfs/integration/slowstore"
)

func TestSlowStoreCountsAndDelays(t *testing.T) {
	t.Parallel()
	store := startStore(t, slowstore.Config{Bandwidth: 10 * MiB, TimeStep: time.Second})
	data := writeFile(t, filepath.Join(store.Data, "file"), randomBytes(1, MiB))
	path, start := filepath.Join(store.Path, "file"), time.Now()
	expectContent(t, path, data)
	if took, got := time.Since(start), store.Counters(); took < 100*time.Millisecond || got.Bytes != MiB {
		t.Errorf("took %v with %+v", took, got)
	}
	if info, err := os.Stat(path); err != nil || info.ModTime().Nanosecond() != 0 {
		t.Errorf("timestamps are not coarse: %v, %v", info, err)
	}
}

func TestSlowStoreFaults(t *testing.T) {
	t.Parallel()
	store := startStore(t, slowstore.Config{})
	path := filepath.Join(store.Path, "file")
	write := func() error { return os.WriteFile(path, []byte("data"), 0o644) }
	read := func() error { _, err := os.ReadFile(path); return err }
	prepare := func(fault slowstore.Fault) {
		store.Inject(slowstore.Healthy)
		check(t, write())
		dropKernelCache(t, path)
		store.Inject(fault)
	}
	for _, c := range []struct {
		fault slowstore.Fault
		do    func() error
		want  syscall.Errno
	}{
		{slowstore.FailReads, read, syscall.EIO},
		{slowstore.FailAll, write, syscall.EIO},
		{slowstore.NoSpace, write, syscall.ENOSPC},
		{slowstore.FailClose, write, syscall.EIO},
	} {
		prepare(c.fault)
		if err := c.do(); !errors.Is(err, c.want) {
			t.Errorf("%s: got %v, want %v", c.fault, err, c.want)
		}
	}
	for _, fault := range []slowstore.Fault{slowstore.HangReads, slowstore.HangAll} {
		prepare(fault)
		done := make(chan error)
		go func() { done <- read() }()
		eventually(t, "the read hangs", func() bool { return store.Counters().Hanging > 0 })
		store.Inject(slowstore.Healthy)
		check(t, <-done)
	}
	check(t, store.Drop())
	if err := read(); !errors.Is(err, syscall.ENOENT) {
		t.Errorf("dropped: %v", err)
	}
	check(t, store.Remount())
	check(t, read())
}
