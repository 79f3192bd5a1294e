package summary

import (
	"slices"
	"strings"
	"testing"

	"github.com/prefetchfs/prefetchfs/prefetch"
)

func healthy() (s prefetch.Stats) {
	s.Reads.Reads = prefetch.Reads{Requests: 1000, Waits: 10, Bytes: 100 << 20, HitBytes: 99 << 20}
	s.Backing = prefetch.BackingStats{Reads: 100, LatencySeconds: 0.01, Bandwidth: 125e6}
	s.Pool = prefetch.PoolStats{CapacityBytes: 64 << 20, UsedBytes: 64 << 20}
	s.Prefetch.Guesses = prefetch.Guesses{FetchedBytes: 100 << 20, UsedBytes: 99 << 20}
	s.Disk = prefetch.DiskStats{CapacityBytes: 1 << 30, UsedBytes: 5 << 20, HitBytes: 2 << 20}
	s.Fleet = new(prefetch.FleetStats)
	s.Fleet.Connected, s.Fleet.Hosts, s.Fleet.HitBytes = true, 3, 7<<20
	return s
}

func TestEachTierHasALine(t *testing.T) {
	want := []Line{
		{"Pool", "64 MiB of 64 MiB used"}, {"Disk", "5 MiB of 1 GiB used; 2 MiB served"}, {"Fleet", "3 hosts; 7 MiB served, 0 B shared"},
	}
	if got := Lines(healthy()); !slices.Equal(got[len(got)-3:], want) {
		t.Errorf("got %q", got)
	}
}

func TestAdviceNamesOneCause(t *testing.T) {
	for _, fine := range []prefetch.Stats{{}, healthy()} {
		if got := Advice(fine); got != nil {
			t.Errorf("needless advice: %q", got)
		}
	}
	for want, spoil := range map[string]func(*prefetch.Stats){
		"not answered for 30 s": func(s *prefetch.Stats) { s.Backing.SilentSeconds = 30 },
		"failed 3 reads":        func(s *prefetch.Stats) { s.Backing.Errors = 3 },
		"paused":                func(s *prefetch.Stats) { s.Backing.Errors, s.Prefetch.BackingOff = 1, true },
		"free space":            func(s *prefetch.Stats) { s.Disk.Errors = 1 },
		"damaged":               func(s *prefetch.Stats) { s.Disk.Damaged = 1 },
		"nothing is shared":     func(s *prefetch.Stats) { s.Fleet.Connected = false },
		"refuses writes":        func(s *prefetch.Stats) { s.Fleet.Full = true },
		"skip Redis":            func(s *prefetch.Stats) { s.Fleet.Bypassed = true },
		"crashed":               func(s *prefetch.Stats) { s.Prefetch.PredictorPanics = 1 },
		"CPU":                   func(s *prefetch.Stats) { s.Prefetch.DroppedEvents = 500 },
		"predictors are off":    func(s *prefetch.Stats) { s.Prefetch.Off, s.Reads.HitBytes = true, 0 },
		"rate limit of 1 MiB/s": func(s *prefetch.Stats) { s.Prefetch.RateLimit = 1 << 20 },
		"local disk":            func(s *prefetch.Stats) { s.Backing.LatencySeconds = 20e-6 },
		"no pattern":            func(s *prefetch.Stats) { s.Reads.HitBytes = 0 },
		"Pinned":                func(s *prefetch.Stats) { s.Pool.PinnedBytes = 40 << 20 },
		"too small":             func(s *prefetch.Stats) { s.Pool.CapacityBytes = 1 << 20 },
		"unread":                func(s *prefetch.Stats) { s.Prefetch.WastedBytes = 90 << 20 },
	} {
		stats := healthy()
		spoil(&stats)
		if got := Advice(stats); len(got) != 1 || !strings.Contains(got[0], want) {
			t.Errorf("got %q, want one sentence with %q", got, want)
		}
	}
}
