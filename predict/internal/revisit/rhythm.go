// Package revisit predicts when programs will come back to a file or directory,
// and has it checked and its changes fetched just before they do.
package revisit

import (
	"math"
	"time"

	"gonum.org/v1/gonum/stat/distuv"

	"github.com/prefetchfs/prefetchfs/monitor"
	"github.com/prefetchfs/prefetchfs/predict"
	"github.com/prefetchfs/prefetchfs/predict/forecast"
)

const (
	// An access begins a new visit after a pause, or once a visit has gone on for longVisit.
	pause     = 200 * time.Millisecond
	longVisit = time.Second
	// maxGap is the longest absence that still shows interest. It is below the
	// time after which disks are usually put to sleep.
	maxGap = 10 * time.Minute
	// jitter is how late a program's timer may be on a busy machine.
	jitter = 15 * time.Millisecond
	// leastQuitting is the chance that even a long rhythm has had its last visit.
	leastQuitting = 0.02
)

// rhythm forecasts a file's access frequency, as the logarithm of the gap
// between visits. The forecast's error gives the spread of the next gap.
type rhythm struct {
	gaps        forecast.Series
	began, seen time.Time // the latest visit's first and last access
}

func isAccess(op monitor.Op) bool {
	return op == monitor.Read || op == monitor.Open || op == monitor.Stat || op == monitor.List
}

// visit observes an access, and reports whether it begins a visit.
func (r *rhythm) visit(family *forecast.Family, now time.Time) bool {
	gap, quiet := now.Sub(r.began), now.Sub(r.seen)
	if r.seen = now; quiet < pause && gap < longVisit {
		return false
	}
	if r.began = now; gap <= maxGap {
		family.Add(&r.gaps, math.Log(gap.Seconds()), now)
	}
	return true
}

// nextGap returns the distribution of the next gap, in seconds.
func (r *rhythm) nextGap() distuv.LogNormal {
	mean, deviation := r.gaps.Next()
	mean = min(max(mean, math.Log(pause.Seconds())), math.Log(maxGap.Seconds()))
	// The first visits are seen late, since they wait for the store.
	unsure := jitter + pause/time.Duration(1+min(r.gaps.Len(), 100)*r.gaps.Len())
	return distuv.LogNormal{Mu: mean, Sigma: deviation + unsure.Seconds()/math.Exp(mean)}
}

// until returns the expected time to the next visit, or 0 during one.
func (r *rhythm) until(now time.Time) time.Duration {
	if now.Sub(r.seen) < jitter {
		return 0
	}
	return max(r.began.Add(seconds(r.nextGap().Median())).Sub(now), 0)
}

// chance returns how likely a visit is within the given time, if there has been
// none up to from. The longer one is overdue, the likelier that interest has ended.
func (r *rhythm) chance(from time.Time, within time.Duration) float64 {
	elapsed := max(from.Sub(r.began), time.Millisecond)
	if r.gaps.Len() == 0 || elapsed > maxGap {
		return 0
	}
	gap := r.nextGap()
	quitting := max(1/float64(2*r.gaps.Len()), leastQuitting)
	still, later := gap.Survival(elapsed.Seconds()), gap.Survival((elapsed + within).Seconds())
	return (still - later) / (still + quitting/(1-quitting))
}

func seconds(s float64) time.Duration { return time.Duration(min(s, 1e6) * float64(time.Second)) }

// A watch times the checks of one file by its rhythm.
type watch struct {
	rhythm
	asked time.Time // when it last asked for a check
	alarm time.Time // zero unless one is set
}

// rings reports whether e is the watch's alarm, and not another predictor's.
func (v *watch) rings(e *monitor.Event) bool {
	if e.Op != monitor.Timer || v.alarm.IsZero() || e.Time.Before(v.alarm) {
		return false
	}
	v.alarm = time.Time{}
	return true
}

// plan sets an alarm for the next check that is worth making. If that is now,
// it returns the chance that the check will be used, and otherwise 0. The lead
// is how long before a visit the check must start.
func (v *watch) plan(e *monitor.Event, w predict.World, term predict.Term, lead time.Duration) float64 {
	threshold := w.Horizon().RefreshThreshold
	at, chance := v.nextCheck(e.Time, term, lead, threshold)
	if chance == 0 || at.After(e.Time) {
		v.wake(e, w, at)
		return 0
	}
	v.asked = e.Time
	at, _ = v.nextCheck(e.Time, term, lead, threshold) // in case the visit is late
	v.wake(e, w, at)
	return chance
}

// nextCheck returns the first time, no earlier than shortly before expiry, at
// which a check is likely enough to be used. It is zero if there is none.
func (v *watch) nextCheck(now time.Time, term predict.Term, lead time.Duration, threshold float64) (time.Time, float64) {
	ttl, gap := term.TTL(), v.nextGap()
	lead, overlap := min(lead, ttl/2), min(lead, ttl/4)
	first := latest(now, latest(term.Expires.Add(-overlap), v.asked.Add(ttl-overlap)))
	for _, deviations := range [...]float64{-2, -1, 0} {
		at := latest(first, v.began.Add(seconds(math.Exp(gap.Mu+deviations*gap.Sigma))-lead))
		if chance := v.chance(at, ttl); chance > threshold {
			return at, chance
		}
	}
	return time.Time{}, 0
}

// wake leaves an earlier alarm alone, since that one plans again.
func (v *watch) wake(e *monitor.Event, w predict.World, at time.Time) {
	if !at.IsZero() && (!v.alarm.After(e.Time) || at.Before(v.alarm)) {
		v.alarm = at
		w.WakeAt(e.File, at)
	}
}

func latest(a, b time.Time) time.Time {
	if a.After(b) {
		return a
	}
	return b
}

// termOf reports false unless the file is trusted for long enough that a check ahead can be of use.
func termOf(e *monitor.Event, w predict.World) (predict.Term, bool) {
	terms, ok := w.(predict.Terms)
	if !ok {
		return predict.Term{}, false
	}
	term, ok := terms.Term(e.File.Path)
	return term, ok && term.TTL() >= pause
}

// checkTime covers the round trips of a check, of samples, of an open and of a
// fetch, and the time that so many bytes take on a link that is half free.
func checkTime(h predict.Horizon, bytes int64) time.Duration {
	return 2*jitter + 5*h.Latency + seconds(2*float64(bytes)/h.Bandwidth)
}

// band is the class of a guess that has the given chance.
func band(chance float64) uint16 { return uint16(chance * 4) }
