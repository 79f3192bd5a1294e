package summary

import (
	"fmt"

	"github.com/dustin/go-humanize/english"

	"github.com/prefetchfs/prefetchfs/cmd/prefetchfs/internal/units"
	"github.com/prefetchfs/prefetchfs/prefetch"
)

const (
	// enoughRequests is how many reads it takes to judge a workload.
	enoughRequests = 100
	// hungAfter is longer than a sleeping disk takes to spin up.
	hungAfter = 10.0
	// fastStore is about what a round trip through FUSE costs.
	fastStore = 100e-6
)

// Advice returns a sentence for each setting or fault that holds the mount back.
func Advice(s prefetch.Stats) (sentences []string) {
	for _, advise := range []func(prefetch.Stats) string{storeFaults, diskFaults, fleetFaults, ownFaults, guessing, poolSize} {
		if sentence := advise(s); sentence != "" {
			sentences = append(sentences, sentence)
		}
	}
	return sentences
}

func storeFaults(s prefetch.Stats) string {
	failed := english.Plural(int(s.Backing.Errors), "read", "")
	switch {
	case s.Backing.SilentSeconds > hungAfter:
		return fmt.Sprintf("The store has not answered for %s; only what is cached can be read.", units.Seconds(s.Backing.SilentSeconds))
	case s.Prefetch.BackingOff:
		return fmt.Sprintf("The store has failed %s, and prefetching is paused until it recovers.", failed)
	case s.Backing.Errors > 0:
		return fmt.Sprintf("The store has failed %s; check its connection.", failed)
	}
	return ""
}

func diskFaults(s prefetch.Stats) string {
	switch {
	case s.Disk.Errors > 0:
		return "The disk tier could not write; check the free space in the state folder."
	case s.Disk.Damaged > 0:
		return "The disk tier found damaged data, and read the store instead; check its disk."
	}
	return ""
}

func fleetFaults(s prefetch.Stats) string {
	switch f := s.Fleet; {
	case f == nil:
	case !f.Connected:
		return "Redis cannot be used, so nothing is shared; the log says why."
	case f.Full:
		return "Redis refuses writes; give it more memory, or a maxmemory-policy that evicts."
	case f.Bypassed:
		return "Reads skip Redis, because the store measures faster."
	}
	return ""
}

func ownFaults(s prefetch.Stats) string {
	switch {
	case s.Prefetch.PredictorPanics > 0:
		return "A predictor has crashed, which costs only speed; the log has the details for a bug report."
	case s.Prefetch.DroppedEvents > max(s.Reads.Requests/10, enoughRequests):
		return "The predictors miss reads for lack of CPU time."
	}
	return ""
}

func guessing(s prefetch.Stats) string {
	limit, judged := s.Prefetch.RateLimit, s.Reads.Requests >= enoughRequests
	switch {
	case s.Prefetch.Off:
		return "Nothing is prefetched, because the predictors are off; set predictors=all."
	case limit > 0 && s.Reads.Waits > 0 && float64(limit) < s.Backing.Bandwidth:
		return fmt.Sprintf("The rate limit of %s holds prefetching below the store's %s; raise rate-limit.",
			units.PerSecond(float64(limit)), units.PerSecond(s.Backing.Bandwidth))
	case judged && s.Backing.Reads > 0 && s.Backing.LatencySeconds < fastStore:
		return "The store answers as fast as a local disk, so there is little waiting to save."
	case judged && s.Reads.HitBytes < s.Reads.Bytes/10 && s.Backing.Errors == 0:
		return "These reads follow no pattern seen so far; `prefetchfs warm` loads files ahead."
	}
	return ""
}

func poolSize(s prefetch.Stats) string {
	pool, guesses := s.Pool, s.Prefetch
	bytesPerRoundTrip := int64(s.Backing.Bandwidth * s.Backing.LatencySeconds)
	switch {
	case s.Reads.Waits == 0:
	case pool.PinnedBytes > pool.CapacityBytes/2:
		return "Pinned files take most of the pool; raise pool-size, or unpin some."
	case pool.CapacityBytes < 4*bytesPerRoundTrip:
		return fmt.Sprintf("The pool of %s is too small to keep this store's link busy; raise pool-size.", units.Bytes(pool.CapacityBytes))
	case pool.UsedBytes > pool.CapacityBytes/10*9 && guesses.WastedBytes > max(guesses.UsedBytes/2, pool.CapacityBytes):
		return "The pool is full, and much that is prefetched leaves it unread; raise pool-size."
	}
	return ""
}
