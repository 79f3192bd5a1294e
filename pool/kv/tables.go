package kv

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"maps"
	"os"
	"slices"
	"sync"
	"time"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/vfs"
)

const (
	formatKey     = "format"
	formatVersion = "1"
	// userPrefix keeps the callers' keys apart from formatKey.
	userPrefix = "k"
	// retryPause tames pebble, which retries a failed flush in a tight loop.
	retryPause = time.Second
	// stuckAfter is how long a call may take to return once pebble has failed.
	stuckAfter = 500 * time.Millisecond
)

// tables is one open pebble database. A nil *tables holds nothing and keeps
// nothing.
type tables struct {
	pebble *pebble.DB
	log    *slog.Logger
	users  sync.WaitGroup
	warn   sync.Once

	health context.Context // cancelled, with the cause, at the first failure
	fail   context.CancelCauseFunc
}

func openTables(dir string, log *slog.Logger) (*tables, error) {
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return nil, err
	}
	t := &tables{log: log}
	t.health, t.fail = context.WithCancelCause(context.Background())
	var db *pebble.DB
	if err := t.guard(func() (err error) { db, err = pebble.Open(dir, t.options()); return err }); err != nil {
		return nil, err
	}
	t.pebble = db
	if err := t.guard(t.checkFormat); err != nil {
		t.close()
		return nil, err
	}
	return t, nil
}

func (t *tables) options() *pebble.Options {
	options := &pebble.Options{
		FS:                  unlockedFS{vfs.Default},
		FormatMajorVersion:  pebble.FormatTableFormatV6, // the first whose footers have checksums
		DisableWAL:          true,                       // with it, a write to a full disk panics
		CacheSize:           2 << 20,
		MemTableSize:        2 << 20,
		MaxManifestFileSize: 1 << 20,
		MaxOpenFiles:        32,
		Logger:              pebbleLog{t},
		EventListener: &pebble.EventListener{
			DataCorruption:  func(info pebble.DataCorruptionInfo) { t.fail(info.Details) },
			BackgroundError: t.pauseAfter,
		},
	}
	// The default scheduler wakes ten times a second to see whether it may run
	// more compactions at once. Ours never may, and an idle mount must sleep.
	options.Experimental.CompactionScheduler = pebble.NewConcurrencyLimitSchedulerWithNoPeriodicGrantingForTest()
	return options
}

func (t *tables) pauseAfter(err error) {
	if errors.Is(err, os.ErrNotExist) {
		t.fail(err) // the folder was deleted, and retrying cannot help
	}
	t.warn.Do(func() { t.log.Warn("cannot save state", "cause", err.Error()) })
	select {
	case <-time.After(retryPause):
	case <-t.failure():
	}
}

func (t *tables) checkFormat() error {
	version, closer, err := t.pebble.Get([]byte(formatKey))
	if errors.Is(err, pebble.ErrNotFound) {
		return t.pebble.Set([]byte(formatKey), []byte(formatVersion), pebble.NoSync)
	}
	if err != nil {
		return err
	}
	defer closer.Close()
	if string(version) != formatVersion {
		return fmt.Errorf("format %q is not %q", version, formatVersion)
	}
	return nil
}

// guard runs a call that may panic or, after a fatal error, never return.
func (t *tables) guard(call func() error) error {
	done := make(chan error, 1)
	go func() {
		defer t.failOnPanic()
		done <- call()
	}()
	select {
	case err := <-done:
		return err
	case <-t.failure():
	}
	select {
	case err := <-done:
		return err
	case <-time.After(stuckAfter):
		return t.err()
	}
}

func (t *tables) failOnPanic() {
	if cause := recover(); cause != nil {
		t.fail(fmt.Errorf("pebble: %v", cause))
	}
}

func (t *tables) failIf(err error) {
	if err != nil {
		t.fail(err)
	}
}

func (t *tables) failure() <-chan struct{} {
	if t == nil {
		return nil
	}
	return t.health.Done()
}

func (t *tables) err() error   { return context.Cause(t.health) }
func (t *tables) failed() bool { return t != nil && t.health.Err() != nil }

