package prefetch

import (
	"fmt"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/prefetchfs/prefetchfs/monitor"
	"github.com/prefetchfs/prefetchfs/predict"
	"github.com/prefetchfs/prefetchfs/prefetch/internal/place"
)

func TestTheObjectiveDecidesWhichSegmentsThePoolGets(t *testing.T) {
	sizes := []int64{mib, mib, 256 * kib, 256 * kib, 256 * kib, 256 * kib}
	for objective, want := range map[Objective][]bool{
		place.Hits:  {true, false, true, true, true, true},
		place.Bytes: {true, true, false, false, false, false},
	} {
		synctest.Test(t, func(t *testing.T) {
			e, store := start(t, Config{Settings: Settings{PoolSize: 4 * mib, Predictors: []string{}}, Objective: objective}, mib, roundTrip)
			s := e.scheduler
			s.mu.Lock()
			var files []*File
			for i, size := range sizes {
				f := e.NewFile(fmt.Sprint("segment", i), size, store)
				f.readied, files = s.now, append(files, f)
				s.route(predict.Prediction{File: f.describe(), Range: monitor.Span(0, size), In: time.Minute, Confidence: 0.9 - float64(i)/100})
			}
			s.mu.Unlock()
			e.inbox.ring()
			time.Sleep(time.Second)
			var held []bool
			for _, f := range files {
				held = append(held, f.CachedBytes() > 0)
			}
			if !slices.Equal(held, want) {
				t.Errorf("%v: the pool holds %v, want %v", objective, held, want)
			}
			time.Sleep(10 * time.Minute)
			if stats := e.Stats().Placement; stats.Waiting != 0 || stats.NowhereBytes != mib {
				t.Errorf("%v: the rest should have been given up: %+v", objective, stats)
			}
		})
	}
}
