// Package fleet lets the mounts of one store share blocks, news and models
// through Redis. Whatever comes from Redis is bounded and checked, and whatever
// goes wrong with it costs only speed.
package fleet

import (
	"errors"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"net/url"
	"sync/atomic"
	"time"

	"github.com/prefetchfs/prefetchfs/pool/fleet/internal/conn"
)

const (
	// namespace begins every key and channel. Its number is the version of all
	// that this package stores and sends, so mounts that differ in it do not meet.
	namespace    = "prefetchfs:1:"
	maxShareName = 256
	// closePatience is how long an unmount waits for Redis to take what is left.
	closePatience = 500 * time.Millisecond
)

// Config says where a fleet meets. With no URL there is none.
type Config struct {
	URL       string
	ShareName string
	RateLimit int64 // bytes a second that all hosts together may prefetch from the store; 0 is no ceiling

	// StoreTypes are the types of the filesystems that make up the store, as the mount table names them.
	StoreTypes []string
	// TrustModTime shares a file by its path, size and mtime where there is no better proof of its content.
	TrustModTime bool
}

// Wanted reports whether any of a fleet's own settings is given.
func (c Config) Wanted() bool { return c.URL != "" || c.ShareName != "" || c.RateLimit != 0 }

// Check reports a mistake in c, and never quotes the URL.
func (c Config) Check() error {
	if !c.Wanted() {
		return nil
	}
	_, err := c.address()
	return err
}

func (c Config) address() (*conn.Address, error) {
	switch {
	case c.URL == "":
		return nil, errors.New("share-name and fleet-rate-limit need redis")
	case c.ShareName == "":
		return nil, errors.New("redis needs a share-name, the same on each host that mounts this directory")
	case len(c.ShareName) > maxShareName:
		return nil, fmt.Errorf("share-name is longer than %d bytes", maxShareName)
	}
	address, err := conn.Parse(c.URL)
	if err != nil {
		return nil, fmt.Errorf("invalid value for redis: %w", err)
	}
	return address, nil
}

// HostID tells one run of one mount from all others.
type HostID uint64

// Fleet is one host's part in a fleet. It is safe for concurrent use.
type Fleet struct {
	id        HostID
	prefix    string
	ceiling   int64
	conn      *conn.Conn
	cost      costMeter
	uploads   uploads
	outbox    outbox
	inbox     inbox
	hosts     atomic.Int64 // that were lately at work
	counters  counters
	connected chan struct{}
}

// Join returns at once even if Redis is down, and uses it whenever it answers.
func Join(config Config, log *slog.Logger) (*Fleet, error) {
	address, err := config.address()
	if err != nil {
		return nil, err
	}
	f := &Fleet{
		id: HostID(rand.Uint64()), prefix: namespace + url.QueryEscape(config.ShareName) + ":", ceiling: config.RateLimit,
		cost: newCostMeter(), uploads: newUploads(), inbox: newInbox(), connected: make(chan struct{}, 1),
	}
	f.conn = conn.Open(conn.Config{
		Address: address, Log: log, OnMessage: f.receive, OnConnect: func() { offer(f.connected, struct{}{}) },
		Channel: fmt.Sprint(f.prefix, "news:", address.DB), // channels, unlike keys, span the databases
	})
	return f, nil
}

// ID returns this host's identity.
func (f *Fleet) ID() HostID { return f.id }

// Hosts returns how many hosts were lately at work, this one included.
func (f *Fleet) Hosts() int { return int(max(f.hosts.Load(), 1)) }

// Connected delivers a value after each connection to Redis.
func (f *Fleet) Connected() <-chan struct{} { return f.connected }

// Accepts reports whether the shared tier takes blocks just now.
func (f *Fleet) Accepts() bool { return f.conn.Up() && !f.conn.Full() }

// Leave runs last, and sends the news and blocks that are still waiting, for a short time at most.
func (f *Fleet) Leave(last func()) {
	done := make(chan struct{})
	go func() {
		defer close(done)
		f.send()
		last()
		f.uploads.reserve(maxUploadBytes, closePatience)
	}()
	select {
	case <-done:
	case <-time.After(closePatience):
	}
	f.conn.Close()
}

// offer reports whether there was room for the value.
func offer[T any](to chan<- T, value T) bool {
	select {
	case to <- value:
		return true
	default:
		return false
	}
}
