package integration

import (
	"strings"
	"testing"

	"github.com/prefetchfs/prefetchfs/integration/slowstore"
	"github.com/prefetchfs/prefetchfs/predict"
	"github.com/prefetchfs/prefetchfs/predict/catalog"
	"github.com/prefetchfs/prefetchfs/predict/format"
)

// generalPredictors returns the names of those that know no format.
func generalPredictors() (names []string) {
	for source, name := range catalog.Names() {
		switch catalog.New(predict.Source(source)).(type) {
		case *format.Predictor, *format.Streaming:
		default:
			names = append(names, name)
		}
	}
	return names
}

// benchmarkFormat times a reader of the files in data on a cold mount of a NAS,
// with the general predictors alone and then with one format's added.
func benchmarkFormat(b *testing.B, data, predictor string, read func(b *testing.B, root string)) {
	b.Helper()
	general := strings.Join(generalPredictors(), ",")
	b.Run("general", func(b *testing.B) { timeColdReads(b, data, general, read) })
	b.Run(predictor, func(b *testing.B) { timeColdReads(b, data, general+","+predictor, read) })
}

func timeColdReads(b *testing.B, data, predictors string, read func(b *testing.B, root string)) {
	b.StopTimer()
	config := slowstore.NAS()
	config.Data = data
	var fetched int64
	for range b.N {
		d := mount(b, startStore(b, config).Path, "--predictors", predictors, "--allow-other")
		b.StartTimer()
		read(b, d.Mountpoint)
		b.StopTimer()
		fetched += d.stats().int("backing.read_bytes")
		d.stop()
	}
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(b.Elapsed().Seconds()*1000/float64(b.N), "ms/op")
	b.ReportMetric(float64(fetched)/MiB/float64(b.N), "MiB/op")
}
