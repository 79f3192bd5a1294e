package prefetch

import (
	"github.com/prefetchfs/prefetchfs/monitor"
	"github.com/prefetchfs/prefetchfs/pool"
)

// maxBacklog holds a run for each of eight streams on a spinning disk.
const maxBacklog = 64

// The backlog holds fetches whose pages are claimed, in the order in which the
// store should see them. They are sent a window at a time: sent all at once, the
// kernel would shuffle their pieces, and a disk would seek for each.
type backlog []booking

type booking struct {
	file *File
	fill *pool.Fill
}

func (s *scheduler) feed(a allowance) {
	for len(s.backlog) > 0 && s.workers.count < a.slots && s.workers.bytes < a.window {
		s.startFetch(s.backlog[0].file, s.backlog[0].fill)
		s.backlog[0], s.backlog = booking{}, s.backlog[1:]
	}
}

func (b *backlog) bytesOf(id monitor.FileID) (bytes int64) {
	for _, booked := range *b {
		if booked.file.name.Load().ID == id {
			bytes += booked.fill.Range().Len()
		}
	}
	return bytes
}

// cancel leaves the readers that wait for these fetches to make their own.
func (b *backlog) cancel() {
	for _, booked := range *b {
		booked.fill.Finish(0)
	}
	*b = nil
}
