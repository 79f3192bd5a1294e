// Package lifespan learns how long files and directories stay unchanged, and
// so for how long a check may be trusted.
//
// An entry's rate of change has a Gamma distribution, which makes its lifespan a
// Lomax one. The prior comes from its type and its directory, and each check
// updates it. Its clock runs faster in the hours and on the days in which its
// directory changes most. A second hazard, which fades with the time since the
// last change, stands for changes coming in bursts.
package lifespan

import (
	"math"
	"sync"
	"time"
)

const (
	// risk is the chance of a change within a TTL.
	risk = 0.03
	// priorChanges is what an entry's type and directory count for. It is little,
	// so that a few quiet minutes outweigh the busiest neighbours.
	priorChanges = 0.2
	// burstChanges sets the second hazard, which alone allows a TTL of 0.4 of the time since the last change.
	burstChanges = 0.075
	// keptAtChange is the weight that an entry's history keeps at each change.
	keptAtChange = 0.75
	// memoryTTLs is how long history lasts, in longest TTLs: a few lifespans of an entry that just earns that TTL.
	memoryTTLs = 4 / risk
	// moment is the least time, in seconds, that any lifespan is taken to be.
	moment = 0.01
)

// Bounds are the least and the most that a TTL may be.
type Bounds struct{ Min, Max time.Duration }

func (b Bounds) memory() float64 { return max(b.Max.Seconds(), 1) * memoryTTLs }

// Record is one entry's history, in 16 bytes. Whoever owns it guards it.
type Record struct {
	changes  float32
	exposure float32 // seconds observed, on its directory's clock
	quiet    float32 // seconds since its last change
	kind     kind
	folder   uint16
}

// Finding is what a check found.
type Finding uint8

// Only a change behind the mount can make cached data stale, so only that teaches.
const (
	Unchanged Finding = iota
	ChangedByUs
	Changed
)

// Check is one answer from the store about an entry that was known.
type Check struct {
	Time  time.Time
	Since time.Duration // the check before
	Age   time.Duration // of the entry's last change, by its timestamps, whose clock may be wrong
	Found Finding
}

// Model is what entries have in common. It is safe for concurrent use, and its zero value has learned nothing.
type Model struct {
	mu      sync.Mutex
	kinds   [kindSlots]fading
	folders [folderSlots]*folder
	totals  totals
}

// Meet returns the record and the TTL of an entry that is seen for the first
// time, whose timestamps say that it last changed age ago.
func (m *Model) Meet(in Place, name string, isDir bool, age time.Duration, now time.Time, b Bounds) (Record, time.Duration) {
	quiet := max(age.Seconds(), 0)
	r := Record{quiet: float32(quiet), kind: kindOf(name, isDir), folder: in.slot()}
	m.mu.Lock()
	defer m.mu.Unlock()
	_, pace := m.prior(&r, now)
	r.exposure = float32(min(quiet*pace, b.memory()))
	return r, m.distribution(&r, now).ttl(b)
}

// Observe learns from a check, and returns the entry's next TTL.
func (m *Model) Observe(r *Record, c Check, b Bounds) time.Duration {
	// Looking back from a check, the entry was unchanged up to its last change or the check before.
	quiet, changes := max(c.Since.Seconds(), 0), 0.0
	if c.Found != Unchanged {
		quiet = min(max(c.Age.Seconds(), moment), quiet)
	}
	if c.Found == Changed {
		changes = 1
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	before := m.distribution(r, c.Time)
	m.teachGroups(r, changes, quiet, c.Time)
	r.learn(changes, quiet*before.pace, b.memory())
	if c.Found != Unchanged {
		r.quiet = 0
	}
	r.quiet += float32(quiet)
	ttl := m.distribution(r, c.Time).ttl(b)
	m.totals.add(changes, quiet, before.expectedChanges(quiet), ttl)
	return ttl
}

func (r *Record) learn(changes, exposure, memory float64) {
	keep := math.Exp(-exposure / memory)
	added := memory * (1 - keep)
	if changes > 0 {
		keep *= keptAtChange
	}
	r.changes = float32(float64(r.changes)*keep + changes)
	r.exposure = float32(float64(r.exposure)*keep + added)
}

// distribution is how much longer an entry will stay unchanged.
type distribution struct {
	shape, scale float64 // of the Lomax part
	pace         float64 // of its clock
	quiet        float64
}

func (m *Model) distribution(r *Record, now time.Time) distribution {
	rate, pace := m.prior(r, now)
	return distribution{
		shape: priorChanges + float64(r.changes), scale: priorChanges/rate + float64(r.exposure),
		pace: pace, quiet: float64(r.quiet) + moment,
	}
}

// expectedChanges is the hazard added up over so many seconds.
func (d distribution) expectedChanges(seconds float64) float64 {
	return d.shape*math.Log1p(seconds*d.pace/d.scale) + burstChanges*math.Log1p(seconds/d.quiet)
}

// ttl errs on the short side, since the hazard only falls from now on.
func (d distribution) ttl(b Bounds) time.Duration {
	hazard := d.shape*d.pace/d.scale + burstChanges/d.quiet
	if seconds := risk / hazard; seconds < b.Max.Seconds() {
		return min(max(time.Duration(seconds*float64(time.Second)), b.Min), b.Max)
	}
	return b.Max
}
