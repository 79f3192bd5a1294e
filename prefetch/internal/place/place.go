// Package place chooses which guessed segments to hold, and where. It is pure.
//
// The choice is a knapsack with three limits and two ways to take each item.
// Solve fills it greedily by value for cost, under a few views of which limit
// is dear, and then improves each result by exchanges.
package place

import (
	"errors"
	"strings"
	"time"
)

const (
	// Soon and sure are what a segment must be for the pool, when the shared tier could hold it.
	Soon = 2 * time.Second
	sure = 0.6
	// plausible is the least chance for the shared tier.
	plausible = 0.15
	// sharedWorth is less than that of the pool, since the reader still waits for Redis.
	sharedWorth = 0.8
	// halfWorthAt is how far off a segment is worth half, since there will be other chances to fetch it.
	halfWorthAt = 10 * time.Second
)

// Objective is what scarce space is spent on. It is a flag's value.
type Objective uint8

// The objectives.
const (
	Hits  Objective = iota // the most requests without a wait on the store
	Bytes                  // the most bytes
)

func (o Objective) String() string { return [...]string{"hits", "bytes"}[o] }

// Type names the value in a flag's help.
func (Objective) Type() string { return "GOAL" }

// Set parses an objective.
func (o *Objective) Set(name string) error {
	for *o = range Bytes + 1 {
		if strings.EqualFold(name, o.String()) {
			return nil
		}
	}
	return errors.New("not hits or bytes")
}

// Place is where a segment goes.
type Place uint8

// The places.
const (
	Nowhere Place = iota
	Shared
	Pool
	places
)

// Segment is part of a file that is expected to be read as a whole.
type Segment struct {
	Bytes     int64
	Chance    float64
	In        time.Duration
	Shareable bool // the shared tier would take it
	Staged    bool // the shared tier has it, so the store need not send it
}

// Limits are in bytes.
type Limits struct{ Pool, Shared, Link int64 }

func (l Limits) minus(c Limits) Limits {
	return Limits{l.Pool - c.Pool, l.Shared - c.Shared, l.Link - c.Link}
}
func (l Limits) plus(c Limits) Limits {
	return Limits{l.Pool + c.Pool, l.Shared + c.Shared, l.Link + c.Link}
}
func (l Limits) holds(c Limits) bool {
	return c.Pool <= l.Pool && c.Shared <= l.Shared && c.Link <= l.Link
}

// Best returns where the segment would go if nothing were scarce.
func (s Segment) Best() Place {
	switch {
	case s.allows(Pool):
		return Pool
	case s.allows(Shared):
		return Shared
	}
	return Nowhere
}

func (s Segment) allows(p Place) bool {
	switch p {
	case Pool:
		return !s.Shareable || s.Chance >= sure && s.In <= Soon
	case Shared:
		return s.Shareable && !s.Staged && s.Chance >= plausible
	default:
		return true
	}
}

// An option is a segment in one place. Its value is negative if it may not go there.
type option struct {
	value float64
	cost  Limits
}

func (s Segment) option(p Place, objective Objective) option {
	if p == Nowhere {
		return option{}
	} else if !s.allows(p) {
		return option{value: -1}
	}
	value := s.Chance / (1 + max(s.In, 0).Seconds()/halfWorthAt.Seconds())
	if objective == Bytes {
		value *= float64(s.Bytes)
	}
	switch {
	case p == Shared:
		return option{value * sharedWorth, Limits{Shared: s.Bytes, Link: s.Bytes}}
	case s.Staged:
		return option{value * (1 - sharedWorth), Limits{Pool: s.Bytes}}
	}
	return option{value, Limits{Pool: s.Bytes, Link: s.Bytes}}
}
