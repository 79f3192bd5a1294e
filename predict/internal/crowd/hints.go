// Package crowd guesses from what other hosts expect, and from what they read.
// Without a fleet it does nothing.
package crowd

import (
	"time"

	"github.com/prefetchfs/prefetchfs/monitor"
	"github.com/prefetchfs/prefetchfs/predict"
)

const (
	// idleAfter is how long after its programs' last read or open a host stops following others.
	idleAfter = 30 * time.Second
	// hintTrust is the first estimate of how often what a neighbour expects is wanted here.
	hintTrust = 0.4
)

func atWork(e *monitor.Event) bool { return e.Op == monitor.Open || e.Op == monitor.Read }

// Hints offers the guesses of other hosts as its own. They pay when a balancer
// spreads a viewer's requests, or hosts run the same job; the gate finds out.
type Hints struct{ worked time.Time }

// Observe implements predict.Predictor.
func (h *Hints) Observe(e *monitor.Event, _ predict.World) {
	if atWork(e) {
		h.worked = e.Time
	}
}

// Hear takes a hint, which is untrusted.
func (h *Hints) Hear(now time.Time, hint predict.Prediction, w predict.World) {
	if now.Sub(h.worked) > idleAfter {
		return
	}
	w.Offer(predict.Prediction{
		File: hint.File, Range: hint.Range.Intersect(monitor.Span(hint.Range.Start, w.Horizon().PoolBytes/8)), In: hint.In,
		Confidence: hintTrust * hint.Confidence, Class: uint16(hint.Confidence * 3),
	})
}
