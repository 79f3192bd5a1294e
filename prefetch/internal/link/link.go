// Package link measures the store from the fetches that are made anyway, and
// says how much to keep in flight.
//
// Latency is the median round trip of fetches that had the link to themselves.
// Bandwidth is the best rate of delivery lately seen while the link was the
// limit. The window is a little over their product: enough to fill the link,
// and so little more that a miss finds almost no queue. If an estimate is too
// low the window shrinks until fetches run alone, which measures it afresh.
package link

import (
	"time"

	"github.com/prefetchfs/prefetchfs/monitor"
)

const (
	// Until measured, the store is taken for a share on gigabit Ethernet.
	priorLatency   = 5 * time.Millisecond
	priorBandwidth = 125e6

	// The kernel asks a network filesystem for 128 KiB at a time. Less adds
	// requests, and is only for links so slow that a miss would notice one.
	usualChunk = 128 << 10
	minChunk   = 32 << 10
	// MaxChunk is the largest single fetch.
	MaxChunk = 1 << 20

	minWindow   = 2 * minChunk
	firstWindow = 2 << 20 // as in TCP's slow start, a window must be earned
	maxWindow   = 64 << 20

	// MaxSlots leaves misses some of the 64 requests at once that network filesystems commonly allow.
	MaxSlots = 48
	minSlots = 4

	// windowGain is how many round trips of data stay in flight. Above 1, it also probes for more bandwidth.
	windowGain = 1.6
	// yieldingGain takes its place for yieldTime after a miss has had to queue behind guesses.
	yieldingGain = 1.2
	yieldTime    = 100 * time.Millisecond
	// wakeSlack covers the time that the daemon's own threads wait for a core.
	wakeSlack = 2 * time.Millisecond
)

// Meter is a pure model of the link. It is not safe for concurrent use.
type Meter struct {
	latency    recent[time.Duration]
	bandwidth  peak
	seeks      seekModel
	demandWait time.Duration
	missQueued time.Time
	yielding   bool
	slots      int
	earned     int64 // the most delivered during any one fetch

	inFlight   int64
	delivered  int64
	chunkEnded time.Time // or the link last left idleness
	busy       decayingRate
}

// New returns a meter that has seen nothing.
func New() *Meter {
	return &Meter{bandwidth: peak{previous: priorBandwidth}, slots: MaxSlots}
}

// A Trip is one fetch in flight.
type Trip struct {
	file      monitor.FileID
	span      monitor.Range
	start     time.Time
	ahead     int64 // bytes in flight when it started
	delivered int64
	since     time.Time // when the bytes that are delivered during it may have begun to arrive
	demand    bool
}

// Start observes the start of a fetch.
func (m *Meter) Start(now time.Time, file monitor.FileID, span monitor.Range, demand bool) Trip {
	if m.inFlight < minChunk {
		m.chunkEnded = now
	}
	trip := Trip{file: file, span: span, start: now, ahead: m.inFlight, delivered: m.delivered, demand: demand}
	trip.since = now.Add(-min(now.Sub(m.chunkEnded), m.transferTime(MaxChunk)))
	if demand && m.inFlight >= m.Window()/2 {
		m.missQueued = now
	}
	m.yielding = now.Sub(m.missQueued) < yieldTime
	m.inFlight += span.Len()
	return trip
}

// Abandon observes a fetch that failed, and so says nothing about speed.
func (m *Meter) Abandon(trip Trip) { m.inFlight -= trip.span.Len() }

// Finish observes the end of a fetch.
func (m *Meter) Finish(now time.Time, trip Trip) {
	bytes, took := trip.span.Len(), max(now.Sub(trip.start), time.Microsecond)
	m.inFlight -= bytes
	m.delivered += bytes
	if bytes >= minChunk {
		m.chunkEnded = now
	}
	m.busy.add(now, bytes)
	if trip.demand {
		m.demandWait += (took - m.demandWait) / 8
	}
	m.observeLatency(trip, took)
	m.observeRate(now, trip, took)
	m.observeCrowding(trip, took)
	m.seeks.observe(now, trip, m.Latency(), m.Bandwidth(), m.transferTime(m.Chunk()))
}

