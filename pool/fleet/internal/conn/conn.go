// Package conn keeps a connection to Redis that fails fast.
//
// It is a circuit breaker. After one failure, reads leave Redis alone while a
// ping tests it. If the ping fails, or another failure follows soon, all
// connections are closed and every call is refused until new ones answer. Only
// the supervisor ever waits for a Redis that is known to be unwell.
package conn

import (
	"context"
	"errors"
	"log/slog"
	"sync/atomic"
	"time"

	"github.com/redis/go-redis/v9"
)

const (
	firstPause = 100 * time.Millisecond
	// An idle mount tries again ever more rarely, and one in use at least every busyPause.
	longestPause = time.Minute
	busyPause    = 500 * time.Millisecond
	// A Redis that answers pings but fails work is held off for up to longestHold.
	longestHold = 8 * time.Second
	// steady is how long Redis must work for earlier failures to be forgotten.
	steady = 5 * time.Second
	// fullPause is how long writes stop after one has been refused.
	fullPause = time.Second
)

// ErrDown means that a call was not tried.
var ErrDown = errors.New("redis is not in use")

// Config is what a Conn works with. The callbacks must not block.
type Config struct {
	Address   *Address
	Channel   string
	OnMessage func(payload string)
	OnConnect func()
	Log       *slog.Logger
}

// Conn is safe for concurrent use.
type Conn struct {
	Config
	Errors atomic.Int64

	session   atomic.Pointer[session]
	fullUntil atomic.Int64 // nanoseconds since 1970
	wanted    chan struct{}
	stop      context.CancelFunc
}

// A session lasts from a connection to the failure that ends it.
type session struct {
	client   redis.UniversalClient
	messages *redis.PubSub
	suspect  atomic.Bool
	failures chan failure
}

type failure struct {
	err   error
	began time.Time
}

// Open connects in the background, and waits for that no longer than a read would.
func Open(config Config) *Conn {
	ctx, stop := context.WithCancel(context.Background())
	c := &Conn{Config: config, wanted: make(chan struct{}, 1), stop: stop}
	tried := make(chan struct{}, 1)
	go c.supervise(ctx, tried)
	select {
	case <-tried:
	case <-time.After(config.Address.Timeout):
	}
	return c
}

// Close ends the connection without waiting for Redis.
func (c *Conn) Close() { c.stop() }

// Up reports whether Redis is in use.
func (c *Conn) Up() bool { return c.session.Load() != nil }

// Full reports whether Redis has lately refused a write.
func (c *Conn) Full() bool { return time.Now().UnixNano() < c.fullUntil.Load() }

// A Call sends commands, and returns the first error.
type Call func(ctx context.Context, client redis.Cmdable) error

// Urgent runs a call that a read waits for.
func (c *Conn) Urgent(call Call) error {
	s := c.session.Load()
	if s != nil && s.suspect.Load() {
		return ErrDown
	}
	return c.run(s, c.Address.Timeout, call)
}

// Background runs a call that no read waits for.
func (c *Conn) Background(call Call) error {
	return c.run(c.session.Load(), c.Address.patience(), call)
}

func (c *Conn) run(s *session, timeout time.Duration, call Call) error {
	if s == nil {
		offer(c.wanted, struct{}{})
		return ErrDown
	}
	began := time.Now()
	ctx, cancel := context.WithTimeout(context.Background(), timeout)
	defer cancel()
	err := call(ctx, s.client)
	switch {
	case err == nil:
		return nil
	case redis.HasErrorPrefix(err, "OOM"), redis.HasErrorPrefix(err, "NOREPLICAS"):
		c.fullUntil.Store(time.Now().Add(fullPause).UnixNano())
	case !IsWrongType(err):
		s.suspect.Store(true)
		offer(s.failures, failure{err, began})
	}
	c.Errors.Add(1)
	return err
}

// IsWrongType reports whether a key held another kind of value than ours.
func IsWrongType(err error) bool { return redis.HasErrorPrefix(err, "WRONGTYPE") }

func offer[T any](to chan<- T, value T) {
	select {
	case to <- value:
	default:
	}
}

func (c *Conn) supervise(ctx context.Context, tried chan<- struct{}) {
	var downSince time.Time
	var hold time.Duration
	for ctx.Err() == nil {
		s, err := c.connect(ctx)
		c.session.Store(s)
		offer(tried, struct{}{})
		least := busyPause
		if err == nil {
			c.Log.Info("using Redis")
			began := time.Now()
			if err = c.serve(ctx, s); time.Since(began) > steady {
				hold = 0
			}
			hold = min(max(2*hold, firstPause), longestHold)
			downSince, least = time.Time{}, hold
		}
		if downSince.IsZero() && ctx.Err() == nil {
			downSince = time.Now()
			c.Log.Warn("going on without Redis until it answers", "cause", c.Address.describe(err))
		}
		c.pause(ctx, least, min(time.Since(downSince)/8, longestPause))
	}
}

// pause lasts for least, and then up to most unless a call wants Redis.
func (c *Conn) pause(ctx context.Context, least, most time.Duration) {
	select {
	case <-ctx.Done():
	case <-time.After(least):
	}
	select {
	case <-ctx.Done():
	case <-c.wanted:
	case <-time.After(most - least):
	}
}

func (c *Conn) connect(ctx context.Context) (*session, error) {
	ctx, cancel := context.WithTimeout(ctx, c.Address.patience())
	defer cancel()
	client, err := c.Address.open(ctx)
	if err != nil {
		return nil, err
	}
	s := &session{client: client, messages: client.Subscribe(ctx, c.Channel), failures: make(chan failure, 1)}
	if _, err := s.messages.Receive(ctx); err != nil {
		s.close()
		return nil, err
	}
	return s, nil
}

func (s *session) close() {
	_ = s.messages.Close()
	_ = s.client.Close()
}

// serve returns what ended the session.
func (c *Conn) serve(ctx context.Context, s *session) error {
	defer s.close()
	defer c.session.Store(nil)
	deaf := make(chan error, 1)
	go func() { deaf <- c.listen(s) }()
	c.OnConnect()
	for forgiven := (time.Time{}); ; s.suspect.Store(false) {
		select {
		case <-ctx.Done():
			return ctx.Err()
		case err := <-deaf:
			return err
		case f := <-s.failures:
			if f.began.Before(forgiven) {
				continue // of the same hitch
			}
			if time.Since(forgiven) < steady || !c.answers(ctx, s) {
				return f.err
			}
			forgiven = time.Now()
		}
	}
}

func (c *Conn) answers(ctx context.Context, s *session) bool {
	ctx, cancel := context.WithTimeout(ctx, c.Address.Timeout)
	defer cancel()
	return ping(ctx, s.client) == nil
}

// listen sends no pings, so an idle mount is silent. TCP's keep-alives find a dead peer.
func (c *Conn) listen(s *session) error {
	for {
		message, err := s.messages.ReceiveMessage(context.Background())
		if err != nil {
			return err
		}
		c.OnMessage(message.Payload)
	}
}
