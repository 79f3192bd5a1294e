package format

import (
	"github.com/prefetchfs/prefetchfs/monitor"
	"github.com/prefetchfs/prefetchfs/predict/format/internal/dash"
)

// NewDASH returns the predictor for DASH manifests and their segments.
func NewDASH() *Streaming {
	return newStreaming(dialect{
		extension: ".mpd",
		sniff: func(file monitor.File, head []byte) bool {
			// A long comment may push the root element out of the sample.
			return dash.Sniff(head) || dash.LooksLikeXML(head) && hasExtension(file, ".mpd")
		},
		parse: func(path string, text []byte) manifestParser { return dash.NewParser(path, text) },
	})
}
