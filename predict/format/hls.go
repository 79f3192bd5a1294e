package format

import (
	"github.com/prefetchfs/prefetchfs/monitor"
	"github.com/prefetchfs/prefetchfs/predict/format/internal/hls"
)

// NewHLS returns the predictor for HLS playlists and their segments.
func NewHLS() *Streaming {
	return newStreaming(dialect{
		extension: ".m3u8",
		sniff:     func(_ monitor.File, head []byte) bool { return hls.Sniff(head) },
		parse:     func(path string, text []byte) manifestParser { return hls.NewParser(path, text) },
	})
}