func (m *Meter) observeLatency(trip Trip, took time.Duration) {
	switch {
	case trip.ahead == 0:
		m.latency.add(max(took-m.transferTime(trip.span.Len()), took/4))
	case trip.ahead < minWindow:
		// The smallest window may itself be what holds the bandwidth down, so trust none of it.
		m.latency.add(took)
	}
}

func (m *Meter) observeRate(now time.Time, trip Trip, took time.Duration) {
	bytes := m.delivered - trip.delivered
	m.earned = max(m.earned, bytes)
	// A low rate says nothing if little was asked for, or only small pieces.
	pressed := trip.ahead+trip.span.Len() >= m.Window()*3/4 || trip.ahead >= minWindow && took > 2*m.Latency()
	limited := pressed && trip.span.Len() >= min(m.Chunk(), usualChunk/2)
	m.bandwidth.add(now, float64(bytes)/(took+trip.start.Sub(trip.since)).Seconds(), limited, max(4*m.Latency(), 100*time.Millisecond))
}

// observeCrowding finds stores that are short of operations rather than bytes a second.
func (m *Meter) observeCrowding(trip Trip, took time.Duration) {
	if took > 3*m.Latency()+m.transferTime(trip.ahead+trip.span.Len())+wakeSlack {
		m.slots = max(m.slots-1, minSlots)
	} else {
		m.slots = min(m.slots+1, MaxSlots)
	}
}

func (m *Meter) transferTime(bytes int64) time.Duration { return timeFor(bytes, m.Bandwidth()) }

func timeFor(bytes int64, bandwidth float64) time.Duration {
	return time.Duration(float64(bytes) / bandwidth * float64(time.Second))
}

func (m *Meter) bytesIn(d time.Duration) int64 { return int64(m.Bandwidth() * d.Seconds()) }

// Latency returns the round trip to an idle store.
func (m *Meter) Latency() time.Duration { return m.latency.median(priorLatency) }

// DemandLatency returns what misses have lately waited.
func (m *Meter) DemandLatency() time.Duration { return m.demandWait }

// Bandwidth returns the link's width in bytes a second.
func (m *Meter) Bandwidth() float64 {
	if m.Seek() > 0 {
		return max(m.bandwidth.value(), m.seeks.streamingRate())
	}
	return m.bandwidth.value()
}

// Seek returns what a jump costs the store, or 0 if it costs nothing worth avoiding.
func (m *Meter) Seek() time.Duration { return m.seeks.cost }

// Utilisation returns the share of the link that has lately been in use.
func (m *Meter) Utilisation(now time.Time) float64 { return min(m.busy.at(now)/m.Bandwidth(), 1) }

// Window returns how many bytes to keep in flight.
func (m *Meter) Window() int64 {
	gain := windowGain
	if m.yielding {
		gain = yieldingGain
	}
	window := m.bytesIn(time.Duration(gain*float64(m.Latency())) + wakeSlack)
	return min(max(window, minWindow), max(firstWindow, 2*m.earned), maxWindow)
}

// Slots returns how many guesses to keep in flight.
func (m *Meter) Slots() int { return m.slots }

// Chunk returns the size of one fetch from a long run: several to a window, so
// that the link stays full while one is replaced, and as few as that allows.
func (m *Meter) Chunk() int64 {
	quarter := m.Window() / 4
	if quarter < usualChunk/2 {
		return minChunk
	}
	return min(max(quarter/usualChunk, 1)*usualChunk, MaxChunk)
}

// Run returns how much of one stream to fetch before turning to another, so
// that a spinning disk spends most of its time reading. It is 0 on other stores.
func (m *Meter) Run() int64 {
	const readingPerSeek, longest = 8, 16 << 20
	return min(m.bytesIn(readingPerSeek*m.Seek()), longest)
}
