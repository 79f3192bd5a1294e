package nearby

import (
	"path"
	"strings"

	"github.com/prefetchfs/prefetchfs/monitor"
	"github.com/prefetchfs/prefetchfs/predict"
)

const (
	sameFolder = 0.4
	// sameName is the likeness of two names in one folder that share half of their start.
	sameName = 0.7
)

func isTitle(file monitor.File) bool {
	return isMedia(file) || hasExtension(file.Path, []string{".m3u8", ".mpd"})
}

// likeness is 0 for files of different kinds, and rises to 1 with a shared
// folder and a shared start of the name, as in a film and its sequel.
func likeness(a, b string) float64 {
	if !strings.EqualFold(path.Ext(a), path.Ext(b)) {
		return 0
	}
	score := 0.0
	if path.Dir(a) == path.Dir(b) {
		score = sameFolder
	}
	x, y := titleName(a), titleName(b)
	shared := 0
	for shared < min(len(x), len(y)) && lower(x[shared]) == lower(y[shared]) {
		shared++
	}
	return score + (1-sameFolder)*float64(shared)/float64(max(min(len(x), len(y)), 1))
}

// titleName is the folder's name for a playlist, whose own is the same for every title.
func titleName(file string) string {
	if hasExtension(file, []string{".m3u8", ".mpd"}) {
		return path.Base(path.Dir(file))
	}
	return strings.TrimSuffix(path.Base(file), path.Ext(file))
}

// suggestByContent offers what followed the most alike title that anyone has
// read, and the most alike that the client has not read in the same folder.
func (ps *Peers) suggestByContent(client *peer, read title, w predict.World) {
	if next, alike := ps.afterLikeTitle(client, read); alike >= sameFolder {
		suggest(w, next, alike/2, classOf(byLikeTitle, int(4*alike), 0))
	}
	if next, alike := likeSibling(client, read, w); alike >= sameName {
		suggest(w, next, alike/2, classOf(byLikeName, int(4*alike), 0))
	}
}

func (ps *Peers) afterLikeTitle(client *peer, read title) (next title, best float64) {
	const mostPeers = 32 // the latest, which bounds the time
	for _, other := range ps.peers[max(len(ps.peers)-mostPeers, 0):] {
		for i := 1; other != client && i < len(other.history); i++ {
			if alike := likeness(read.Path, other.history[i-1].Path); alike >= best && client.index(other.history[i].ID) < 0 {
				next, best = other.history[i], alike
			}
		}
	}
	return next, best
}

// likeSibling prefers the next in natural order. It leaves a numbered series to Series.
func likeSibling(client *peer, read title, w predict.World) (next title, best float64) {
	const neighbours = 8
	f, name := loadFolder(w, path.Dir(read.Path)), path.Base(read.Path)
	if f == nil || len(f.entries) > mostLooked || f.find(name) < 0 {
		return next, 0
	}
	after := f.in(natural)[f.rank(natural, f.find(name))+1:]
	for _, i := range after[:min(len(after), neighbours)] {
		file := f.file(i)
		if alike := likeness(read.Path, file.Path); alike > best && f.entries[i].Regular &&
			client.index(file.ID) < 0 && !sameSeries(name, f.entries[i].Name) {
			next, best = title{file, read.opening}, alike
		}
	}
	return next, best
}
