// Package plan decides what to prefetch. It runs the monitor, the predictors,
// the gate and the tuner, and is pure: a mount and a replay drive the same code.
package plan

import (
	"time"

	"github.com/prefetchfs/prefetchfs/monitor"
	"github.com/prefetchfs/prefetchfs/predict"
)

// Host is what a planner plans for: a live engine or a replay's model of one.
type Host interface {
	predict.Cache

	// Missing appends the page-aligned parts of r that are neither in the pool
	// nor on their way. All of a file that has not been looked up is missing.
	Missing(dst []monitor.Range, file monitor.FileID, r monitor.Range) []monitor.Range
	// Load returns the latest measurements.
	Load() Load
	// Fetch takes a prediction that the gate has admitted, with the confidence
	// that the gate has in it. Parts that are already cached cost nothing.
	Fetch(predict.Prediction)
	// WakeAt and Recognise carry out the methods of predict.World.
	WakeAt(file monitor.File, at time.Time)
	Recognise(file monitor.FileID, as monitor.FileType)
}

// Load is the measured state of the store and the pool.
type Load struct {
	Latency       time.Duration // of one round trip to an idle store
	Seek          time.Duration // what a jump adds on a spinning disk, otherwise 0
	DemandLatency time.Duration // what misses have lately waited
	Bandwidth     float64       // bytes a second
	Utilisation   float64       // the share of the link in use lately, from 0 to 1

	PoolCapacity int64
	PoolUsed     int64
	PoolUnread   int64 // prefetched and not read yet
}
