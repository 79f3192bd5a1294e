package kv

import (
	"bytes"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/cockroachdb/pebble/v2"
)

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func open(t *testing.T, dir string, log *slog.Logger) *DB {
	t.Helper()
	db, err := Open(dir, log)
	check(t, err)
	t.Cleanup(func() { _ = db.Close() })
	return db
}

func TestAgreesWithAMapAcrossRestarts(t *testing.T) {
	t.Parallel()
	dir, model, random := t.TempDir(), map[string]string{}, rand.New(rand.NewPCG(1, 2))
	for range 4 {
		db := open(t, dir, nil)
		for step := range 600 {
			key := fmt.Sprintf("%c/%d", 'a'+random.IntN(3), random.IntN(40))
			switch random.IntN(4) {
			case 0:
				model[key] = strings.Repeat("x", step%5)
				db.Put(key, []byte(model[key]))
			case 1:
				delete(model, key)
				db.Delete(key)
			case 2:
				want, present := model[key]
				if got, ok := db.Get(key); ok != present || string(got) != want {
					t.Fatalf("Get(%q) = %q, %v; want %q, %v", key, got, ok, want, present)
				}
			case 3:
				checkScan(t, db, key[:2], model)
			}
		}
		check(t, db.Close())
	}
}

func checkScan(t *testing.T, db *DB, prefix string, model map[string]string) {
	t.Helper()
	var got, want []string
	db.Scan(prefix, func(key string, value []byte) { got = append(got, key+"="+string(value)) })
	for _, key := range slices.Sorted(maps.Keys(model)) {
		if strings.HasPrefix(key, prefix) {
			want = append(want, key+"="+model[key])
		}
	}
	if !slices.Equal(got, want) {
		t.Fatalf("Scan(%q) = %v, want %v", prefix, got, want)
	}
}

func TestSecondOpenerIsRefusedAndHarmsNothing(t *testing.T) {
	t.Parallel()
	dir := filepath.Join(t.TempDir(), "state")
	first := open(t, dir, nil)
	first.Put("key", []byte("value"))
	if _, err := Open(dir, nil); !errors.Is(err, ErrInUse) {
		t.Fatalf("second Open: %v", err)
	}
	check(t, first.Close())
	if value, _ := open(t, dir, nil).Get("key"); string(value) != "value" {
		t.Errorf("got %q", value)
	}
	if info, err := os.Stat(dir); err != nil || info.Mode().Perm() != 0o700 {
		t.Errorf("folder: %v, %v", info, err)
	}
}

func eachFile(pattern string, harm func(path string) error) func(*testing.T, string) {
	return func(t *testing.T, dir string) {
		paths, _ := filepath.Glob(filepath.Join(dir, pattern))
		if len(paths) == 0 {
			t.Fatalf("nothing matches %s", pattern)
		}
		for _, path := range paths {
			check(t, harm(path))
		}
	}
}

func overwrite(path string) error {
	return errors.Join(os.RemoveAll(path), os.WriteFile(path, bytes.Repeat([]byte("junk"), 500), 0o600))
}

func flipMiddleByte(path string) error {
	data, err := os.ReadFile(path)
	if err != nil {
		return err
	}
	data[len(data)/2] ^= 0xff
	return os.WriteFile(path, data, 0o600)
}

func writeLaterFormat(path string) error {
	db, err := pebble.Open(path, &pebble.Options{Logger: pebbleLog{}})
	if err != nil {
		return err
	}
	return errors.Join(db.Set([]byte(formatKey), []byte("2"), pebble.Sync), db.Flush(), db.Close())
}

func TestDamageIsSetAside(t *testing.T) {
	t.Parallel()
	for name, harm := range map[string]func(*testing.T, string){
		"flipped byte":     eachFile("db/*.sst", flipMiddleByte),
		"missing table":    eachFile("db/*.sst", os.Remove),
		"junk manifest":    eachFile("db/MANIFEST*", overwrite),
		"junk everywhere":  eachFile("db/*", overwrite),
		"file, not folder": eachFile("db", overwrite),
		"later format":     eachFile("db", writeLaterFormat),
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			dir := t.TempDir()
			fill(t, dir)
			harm(t, dir)

			var log bytes.Buffer
			db := open(t, dir, slog.New(slog.NewTextHandler(&log, nil)))
			db.Scan("", func(key string, value []byte) {
				if !bytes.Equal(value, valueOf(key)) {
					t.Errorf("%s has a wrong value", key)
				}
			})
			check(t, db.Close())
			if _, err := os.Stat(filepath.Join(dir, "db.damaged")); err != nil || !strings.Contains(log.String(), "set aside") {
				t.Fatalf("not set aside: %v; log: %s", err, &log)
			}
			fill(t, dir)
			if value, _ := open(t, dir, nil).Get("7"); !bytes.Equal(value, valueOf("7")) {
				t.Error("the fresh database keeps nothing")
			}
		})
	}
}

func valueOf(key string) []byte {
	var seed [32]byte
	copy(seed[:], key)
	value := make([]byte, 500)
	_, _ = rand.NewChaCha8(seed).Read(value)
	return value
}

func fill(t *testing.T, dir string) {
	t.Helper()
	db := open(t, dir, nil)
	for n := range 200 {
		key := fmt.Sprint(n)
		db.Put(key, valueOf(key))
	}
	check(t, db.Close())
}

func TestDeletedFolderCostsOnlyTheState(t *testing.T) {
	t.Parallel()
	dir := filepath.Join(t.TempDir(), "state")
	db := open(t, dir, nil)
	check(t, os.RemoveAll(dir))
	db.Put("key", []byte("value"))
	done := make(chan struct{})
	go func() { _ = db.Close(); close(done) }()
	select {
	case <-done:
	case <-time.After(10 * closeTimeout):
		t.Fatal("Close hangs")
	}
}

func TestBacklogIsBoundedAndNeverRevivesAnOldValue(t *testing.T) {
	t.Parallel()
	db := &DB{waiting: changes{}, writing: changes{"late": []byte("old")}} // no writer: a stalled disk
	db.Put("early", make([]byte, maxBacklog-10))
	db.Put("late", make([]byte, 100))
	if value, ok := db.Get("late"); ok || db.backlog > maxBacklog {
		t.Errorf("got %q with a backlog of %d", value, db.backlog)
	}
}
