// Package slowstore mounts a directory so that it behaves like a network share:
// operations cost a round trip, and all data crosses one link of fixed width.
// As with NFS, the kernel caches pages and attributes, and reads 128 KiB ahead.
// Locks hold among all who use the mount. Faults can be switched on and off.
//
// A process that touches a FUSE mount of its own can deadlock, so the store runs
// in a copy of the calling program, whose main must begin with ServeIfChild.
package slowstore

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"strings"
	"sync"
	"syscall"
	"time"
)

// childName is the argv[0] by which the child knows its job.
const childName = "slowstore"

// Config describes a store. The zero value of a field costs or limits nothing.
type Config struct {
	Data string // the directory that holds the files
	Path string // the directory on which to mount them

	Latency   time.Duration // of each operation
	Bandwidth float64       // bytes a second
	Seek      time.Duration // how long a jump holds up every read, as on one spinning disk

	AttrTTL  time.Duration // how long the kernel may miss a change made in Data
	TimeStep time.Duration // timestamps are rounded down to it
	XAttrs   bool          // whether extended attributes work
}

// NAS returns the settings of a share that is 10 ms away on a gigabit link.
func NAS() Config {
	return Config{Latency: 10 * time.Millisecond, Bandwidth: 125e6, AttrTTL: 3 * time.Second}
}

// Fault is a way for the store to misbehave.
type Fault string

// Operations that hang ignore signals, and carry on when the fault is lifted.
const (
	Healthy   Fault = "healthy"
	FailReads Fault = "fail-reads" // EIO
	FailAll   Fault = "fail-all"   // EIO from everything but close
	HangReads Fault = "hang-reads"
	HangAll   Fault = "hang-all"   // everything but close
	NoSpace   Fault = "no-space"   // ENOSPC from writes and fallocate
	FailClose Fault = "fail-close" // EIO
)

// Counters is what the store has served since it was last mounted.
type Counters struct {
	Ops     int64 // round trips, reads and failures among them
	Reads   int64
	Bytes   int64 // read
	Opens   int64
	Syncs   int64
	Hanging int64 // operations that a fault is holding up now
}

// Store is a mounted store. Its methods are safe for concurrent use.
type Store struct {
	Config

	mu       sync.Mutex
	child    *exec.Cmd // nil while dropped
	requests io.WriteCloser
	replies  *json.Decoder
	last     Counters
}

// Start mounts a store, which lasts until Drop or the end of this process.
func Start(config Config) (*Store, error) {
	s := &Store{Config: config}
	if err := s.Remount(); err != nil {
		return nil, err
	}
	return s, nil
}

// Remount brings back a store that was dropped, healthy and with cold caches.
func (s *Store) Remount() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.child != nil {
		return errors.New("the slow store is mounted already")
	}
	config, err := json.Marshal(s.Config)
	if err != nil {
		return err
	}
	var complaint bytes.Buffer
	child := &exec.Cmd{
		Path: "/proc/self/exe", Args: []string{childName, string(config)}, Stderr: &complaint,
		SysProcAttr: &syscall.SysProcAttr{Setpgid: true}, // Ctrl-C is for the parent to handle
	}
	if err := s.launch(child); err != nil {
		return err
	}
	if s.replies.Decode(&s.last) != nil {
		_ = child.Wait() // its complaint says more than its status
		return fmt.Errorf("mount the slow store: %s", strings.Join(strings.Fields(complaint.String()), " "))
	}
	s.child = child
	return nil
}

func (s *Store) launch(child *exec.Cmd) error {
	requests, err := child.StdinPipe()
	if err != nil {
		return err
	}
	replies, err := child.StdoutPipe()
	if err != nil {
		return err
	}
	s.requests, s.replies = requests, json.NewDecoder(replies)
	return child.Start()
}

// Drop takes the store away, as when a share drops out: Path becomes an empty
// directory, and open descriptors fail with ENOTCONN.
func (s *Store) Drop() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	child := s.child
	if child == nil {
		return nil
	}
	s.child = nil
	return errors.Join(s.requests.Close(), child.Wait())
}

// Inject replaces the store's fault, and returns once it applies.
func (s *Store) Inject(fault Fault) { s.exchange(fault) }

// Counters returns the present counts, or the last ones of a dropped store.
func (s *Store) Counters() Counters { return s.exchange("") }

func (s *Store) exchange(fault Fault) Counters {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.child != nil {
		// If the child has died, its mount and Drop both say so.
		_, _ = fmt.Fprintln(s.requests, fault)
		_ = s.replies.Decode(&s.last)
	}
	return s.last
}

// ServeIfChild becomes the store, and never returns, if Start began this process.
func ServeIfChild() {
	if len(os.Args) != 2 || os.Args[0] != childName {
		return
	}
	if err := serve(os.Args[1]); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
	syscall.Exit(0) // os.Exit lingers for a second in race builds
}
