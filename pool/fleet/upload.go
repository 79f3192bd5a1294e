package fleet

import (
	"context"
	"time"

	"github.com/redis/go-redis/v9"
	"golang.org/x/sync/semaphore"

	"github.com/prefetchfs/prefetchfs/monitor"
)

const (
	// maxUploadBytes of copies may wait for Redis. Each counts as at least
	// leastUpload, which bounds the goroutines.
	maxUploadBytes = 16 << 20
	leastUpload    = 32 << 10
	// uploadConnections leaves the others to reads.
	uploadConnections = 8
	maxReleases       = 64
)

// uploads bounds the blocks that are on their way to Redis.
type uploads struct {
	room     *semaphore.Weighted
	senders  chan struct{}
	releases chan struct{}
}

func newUploads() uploads {
	return uploads{semaphore.NewWeighted(maxUploadBytes), make(chan struct{}, uploadConnections), make(chan struct{}, maxReleases)}
}

func (u uploads) reserve(bytes int64, patience time.Duration) bool {
	if u.room.TryAcquire(bytes) {
		return true
	}
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	defer cancel()
	return u.room.Acquire(ctx, bytes) == nil
}

// upload is a run of one block's pages.
type upload struct {
	block
	pages   pageMask
	records []byte
}

// share copies r, and sends it in the background. It reports false if Redis cannot take it.
func (t *transfer) share(buffers [][]byte, r monitor.Range) bool {
	f, weight := t.fleet, max(r.Len(), leastUpload)
	if !f.Accepts() || !f.uploads.reserve(weight, t.uploadPatience()) {
		f.counters.unsharedBytes.Add(r.Len())
		return false
	}
	var batch []upload
	for _, p := range t.parts {
		if pages := p.pagesOf(r); pages != 0 {
			batch = append(batch, p.encode(pages, buffers, r.Start))
		}
	}
	go func() {
		defer f.uploads.room.Release(weight)
		f.upload(batch, r.Len())
	}()
	return true
}

// uploadPatience lets a good Redis catch up after a hitch, and a slow one hold no read back.
func (t *transfer) uploadPatience() time.Duration {
	if !t.fleet.cost.cheaper(t.Origin) {
		return 0
	}
	return min(t.Origin.Cost(t.Span.Len()), t.fleet.conn.Address.Timeout)
}

func (b block) encode(pages pageMask, buffers [][]byte, start int64) upload {
	records := make([]byte, 0, b.recordsOf(pages).Len())
	for page := range pages.each() {
		records = b.appendRecord(records, page, window(buffers, start, b.bytesOf(1<<page))[0])
	}
	return upload{b, pages, records}
}

func (f *Fleet) upload(batch []upload, bytes int64) {
	f.uploads.senders <- struct{}{}
	defer func() { <-f.uploads.senders }()
	err := f.conn.Background(pipelined(func(ctx context.Context, pipe redis.Pipeliner) {
		for _, u := range batch {
			pipe.Eval(ctx, storeScript, u.keys(), uint32(u.pages),
				u.storedSize(), u.recordsOf(u.pages).Start, u.records, f.conn.Address.Expiry.Milliseconds())
		}
	}))
	if err != nil {
		f.counters.unsharedBytes.Add(bytes)
		f.release(batch)
		return
	}
	f.counters.sharedBytes.Add(bytes)
}

// release ends the leases on pages that will not come, so that no neighbour waits for them.
func (t *transfer) release() {
	var batch []upload
	for _, p := range t.parts {
		if p.mine != 0 {
			batch = append(batch, upload{block: p.block, pages: p.mine})
		}
	}
	t.fleet.release(batch)
}

func (f *Fleet) release(batch []upload) {
	if !f.conn.Up() || !offer(f.uploads.releases, struct{}{}) {
		return // they will expire
	}
	go func() {
		defer func() { <-f.uploads.releases }()
		_ = f.conn.Background(pipelined(func(ctx context.Context, pipe redis.Pipeliner) {
			for _, u := range batch {
				pipe.Eval(ctx, releaseScript, u.keys(), uint32(u.pages))
			}
		}))
	}()
}
