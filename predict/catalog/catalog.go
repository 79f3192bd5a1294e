// Package catalog lists the predictors. A new one is one line in entries.
package catalog

import (
	"fmt"
	"slices"
	"strings"

	"github.com/prefetchfs/prefetchfs/predict"
	"github.com/prefetchfs/prefetchfs/predict/format"
	"github.com/prefetchfs/prefetchfs/predict/internal/crowd"
	"github.com/prefetchfs/prefetchfs/predict/internal/nearby"
	"github.com/prefetchfs/prefetchfs/predict/internal/revisit"
	"github.com/prefetchfs/prefetchfs/predict/shape"
)

// entries is in the order in which predictors see an event. Bytes that several
// guess are charged to the first, so those that know more come earlier.
var entries = []struct {
	name   string
	create func() predict.Predictor
}{
	{"mp4", func() predict.Predictor { return format.New(format.MP4()) }},
	{"matroska", func() predict.Predictor { return format.New(format.Matroska()) }},
	{"log", func() predict.Predictor { return format.New(new(format.Log)) }},
	{"hls", func() predict.Predictor { return format.NewHLS() }},
	{"dash", func() predict.Predictor { return format.NewDASH() }},
	{"sqlite", func() predict.Predictor { return format.New(format.SQLite{}) }},
	{"growth", func() predict.Predictor { return revisit.NewGrowth() }},
	{"refresh", func() predict.Predictor { return revisit.NewRefresh() }},
	{"postgres", func() predict.Predictor { return format.New(new(format.Postgres)) }},
	{"zip", func() predict.Predictor { return format.New(format.Zip{}) }},
	{"parquet", func() predict.Predictor { return format.New(new(format.Parquet)) }},
	{"sequential", func() predict.Predictor { return predict.Sequential{} }},
	{"runs", func() predict.Predictor { return new(predict.Runs) }},
	{"backward", func() predict.Predictor { return predict.Backward{} }},
	{"stride", func() predict.Predictor { return predict.Stride{} }},
	{"next-file", func() predict.Predictor { return nearby.NewSeries() }},
	{"walk", func() predict.Predictor { return nearby.NewWalk() }},
	{"shuffle", func() predict.Predictor { return nearby.NewShuffle() }},
	{"habit", func() predict.Predictor { return nearby.NewHabit() }},
	{"peers", func() predict.Predictor { return nearby.NewPeers() }},
	{shape.Name, func() predict.Predictor { return shape.New() }},
	{"markov", func() predict.Predictor { return predict.NewMarkov() }},
	{"dense", func() predict.Predictor { return new(predict.Dense) }},
	{"hints", func() predict.Predictor { return new(crowd.Hints) }},
	{"popular", func() predict.Predictor { return new(crowd.Popular) }},
}

// Names returns the predictors' names, indexed by predict.Source.
func Names() []string {
	names := make([]string, len(entries))
	for i, entry := range entries {
		names[i] = entry.name
	}
	return names
}

// New returns a predictor that has learned nothing.
func New(source predict.Source) predict.Predictor { return entries[source].create() }

// Select returns the sources with the given names, in order. Nil selects all.
func Select(names []string) ([]predict.Source, error) {
	known := Names()
	for _, name := range names {
		if !slices.Contains(known, name) {
			return nil, fmt.Errorf("unknown predictor %q: choose from %s", name, strings.Join(known, ", "))
		}
	}
	var sources []predict.Source
	for i, name := range known {
		if names == nil || slices.Contains(names, name) {
			sources = append(sources, predict.Source(i))
		}
	}
	return sources, nil
}