// acquire keeps the tables open until release. It returns nil if they failed.
func (t *tables) acquire() *tables {
	if t == nil || t.failed() {
		return nil
	}
	t.users.Add(1)
	return t
}

func (t *tables) release() {
	if t != nil {
		t.users.Done()
	}
}

// noteReadError gives up on the tables, unless the error may pass by itself.
func (t *tables) noteReadError(err error) {
	if err != nil && !errors.Is(err, pebble.ErrNotFound) && isDamage(err) {
		t.fail(err)
	}
}

func (t *tables) get(key string) (value []byte, found bool) {
	defer t.failOnPanic()
	value, closer, err := t.pebble.Get([]byte(userPrefix + key))
	if err != nil {
		t.noteReadError(err)
		return nil, false
	}
	defer closer.Close()
	return bytes.Clone(value), true
}

// scan merges the stored keys with the recent changes.
func (t *tables) scan(prefix string, recent changes, visit func(string, []byte)) {
	keys := slices.Sorted(maps.Keys(recent))
	visitRecentWhile := func(due func(key string) bool) {
		for ; len(keys) > 0 && due(keys[0]); keys = keys[1:] {
			if value := recent[keys[0]]; value != nil {
				visit(keys[0], value)
			}
		}
	}
	t.scanStored(prefix, func(key string, value []byte) {
		visitRecentWhile(func(next string) bool { return next <= key })
		if _, changed := recent[key]; !changed {
			visit(key, value)
		}
	})
	visitRecentWhile(func(string) bool { return true })
}

func (t *tables) scanStored(prefix string, visit func(string, []byte)) {
	if t == nil {
		return
	}
	start := []byte(userPrefix + prefix)
	iter, err := t.pebble.NewIter(&pebble.IterOptions{LowerBound: start})
	if err != nil {
		t.noteReadError(err)
		return
	}
	for ok := iter.First(); ok && bytes.HasPrefix(iter.Key(), start); ok = iter.Next() {
		if value, err := iter.ValueAndErr(); err == nil {
			visit(string(iter.Key()[len(userPrefix):]), value)
		}
	}
	t.noteReadError(iter.Close())
}

func (t *tables) apply(all changes) {
	if t == nil || len(all) == 0 {
		return
	}
	t.failIf(t.guard(func() error {
		batch := t.pebble.NewBatch()
		for key, value := range all {
			if value == nil {
				_ = batch.Delete([]byte(userPrefix+key), nil) // only indexed batches fail
			} else {
				_ = batch.Set([]byte(userPrefix+key), value, nil)
			}
		}
		return errors.Join(batch.Commit(pebble.NoSync), batch.Close())
	}))
}

func (t *tables) flush() {
	if t != nil {
		t.failIf(t.guard(t.pebble.Flush))
	}
}

// close reports whether pebble has let go of its folder.
func (t *tables) close() bool {
	if t == nil {
		return true
	}
	done := make(chan struct{})
	go func() {
		defer t.failOnPanic()
		t.users.Wait()
		_ = t.pebble.Close() // everything that could be saved has been
		close(done)
	}()
	select {
	case <-done:
		return true
	case <-time.After(closeTimeout):
		return false
	}
}

// unlockedFS leaves locking to claimFolder, whose lock also covers the time in
// which a database is set aside.
type unlockedFS struct{ vfs.FS }

func (unlockedFS) Lock(string) (io.Closer, error) { return io.NopCloser(nil), nil }

type pebbleLog struct{ tables *tables }

func (pebbleLog) Infof(string, ...any) {}

func (l pebbleLog) Errorf(format string, args ...any) {
	l.tables.log.Debug("pebble", "error", fmt.Sprintf(format, args...))
}

// Fatalf must not return, and by default it ends the process. Parking the
// goroutine gives up only the database.
func (l pebbleLog) Fatalf(format string, args ...any) {
	cause := fmt.Errorf(format, args...)
	for _, arg := range args {
		if err, ok := arg.(error); ok {
			cause = err // a full disk must not be taken for damage
		}
	}
	l.tables.fail(cause)
	select {}
}
