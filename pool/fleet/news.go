package fleet

import (
	"context"
	"sync"
	"time"

	"github.com/redis/go-redis/v9"
)

const (
	// News after a quiet spell goes out at once, and from then on every newsInterval.
	newsInterval = 50 * time.Millisecond
	// Changes beyond maxChanges are left to the TTL.
	maxChanges = 16 << 10
	// Every host hears every hint, so all together send at most fleetHints a second.
	fleetHints = 2000
	maxHints   = fleetHints * int(newsInterval) / int(time.Second)
)

// Subject is something that can change. It must be comparable, so that repeated changes become one.
type Subject interface {
	// Path returns where it is now, or "". It is called off the path of the change.
	Path() string
}

type pendingChange struct {
	subject Subject
	rebound bool
}

// outbox gathers the news for the next message.
type outbox struct {
	mu      sync.Mutex
	changes map[pendingChange]struct{}
	hints   []Hint
	hintAt  time.Time // when this host's share of fleetHints is paid off
	sending bool
}

// Changed tells the other hosts of a change. It never blocks.
func (f *Fleet) Changed(subject Subject, rebound bool) {
	o := &f.outbox
	o.mu.Lock()
	defer o.mu.Unlock()
	if len(o.changes) >= maxChanges {
		f.counters.dropped.Add(1)
		return
	}
	if o.changes == nil {
		o.changes = map[pendingChange]struct{}{}
	}
	o.changes[pendingChange{subject, rebound}] = struct{}{}
	f.startSendingLocked()
}

// Announce tells the other hosts of a guess. It never blocks.
func (f *Fleet) Announce(now time.Time, hint Hint) {
	o := &f.outbox
	o.mu.Lock()
	defer o.mu.Unlock()
	if len(o.hints) >= maxHints || o.hintAt.Sub(now) > time.Second {
		f.counters.dropped.Add(1)
		return
	}
	o.hintAt = now.Add(max(o.hintAt.Sub(now), 0) + time.Duration(f.Hosts())*time.Second/fleetHints)
	o.hints = append(o.hints, hint)
	f.startSendingLocked()
}

func (f *Fleet) startSendingLocked() {
	if f.outbox.sending {
		return
	}
	f.outbox.sending = true
	go func() {
		for f.send(); f.moreAfterPause(); {
			f.send()
		}
	}()
}

func (f *Fleet) moreAfterPause() bool {
	time.Sleep(newsInterval)
	o := &f.outbox
	o.mu.Lock()
	defer o.mu.Unlock()
	o.sending = len(o.changes)+len(o.hints) > 0
	return o.sending
}

func (o *outbox) take() (n news) {
	o.mu.Lock()
	changes := o.changes
	n.hints, o.changes, o.hints = o.hints, nil, nil
	o.mu.Unlock()
	for c := range changes {
		n.changes = append(n.changes, Change{c.subject.Path(), c.rebound})
	}
	return n
}

func (f *Fleet) send() {
	n := f.outbox.take()
	n.from = f.id
	for _, message := range n.encode() {
		publish := func(ctx context.Context, client redis.Cmdable) error {
			return client.Publish(ctx, f.conn.Channel, message).Err()
		}
		if f.conn.Background(publish) != nil {
			return
		}
		f.counters.messagesSent.Add(1)
		f.counters.newsBytesSent.Add(int64(len(message)))
	}
	f.counters.changesSent.Add(int64(len(n.changes)))
	f.counters.hintsSent.Add(int64(len(n.hints)))
}

// inbox holds news until it is acted on. A change that is still waiting is not queued again.
type inbox struct {
	changes chan Change
	waiting *sync.Map
	hints   chan []Hint
}

func newInbox() inbox {
	return inbox{make(chan Change, maxChanges), new(sync.Map), make(chan []Hint, 16)}
}

// NextChange waits for a change that was made through another mount, or for quit.
func (f *Fleet) NextChange(quit <-chan struct{}) (Change, bool) {
	select {
	case c := <-f.inbox.changes:
		f.inbox.waiting.Delete(c)
		return c, true
	case <-quit:
		return Change{}, false
	}
}

// Hints delivers the guesses of other hosts.
func (f *Fleet) Hints() <-chan []Hint { return f.inbox.hints }

func (f *Fleet) receive(message string) {
	c := &f.counters
	n, ok := decodeNews(message)
	if !ok || len(n.hints) > maxHints {
		c.rejected.Add(1)
		return
	} else if n.from == f.id {
		return
	}
	c.messagesReceived.Add(1)
	c.newsBytesReceived.Add(int64(len(message)))
	c.changesReceived.Add(int64(len(n.changes)))
	c.hintsReceived.Add(int64(len(n.hints)))
	for _, change := range n.changes {
		if _, queued := f.inbox.waiting.LoadOrStore(change, nil); !queued && !offer(f.inbox.changes, change) {
			f.inbox.waiting.Delete(change)
			c.dropped.Add(1)
		}
	}
	if len(n.hints) > 0 && !offer(f.inbox.hints, n.hints) {
		c.dropped.Add(int64(len(n.hints)))
	}
}
