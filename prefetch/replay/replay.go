// Package replay runs a mount's own monitor, predictors, gate and tuner over a
// trace, against a model of the pool and the store on a virtual clock. The same
// rows always give the same decisions, and no decision depends on a later row.
package replay

import (
	"cmp"
	"context"
	"encoding/csv"
	"errors"
	"fmt"
	"io"
	"strconv"
	"time"

	"github.com/prefetchfs/prefetchfs/monitor"
	"github.com/prefetchfs/prefetchfs/monitor/trace"
)

// maxPool keeps the number of a page's slot within 32 bits.
const maxPool = 4 << 40

// Store is the model of a store: one link, and a round trip for each request.
type Store struct {
	Latency   time.Duration
	Bandwidth float64 // bytes a second
}

func (s Store) timeFor(bytes int64) time.Duration {
	return time.Duration(float64(bytes) / s.Bandwidth * float64(time.Second))
}

// Config says what to replay against, and what to keep.
type Config struct {
	Store       Store
	PoolSizes   []int64  // each is replayed on its own, in the one pass
	MarkovOrder int      // 0 leaves it to the tuner
	Predictors  []string // nil is all of them, and empty is none

	Decisions io.Writer // if set, gets each prefetched range as CSV
	Chart     bool      // keep a sample of the accesses for Plot
}

// Check reports what is wrong with a configuration, before any file is touched.
func (c Config) Check() error {
	switch {
	case c.Store.Latency <= 0 || c.Store.Latency > time.Minute:
		return fmt.Errorf("the latency must be above zero and at most a minute, not %v", c.Store.Latency)
	case c.Store.Bandwidth < 1000:
		return errors.New("the bandwidth must be at least 1kB/s")
	}
	for _, size := range c.PoolSizes {
		if size < monitor.PageSize || size > maxPool {
			return fmt.Errorf("a pool must hold from 4 KiB to 4 TiB, not %d bytes", size)
		}
	}
	return nil
}

// Events yields a trace's rows, and then io.EOF.
type Events interface {
	Read(*monitor.Event) error
}

// Run replays events, and returns one result for each size of pool.
func Run(ctx context.Context, events Events, config Config) ([]Result, error) {
	s, err := newSession(config)
	if err != nil {
		return nil, err
	}
	var e monitor.Event
	for err == nil {
		if err = cmp.Or(ctx.Err(), events.Read(&e)); err == nil {
			err = s.play(&e)
		}
	}
	if !errors.Is(err, io.EOF) {
		return nil, err
	}
	return s.finish()
}

// session plays each row on every machine.
type session struct {
	hosts     []*host
	plain     []*machine // the same pools without prefetching
	row       int64
	decisions *csv.Writer
	err       error // from writing decisions
}

func newSession(config Config) (*session, error) {
	if err := config.Check(); err != nil {
		return nil, err
	}
	s := new(session)
	for _, size := range config.PoolSizes {
		h, err := newHost(config, size)
		if err != nil {
			return nil, err
		}
		if config.Chart {
			h.chart = newChart()
		}
		s.hosts, s.plain = append(s.hosts, h), append(s.plain, newMachine(config.Store, size))
	}
	if config.Decisions != nil {
		if len(s.hosts) != 1 {
			return nil, errors.New("decisions can be written for only one pool size at a time")
		}
		s.decisions, s.hosts[0].decided = csv.NewWriter(config.Decisions), s.decided
		s.err = s.decisions.Write([]string{"row", "file", "offset", "length"})
	}
	return s, nil
}

func (s *session) play(e *monitor.Event) error {
	if s.row++; e.Range.Empty() {
		return nil
	}
	for i, h := range s.hosts {
		h.play(*e)
		if plain := s.plain[i]; e.Op == monitor.Read {
			plain.advance(plain.read(e))
		}
	}
	return s.err
}

func (s *session) decided(file monitor.File, r monitor.Range) {
	s.err = cmp.Or(s.err, s.decisions.Write([]string{
		strconv.FormatInt(s.row, 10), trace.Quote(file.Path), strconv.FormatInt(r.Start, 10), strconv.FormatInt(r.Len(), 10),
	}))
}

func (s *session) finish() (results []Result, err error) {
	for i, h := range s.hosts {
		result := h.finish()
		result.Plain, result.Tuning, result.Chart = s.plain[i].result.Outcome, h.planner.Tuning(), h.chart
		results = append(results, result)
	}
	if s.decisions != nil {
		s.decisions.Flush()
		err = s.decisions.Error()
	}
	return results, err
}
