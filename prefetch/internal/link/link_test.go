package link

import (
	"math"
	"testing"
	"time"

	"github.com/prefetchfs/prefetchfs/monitor"
)

// store is one link, first come first served, with an optional disk behind it.
type store struct {
	latency, seek time.Duration
	bandwidth     float64
}

type simulation struct {
	meter    *Meter
	now      time.Time
	linkFree time.Time
	head     monitor.FileID
	fetches  int64
	flying   []flight
}

type flight struct {
	trip Trip
	ends time.Time
}

func newSimulation() *simulation { return &simulation{meter: New(), now: time.Unix(1e9, 0)} }

// run keeps the window full for a while, turning among streams every other fetch. It returns bytes a second.
func (s *simulation) run(st store, streams int64, d time.Duration) float64 {
	before := s.meter.delivered
	for end := s.now.Add(d); s.now.Before(end); {
		for s.meter.inFlight < s.meter.Window() && len(s.flying) < s.meter.Slots() {
			s.start(st, monitor.FileID(s.fetches/2%streams))
		}
		s.now = s.flying[0].ends
		s.meter.Finish(s.now, s.flying[0].trip)
		s.flying = s.flying[1:]
	}
	return float64(s.meter.delivered-before) / d.Seconds()
}

func (s *simulation) start(st store, file monitor.FileID) {
	span := monitor.Span(0, s.meter.Chunk())
	if arrives := s.now.Add(st.latency); arrives.After(s.linkFree) {
		s.linkFree = arrives
	}
	if file != s.head {
		s.linkFree = s.linkFree.Add(st.seek)
	}
	s.head, s.fetches = file, s.fetches+1
	s.linkFree = s.linkFree.Add(timeFor(span.Len(), st.bandwidth))
	s.flying = append(s.flying, flight{s.meter.Start(s.now, file, span, false), s.linkFree})
}

var networks = map[string]store{
	"10 Gbit LAN":   {latency: 300 * time.Microsecond, bandwidth: 1250e6},
	"gigabit share": {latency: 10 * time.Millisecond, bandwidth: 125e6},
	"cloud":         {latency: 100 * time.Millisecond, bandwidth: 125e6},
	"DSL":           {latency: 30 * time.Millisecond, bandwidth: 2e6},
}

func TestFillsEachLinkWithoutAQueueAfterAnyOther(t *testing.T) {
	for firstName, first := range networks {
		for name, st := range networks {
			s := newSimulation()
			s.run(first, 4, 5*time.Second)
			s.run(st, 4, 15*time.Second)
			rate := s.run(st, 4, 10*time.Second)
			queue := timeFor(s.meter.Window(), st.bandwidth)
			allowed := 2*st.latency + 2*wakeSlack
			if rate < 0.95*st.bandwidth || s.meter.Seek() != 0 || firstName == name && queue > allowed {
				t.Errorf("%s after %s: %.0f bytes a second, a window of %v, seeks of %v", name, firstName, rate, queue, s.meter.Seek())
			}
		}
	}
}

func TestLearnsThatSeeksCost(t *testing.T) {
	s, disk := newSimulation(), store{latency: 500 * time.Microsecond, seek: 8 * time.Millisecond, bandwidth: 125e6}
	s.run(disk, 4, time.Second)
	if seek, run := s.meter.Seek(), s.meter.Run(); math.Abs(float64(seek-disk.seek)) > 2e6 || run < 4<<20 {
		t.Fatalf("seeks of %v, runs of %d bytes", seek, run)
	}
}

func TestMissesInTheMiddleOfChunksAreNoSeeksAndShortenTheQueue(t *testing.T) {
	s, st := newSimulation(), networks["gigabit share"]
	s.run(st, 1, time.Second)
	alone := s.meter.Window()
	for range 100 {
		miss := s.meter.Start(s.now, 7, monitor.Span(0, 4096), true)
		s.run(st, 1, 15*time.Millisecond)
		s.meter.Finish(s.now.Add(s.flying[0].ends.Sub(s.now)*3/4), miss)
	}
	if m := s.meter; m.Seek() != 0 || m.Bandwidth() > 1.1*st.bandwidth || m.Window() > alone*7/8 {
		t.Fatalf("seeks of %v, %.0f bytes a second, a window of %d after %d", m.Seek(), m.Bandwidth(), m.Window(), alone)
	}
}

func TestOccasionalSmallReadsDoNotLowerTheBandwidth(t *testing.T) {
	s := newSimulation()
	for range 1000 {
		trip := s.meter.Start(s.now, 1, monitor.Span(0, 4096), true)
		s.now = s.now.Add(20 * time.Millisecond)
		s.meter.Finish(s.now, trip)
	}
	if m := s.meter; m.Bandwidth() != priorBandwidth || m.Latency().Round(time.Millisecond) != 20*time.Millisecond {
		t.Fatalf("%v bytes a second, latency %v", m.Bandwidth(), m.Latency())
	}
}
