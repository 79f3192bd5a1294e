package format

import (
	"github.com/prefetchfs/prefetchfs/monitor"
	"github.com/prefetchfs/prefetchfs/predict/format/internal/film"
	"github.com/prefetchfs/prefetchfs/predict/format/internal/matroska"
)

// Matroska returns the format of Matroska and WebM files.
func Matroska() Format {
	return &container{
		kind: monitor.Matroska, extensions: []string{".mkv", ".mka", ".webm"},
		sniff: matroska.Sniff, parse: func() film.Parser { return matroska.NewParser() },
	}
}
