package prefetch

import (
	"time"

	"golang.org/x/time/rate"

	"github.com/prefetchfs/prefetchfs/monitor"
	"github.com/prefetchfs/prefetchfs/prefetch/internal/link"
)

const (
	firstPause   = 50 * time.Millisecond
	longestPause = 5 * time.Second
)

// The throttle holds guesses to the rate limit, and back from a failing store.
// Reads by programs never pass through it.
type throttle struct {
	limiter *rate.Limiter
	pause   time.Duration
	resume  time.Time
	fleet   *throttle // or nil; guesses also wait while it is in debt
}

func newThrottle() throttle { return throttle{limiter: rate.NewLimiter(rate.Inf, link.MaxChunk)} }

// setRate takes the lowest of the limits that are not 0.
func (t *throttle) setRate(now time.Time, limits ...float64) {
	limit := rate.Inf
	for _, l := range limits {
		if l > 0 {
			limit = min(limit, rate.Limit(l))
		}
	}
	if limit != t.limiter.Limit() {
		t.limiter.SetLimitAt(now, limit)
		// A twentieth of a second's worth keeps the rate even, and outlasts a late timer.
		t.limiter.SetBurstAt(now, int(min(max(limit/20, monitor.PageSize), 1<<30)))
	}
}

// rate returns the lowest limit in bytes a second, which may be vast.
func (t *throttle) rate() float64 {
	if t.fleet != nil {
		return min(float64(t.limiter.Limit()), t.fleet.rate())
	}
	return float64(t.limiter.Limit())
}

// largestFetch is the most that one call of spend may take.
func (t *throttle) largestFetch() int64 { return int64(t.limiter.Burst()) }

// spend may run into debt, which the next guess waits out.
func (t *throttle) spend(now time.Time, bytes int64) { t.limiter.ReserveN(now, int(bytes)) }

// opensAt returns when the next guess may start.
func (t *throttle) opensAt(now time.Time) time.Time {
	if t.resume.After(now) {
		return t.resume
	}
	if t.fleet != nil {
		if at := t.fleet.opensAt(now); at.After(now) {
			return at
		}
	}
	if debt := -t.limiter.TokensAt(now); debt > 0 && t.limiter.Limit() != rate.Inf {
		return now.Add(time.Duration(debt / float64(t.limiter.Limit()) * float64(time.Second)))
	}
	return now
}

// failed doubles the pause, once for all the guesses that were in flight together.
func (t *throttle) failed(now time.Time) {
	if !now.Before(t.resume) {
		t.pause = min(max(2*t.pause, firstPause), longestPause)
		t.resume = now.Add(t.pause)
	}
}

func (t *throttle) succeeded() { t.pause = 0 }

// probing reports whether the last guess failed, so that one at a time should test the store.
func (t *throttle) probing() bool { return t.pause > 0 }
