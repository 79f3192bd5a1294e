package gate

import "github.com/prefetchfs/prefetchfs/monitor"

const (
	recentBits = 15
	cellPages  = 16
)

// recentReads remembers roughly which pages have been read within the last pool
// of bytes. A cache without guesses would hold those too, so no guess earns
// anything by them.
type recentReads [1 << recentBits]struct {
	check uint32
	pages uint16
	at    int64 // on the caller's clock
}

// add records a read, and returns the range that spans the pages that are new.
// The clock counts bytes.
func (t *recentReads) add(file monitor.FileID, r monitor.Range, clock, poolBytes int64) (fresh monitor.Range) {
	for page, end := r.Pages(); page < end; {
		hash := (uint64(file) + uint64(page/cellPages)) * golden
		cell := &t[hash>>(64-recentBits)]
		if cell.check != uint32(hash) || clock-cell.at > poolBytes {
			cell.check, cell.pages = uint32(hash), 0
		}
		cell.at = clock
		for stop := min(end, (page/cellPages+1)*cellPages); page < stop; page++ {
			if bit := uint16(1) << (page % cellPages); cell.pages&bit == 0 {
				cell.pages |= bit
				if fresh.Empty() {
					fresh.Start = page * monitor.PageSize
				}
				fresh.End = (page + 1) * monitor.PageSize
			}
		}
	}
	return fresh
}
