package format

import (
	"github.com/prefetchfs/prefetchfs/monitor"
	"github.com/prefetchfs/prefetchfs/predict/format/internal/film"
	"github.com/prefetchfs/prefetchfs/predict/format/internal/mp4"
)

// MP4 returns the format of MP4 and QuickTime files, whole or fragmented.
func MP4() Format {
	return &container{
		kind: monitor.MP4, extensions: []string{".mp4", ".m4v", ".m4a", ".m4b", ".mov", ".3gp"},
		sniff: mp4.Sniff, parse: func() film.Parser { return mp4.NewParser() },
	}
}
