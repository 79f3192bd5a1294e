package prefetch

import (
	"cmp"
	"sync"
	"time"

	"github.com/prefetchfs/prefetchfs/monitor"
	"github.com/prefetchfs/prefetchfs/pool"
	"github.com/prefetchfs/prefetchfs/prefetch/internal/link"
)

// Reply is the bytes of one read. They stay valid until Release.
type Reply struct {
	lease  pool.Lease
	direct [1][]byte
	slices [][]byte
}

var replies = sync.Pool{New: func() any { return new(Reply) }}

// Slices returns the bytes in order. They must not be changed.
func (r *Reply) Slices() [][]byte { return r.slices }

// Len returns the number of bytes.
func (r *Reply) Len() (n int) {
	for _, slice := range r.slices {
		n += len(slice)
	}
	return n
}

// Release ends the use of the reply.
func (r *Reply) Release() {
	r.lease.Release()
	r.direct[0], r.slices = nil, nil
	replies.Put(r)
}

// Read returns up to len(buf) bytes from offset: from the pool, from a fetch
// in flight, or from the store at once. The reply may use buf.
func (f *File) Read(client monitor.Client, buf []byte, offset int64) (*Reply, error) {
	start := time.Now()
	r := monitor.Span(offset, int64(len(buf))).Intersect(monitor.Span(0, f.size.Load()))
	event := monitor.Event{Time: start, Op: monitor.Read, File: f.describe(), Range: r, Client: client}
	reply := replies.Get().(*Reply)
	if r.Empty() {
		return reply, nil
	}
	if f.cache.Read(r, &reply.lease) {
		reply.slices = reply.lease.Slices()
		f.engine.inbox.post(&event)
		f.countRead(start, r, r.Len(), false)
		return reply, nil
	}
	event.Waited = true
	missed, err := f.miss(&event, buf[:r.Len()], reply)
	if err != nil {
		f.engine.counters.readErrors.Add(1)
		reply.Release()
		return nil, err
	}
	n := int64(reply.Len())
	f.countRead(start, monitor.Span(offset, n), max(n-missed, 0), true)
	return reply, nil
}

// MayBypass reports whether r can be read behind the engine at no loss: the pool
// has none of it, and no tier or trace wants to see it.
func (f *File) MayBypass(r monitor.Range) bool {
	e := f.engine
	if e.disk != nil || e.fleet != nil || e.trace != nil {
		return false
	}
	var room [1]monitor.Range
	gaps := f.cache.Missing(room[:0], r)
	return len(gaps) == 1 && gaps[0].Intersect(r) == r
}

// Bypassed counts such a read. It teaches and triggers nothing.
func (f *File) Bypassed(r monitor.Range) {
	f.engine.counters.storeBytes.Add(r.Len())
	f.countRead(time.Now(), r, 0, false)
}

// miss returns how many bytes the reader had to fetch itself.
func (f *File) miss(event *monitor.Event, buf []byte, reply *Reply) (missed int64, err error) {
	// A second round takes over from a fetch that failed or was spoiled.
	for round := range 2 {
		fills, complete := f.claimAll(event.Range)
		if round == 0 {
			f.engine.inbox.post(event) // after the claim, so that no guess takes these pages
		}
		fetched, err := f.fetchAll(fills, event.Client)
		if missed += fetched; err != nil {
			return missed, err
		}
		if !complete {
			break
		}
		f.cache.Await(event.Range)
		if f.cache.Read(event.Range, &reply.lease) {
			reply.slices = reply.lease.Slices()
			return missed, nil
		}
	}
	return int64(len(buf)), f.readAround(event.Range, buf, reply)
}

// claimAll reports false if the pool has no room for some of r.
func (f *File) claimAll(r monitor.Range) (fills []*pool.Fill, complete bool) {
	for !r.Empty() {
		fill, err := f.cache.Claim(r, link.MaxChunk, nil)
		if fill == nil {
			return fills, err == nil
		}
		fills = append(fills, fill)
		r.Start = fill.Range().End
	}
	return fills, true
}

// fetchAll runs the fills side by side, so that they cost one round trip.
func (f *File) fetchAll(fills []*pool.Fill, client monitor.Client) (bytes int64, err error) {
	errs := make([]error, len(fills))
	fetch := func(i int) {
		if errs[i] = f.fetch(fills[i], true); errs[i] == nil {
			f.post(monitor.Arrived, fills[i].Range(), client, false)
		}
	}
	var others sync.WaitGroup
	for i, fill := range fills {
		bytes += fill.Range().Len()
		if i < len(fills)-1 {
			others.Go(func() { fetch(i) })
		} else {
			fetch(i)
		}
	}
	others.Wait()
	return bytes, cmp.Or(errs...)
}

// readAround bypasses the pool, when it is full or the file keeps changing.
func (f *File) readAround(r monitor.Range, buf []byte, reply *Reply) error {
	n, err := f.readStore([][]byte{buf}, r, true)
	reply.direct[0] = buf[:n]
	reply.slices = reply.direct[:]
	return err
}
