package nearby

import (
	"path"
	"slices"
	"strings"

	"github.com/prefetchfs/prefetchfs/monitor"
	"github.com/prefetchfs/prefetchfs/predict"
)

// maxEntries is the largest directory that can be sorted without holding up
// other guesses. In a larger one, numbered names are still followed.
const maxEntries = 1 << 16

// An order is a way in which programs go through a directory.
type order int

const (
	asListed order = iota // find, grep -r, cp -r
	byBytes               // tar --sort, rsync, a glob in the C locale
	natural               // file managers and media programs
	orders
)

// A folder is a listing, sorted on demand.
type folder struct {
	path    string
	entries []predict.Entry
	sorted  [orders][]int32 // indexes into entries
	ranks   [orders][]int32 // the inverse
}

// loadFolder returns nil if the listing is not in memory, and an empty folder if it is too long.
func loadFolder(w predict.World, dir string) *folder {
	entries, ok := w.Listing(dir)
	if !ok {
		return nil
	}
	if len(entries) > maxEntries {
		entries = nil
	}
	return &folder{path: dir, entries: entries}
}

func (f *folder) weight() int { return len(f.entries) + 8 }

func (f *folder) in(o order) []int32 {
	if f.sorted[o] != nil {
		return f.sorted[o]
	}
	sorted, ranks := make([]int32, len(f.entries)), make([]int32, len(f.entries))
	for i := range sorted {
		sorted[i] = int32(i)
	}
	if compare := [orders]func(a, b string) int{byBytes: strings.Compare, natural: compareNatural}[o]; compare != nil {
		slices.SortFunc(sorted, func(a, b int32) int { return compare(f.entries[a].Name, f.entries[b].Name) })
	}
	for rank, i := range sorted {
		ranks[i] = int32(rank)
	}
	f.sorted[o], f.ranks[o] = sorted, ranks
	return sorted
}

// rank returns an entry's place in an order. Index -1 stands before the first.
func (f *folder) rank(o order, index int32) int {
	if f.in(o); index < 0 {
		return -1
	}
	return int(f.ranks[o][index])
}

// from returns the entries from name on, in order of bytes.
func (f *folder) from(name string) []int32 {
	sorted := f.in(byBytes)
	at, _ := slices.BinarySearchFunc(sorted, name, func(i int32, name string) int {
		return strings.Compare(f.entries[i].Name, name)
	})
	return sorted[at:]
}

// find returns the index of name, or -1.
func (f *folder) find(name string) int32 {
	if rest := f.from(name); len(rest) > 0 && f.entries[rest[0]].Name == name {
		return rest[0]
	}
	return -1
}

func (f *folder) file(index int32) monitor.File {
	return monitor.FileAt(path.Join(f.path, f.entries[index].Name), f.entries[index].Size)
}

func offerListing(w predict.World, dir string, confidence float64, class uint16) bool {
	return w.Offer(predict.Prediction{
		File: monitor.FileAt(dir, monitor.UnknownSize), Want: predict.Listing, Confidence: confidence, Class: class,
	})
}
