package fleet

import (
	"context"
	"errors"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/prefetchfs/prefetchfs/pool/fleet/internal/conn"
)

const (
	// A lease lasts several fetches from the store. It is also the longest that a
	// read waits for a neighbour, who may have died.
	leaseFetches                = 8
	shortestLease, longestLease = 400 * time.Millisecond, 5 * time.Second
)

var errShrunk = errors.New("the file is shorter than its version says")

// Read fills the buffers, which hold whole pages, with the request's span. It
// takes what Redis has, leases the rest, fetches and shares the pages that it
// was granted, and only then waits for those that a neighbour is fetching. Its
// errors are the store's.
func (f *Fleet) Read(request Request, buffers [][]byte) (int64, error) {
	if !request.wholePages() {
		return request.Origin.Read(buffers, request.Span)
	}
	switch err := f.newTransfer(request, buffers).read(); err {
	case nil:
		return request.Span.Len(), nil
	case errShrunk:
		return request.Origin.Read(buffers, request.Span)
	default:
		return 0, err
	}
}

// Stage brings into the shared tier what is neither there nor on its way there.
func (f *Fleet) Stage(request Request) error {
	if !request.wholePages() {
		return nil
	}
	t := f.newTransfer(request, nil)
	if !t.claim() {
		return nil
	}
	bytes := t.mine().Len()
	if err := t.fetchMine(); err != nil {
		return err
	}
	f.counters.stagedBytes.Add(bytes)
	return nil
}

func (t *transfer) read() error {
	if !t.fleet.cost.cheaper(t.Origin) {
		t.probe()
	} else if t.lookUp() {
		if err := t.takeTurns(); err != nil {
			return err
		}
	}
	for _, p := range t.parts {
		p.mine = p.needed
	}
	return t.fetchMine()
}

// takeTurns may give up, and leave pages needed.
func (t *transfer) takeTurns() error {
	deadline, pause := time.Now().Add(t.lease()), 500*time.Microsecond
	for !t.done() && time.Now().Before(deadline) && t.claim() {
		if err := t.fetchMine(); err != nil || t.done() {
			return err
		}
		if t.anyStored() {
			if !t.lookUp() || t.countDamage() {
				break
			}
			continue
		}
		t.fleet.counters.polls.Add(1)
		time.Sleep(pause)
		pause = min(2*pause, max(t.Origin.Cost(0)/4, time.Millisecond))
	}
	return nil
}

func (t *transfer) lease() time.Duration {
	return min(max(leaseFetches*t.Origin.Cost(t.Span.Len()), shortestLease, t.fleet.conn.Address.Timeout), longestLease)
}

func (t *transfer) anyStored() bool {
	for _, p := range t.parts {
		if p.stored&p.needed != 0 {
			return true
		}
	}
	return false
}

// countDamage reports whether a lookup has failed to bring pages that were said to be stored.
func (t *transfer) countDamage() bool {
	damaged := t.anyStored()
	if damaged {
		t.fleet.counters.rejected.Add(1)
	}
	return damaged
}

// lookUp copies the needed pages that Redis has, and reports whether it answered.
func (t *transfer) lookUp() bool {
	replies, ok := t.get()
	for i, records := range replies {
		t.accept(t.parts[i], records)
	}
	return ok
}

// get returns the records of each part, and renews their expiry.
func (t *transfer) get() (replies [][]byte, ok bool) {
	f := t.fleet
	commands := make([]*redis.StringCmd, len(t.parts))
	trip := f.cost.start(t.Span.Len())
	err := f.conn.Urgent(pipelined(func(ctx context.Context, pipe redis.Pipeliner) {
		for i, p := range t.parts {
			r := p.recordsOf(p.needed)
			commands[i] = pipe.GetRange(ctx, p.key, r.Start, r.End-1)
			pipe.PExpire(ctx, p.key, f.conn.Address.Expiry)
		}
	}))
	f.cost.finish(trip, err != conn.ErrDown)
	if err != nil && !conn.IsWrongType(err) {
		return nil, false
	}
	for _, command := range commands {
		records, _ := command.Bytes() // a key of another type has none
		replies = append(replies, records)
	}
	return replies, true
}

func (t *transfer) accept(p *part, records []byte) {
	first, _ := p.needed.bounds()
	for page := range p.needed.each() {
		if content := p.content(records, first, page); content != nil {
			copy(window(t.buffers, t.Span.Start, p.bytesOf(1<<page))[0], content)
			p.needed &^= 1 << page
			t.fleet.counters.hitBytes.Add(int64(len(content)))
		}
	}
}

// probe measures Redis with a lookup that no read waits for, while it is the dearer source.
func (t *transfer) probe() {
	if f := t.fleet; f.cost.startProbe(time.Now()) {
		probe := f.newTransfer(t.Request, nil)
		go func() {
			defer f.cost.endProbe()
			probe.get()
		}()
	}
}

// claim leases the needed pages that are free, and reports whether Redis answered.
func (t *transfer) claim() bool {
	if t.fleet.conn.Full() {
		return false
	}
	commands, lease := make([]*redis.Cmd, len(t.parts)), t.lease().Milliseconds()
	err := t.fleet.conn.Urgent(pipelined(func(ctx context.Context, pipe redis.Pipeliner) {
		for i, p := range t.parts {
			commands[i] = pipe.Eval(ctx, claimScript, p.keys(), uint32(p.needed), lease)
		}
	}))
	if err != nil {
		return false
	}
	for i, p := range t.parts {
		masks, err := commands[i].Int64Slice()
		if err != nil || len(masks) != 2 {
			return false
		}
		p.stored, p.mine = pageMask(masks[0])&p.needed, pageMask(masks[1])&p.needed
	}
	return true
}

// fetchMine makes one read of the store, since a second costs more than the pages between.
func (t *transfer) fetchMine() error {
	r := t.mine()
	if r.Empty() {
		return nil
	}
	buffers := window(t.buffers, t.Span.Start, r)
	if t.buffers == nil {
		buffers = [][]byte{make([]byte, r.Len())}
	}
	began := time.Now()
	n, err := t.Origin.Read(buffers, r)
	t.fleet.cost.fetched(time.Since(began))
	if err == nil && n < r.Len() {
		err = errShrunk
	}
	if err != nil || !t.Origin.Unchanged() || !t.share(buffers, r) {
		t.release()
	}
	for _, p := range t.parts {
		p.needed, p.mine = p.needed&^p.pagesOf(r), 0
	}
	return err
}

func pipelined(queue func(context.Context, redis.Pipeliner)) conn.Call {
	return func(ctx context.Context, client redis.Cmdable) error {
		pipe := client.Pipeline()
		queue(ctx, pipe)
		_, err := pipe.Exec(ctx)
		return err
	}
}
