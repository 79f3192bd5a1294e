package nearby

import (
	"path"
	"slices"
	"strings"
	"time"

	"github.com/prefetchfs/prefetchfs/monitor"
	"github.com/prefetchfs/prefetchfs/predict"
)

const (
	// A sidecar is far smaller than its film: subtitles, lyrics, a poster, metadata.
	largestSidecar = 2 << 20
	mostSidecars   = 16
)

var (
	mediaExtensions = strings.Fields(`.avi .m2ts .m4v .mkv .mov .mp4 .mpg .webm .wmv
		.ape .flac .m4a .m4b .mp3 .ogg .opus .wav .arw .cr2 .cr3 .dng .nef .raf`)
	// A player reads these as it starts. Other sidecars are for scanners.
	playedExtensions = strings.Fields(".ass .cue .idx .lrc .smi .srt .ssa .sub .vtt .xmp")
)

func hasExtension(name string, among []string) bool {
	return slices.Contains(among, strings.ToLower(path.Ext(name)))
}

func isMedia(file monitor.File) bool {
	return file.Size >= longFile && hasExtension(file.Path, mediaExtensions)
}

// offerSidecars asks for the small files that share file's stem, such as "film.en.srt".
func (s *Series) offerSidecars(file monitor.File, in time.Duration, w predict.World) {
	f := s.folder(path.Dir(file.Path), w)
	if f == nil {
		s.wish(file, w)
		return
	}
	name := path.Base(file.Path)
	stem := strings.TrimSuffix(name, path.Ext(name)) + "."
	candidates := f.from(stem)
	for _, i := range candidates[:min(len(candidates), mostSidecars)] {
		entry := f.entries[i]
		if !strings.HasPrefix(entry.Name, stem) {
			return
		}
		if !entry.Regular || entry.Name == name || entry.Size > largestSidecar {
			continue
		}
		p := predict.Prediction{File: f.file(i), Range: monitor.Span(0, entry.Size), In: in, Confidence: 0.2}
		if p.Class = classOf(seriesSidecar, 0, 0); hasExtension(entry.Name, playedExtensions) {
			p.Confidence, p.Class = 0.7, classOf(seriesSidecar, 1, 0)
		}
		offerFile(w, p)
	}
}
