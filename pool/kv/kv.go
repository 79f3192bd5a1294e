// Package kv keeps models and indexes in pebble. What it holds only ever saves
// time, so no fault of the disk reaches the caller: a write may be lost and a
// read may find nothing, but neither blocks, panics or returns damaged bytes.
//
// Writes collect in memory, where reads see them at once, and one goroutine
// hands them to pebble. A damaged database is set aside for an empty one.
package kv

import (
	"bytes"
	"errors"
	"log/slog"
	"os"
	"strings"
	"sync"
	"time"
)

const (
	// maxBacklog bounds the bytes that wait for a slow or full disk. Beyond it
	// a Put only deletes the old value, and beyond twice it a change is lost.
	maxBacklog = 64 << 20
	// flushDelay is how much work a crash may lose.
	flushDelay = 2 * time.Second
	// closeTimeout keeps a full or hung disk from holding up an exit.
	closeTimeout = 3 * time.Second
)

// ErrInUse means that another DB, in this process or another, has the folder.
var ErrInUse = errors.New("in use by another mount")

// changes maps keys to their new values; nil deletes the key.
type changes map[string][]byte

// DB is a sorted map on disk. It is safe for concurrent use.
type DB struct {
	dir  string
	log  *slog.Logger
	lock *os.File

	wake    chan struct{}
	closing chan struct{}
	closed  chan struct{}
	close   func() error

	mu      sync.Mutex
	tables  *tables // nil while there is no usable database
	waiting changes
	writing changes // on their way into tables; read-only
	backlog int     // bytes in waiting
}

// Open opens or creates the database in the state folder dir. It takes the
// names "db" and "db.damaged" there, and leaves all others alone.
func Open(dir string, log *slog.Logger) (*DB, error) {
	if log == nil {
		log = slog.New(slog.DiscardHandler)
	}
	lock, err := claimFolder(dir)
	if err != nil {
		return nil, err
	}
	db := &DB{
		dir: dir, log: log, lock: lock, waiting: changes{},
		wake: make(chan struct{}, 1), closing: make(chan struct{}), closed: make(chan struct{}),
	}
	db.close = sync.OnceValue(db.stop)
	db.tables = db.openOrStartAfresh()
	go db.writeLoop()
	return db, nil
}

// Get returns a copy of the key's value.
func (db *DB) Get(key string) ([]byte, bool) {
	db.mu.Lock()
	value, changed := db.waiting[key]
	if !changed {
		value, changed = db.writing[key]
	}
	t := db.tables.acquire()
	db.mu.Unlock()
	defer t.release()
	if changed || t == nil {
		return bytes.Clone(value), value != nil
	}
	return t.get(key)
}

// Put stores a copy of value.
func (db *DB) Put(key string, value []byte) { db.change(key, append([]byte{}, value...)) }

// Delete removes the key, if it is there.
func (db *DB) Delete(key string) { db.change(key, nil) }

func (db *DB) change(key string, value []byte) {
	db.mu.Lock()
	defer db.mu.Unlock()
	if old, ok := db.waiting[key]; ok {
		db.backlog -= len(key) + len(old)
	} else if db.backlog > 2*maxBacklog {
		return
	}
	if db.backlog+len(value) > maxBacklog {
		value = nil
	}
	db.waiting[key] = value
	db.backlog += len(key) + len(value)
	select {
	case db.wake <- struct{}{}:
	default:
	}
}

// Scan visits the keys that begin with prefix, in order. The visitor may use
// the DB, but must copy a value that it wants to keep.
func (db *DB) Scan(prefix string, visit func(key string, value []byte)) {
	recent := changes{}
	db.mu.Lock()
	for _, layer := range []changes{db.writing, db.waiting} {
		for key, value := range layer {
			if strings.HasPrefix(key, prefix) {
				recent[key] = value
			}
		}
	}
	t := db.tables.acquire()
	db.mu.Unlock()
	defer t.release()
	t.scan(prefix, recent, visit)
}

// Close writes out what is waiting. It gives up after a few seconds.
func (db *DB) Close() error { return db.close() }

func (db *DB) stop() error {
	close(db.closing)
	select {
	case <-db.closed:
		return db.lock.Close()
	case <-time.After(closeTimeout):
		// The lock stays, since pebble may yet write to the folder.
		return errors.New("state not saved: the disk of " + db.dir + " is full or does not answer")
	}
}

func (db *DB) writeLoop() {
	defer close(db.closed)
	var flush <-chan time.Time
	for {
		select {
		case <-db.wake:
			db.writeWaiting()
			if flush == nil {
				flush = time.After(flushDelay)
			}
		case <-flush:
			db.tables.flush()
			flush = nil
		case <-db.tables.failure():
			db.replaceFailed()
		case <-db.closing:
			db.finish()
			return
		}
	}
}

func (db *DB) writeWaiting() {
	db.mu.Lock()
	db.writing, db.waiting, db.backlog = db.waiting, changes{}, 0
	db.mu.Unlock()
	db.tables.apply(db.writing)
	db.mu.Lock()
	db.writing = nil
	db.mu.Unlock()
}

func (db *DB) finish() {
	if db.tables.failed() {
		db.replaceFailed()
	}
	db.writeWaiting()
	db.tables.flush()
	db.swap(nil).close()
}

func (db *DB) replaceFailed() {
	old := db.swap(nil)
	cause := old.err()
	if !old.close() {
		db.warnUnusable(cause)
		return
	}
	db.swap(db.startAfresh(cause))
}

func (db *DB) swap(next *tables) *tables {
	db.mu.Lock()
	defer db.mu.Unlock()
	old := db.tables
	db.tables = next
	return old
}
