package predict

import "github.com/prefetchfs/prefetchfs/monitor"

const (
	historySize = 1 << 16
	contextBits = 17
	maxVotes    = 3
)

// position counts the requests that a history has recorded. Zero is none.
type position uint32

// request is one read in the history.
type request struct {
	file   monitor.FileID
	offset int64
	length int32
	next   position // the following read of the same file
}

// context is a Markov state: the latest few offsets in a file. It points at the
// read that usually follows it, and so at all that came after that read.
type context struct {
	successor position
	check     uint16
	votes     uint8 // how many times more the successor has come than another
}

// history is a ring of the latest reads with an index of their contexts. What
// is not repeated ages out as the ring turns.
type history struct {
	requests []request
	contexts [MaxOrder][]context // nil above the highest order that is kept
	latest   position
}

func newHistory() history {
	h := history{requests: make([]request, historySize)}
	h.keep(MaxOrder)
	return h
}

// keep sets the highest order that is learned.
func (h *history) keep(order int) {
	clear(h.contexts[order:])
	for i := range order {
		if h.contexts[i] == nil {
			h.contexts[i] = make([]context, 1<<contextBits)
		}
	}
}

// at returns the request at p, or nil if it has been overwritten.
func (h *history) at(p position) *request {
	if p == 0 || h.latest-p >= historySize {
		return nil
	}
	return &h.requests[p%historySize]
}

func mix(hash uint64, offset int64) uint64 {
	hash = (hash ^ uint64(offset)) * 0x9e3779b97f4a7c15
	return (hash ^ hash>>32) * 0xd6e8feb86659fd93
}

// slot returns the place of a context, and its successor if it is there.
func (h *history) slot(order int, hash uint64, file monitor.FileID) (*context, *request) {
	c := &h.contexts[order-1][hash>>(64-contextBits)]
	if c.check == uint16(hash>>16) {
		if r := h.at(c.successor); r != nil && r.file == file {
			return c, r
		}
	}
	return c, nil
}

// record adds a read that came after the recent offsets, the last of them at
// previous. It reports for each order whether the model would have named it.
func (h *history) record(file monitor.FileID, r monitor.Range, previous position, recent *[MaxOrder]int64) (position, [MaxOrder]bool) {
	h.latest = max(h.latest+1, 1)
	h.requests[h.latest%historySize] = request{file: file, offset: r.Start, length: int32(min(r.Len(), maxRequest))}
	if before := h.at(previous); before != nil {
		before.next = h.latest
	}
	var right [MaxOrder]bool
	hash, named := uint64(file), false
	for i, offset := range recent {
		if offset != 0 && h.contexts[i] != nil {
			hash = mix(hash, offset)
			c, successor := h.slot(i+1, hash, file)
			if successor == nil {
				*c = context{successor: h.latest, check: uint16(hash >> 16)}
			} else {
				named = successor.offset == r.Start
				c.vote(named, h.latest)
			}
		}
		right[i] = named
	}
	return h.latest, right
}

// vote keeps a successor for as long as it comes more often than all others.
func (c *context) vote(same bool, latest position) {
	switch {
	case same:
		c.successor, c.votes = latest, min(c.votes+1, maxVotes)
	case c.votes > 0:
		c.votes--
	default:
		c.successor = latest
	}
}

// lookup returns the longest known context of the recent offsets and its order,
// which is zero if there is none.
func (h *history) lookup(file monitor.FileID, recent *[MaxOrder]int64, maxOrder int) (found context, order int) {
	hash := uint64(file)
	for i := 0; i < maxOrder && recent[i] != 0; i++ {
		hash = mix(hash, recent[i])
		if c, successor := h.slot(i+1, hash, file); successor != nil {
			found, order = *c, i+1
		}
	}
	return found, order
}
