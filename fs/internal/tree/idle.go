package tree

import (
	"container/list"
	"sync"
	"time"

	"golang.org/x/sys/unix"

	"github.com/prefetchfs/prefetchfs/fs/internal/backing"
)

const (
	// idleLife is how long an unused descriptor stays open, and so keeps the share busy.
	idleLife = 5 * time.Second
	maxIdle  = 1024
)

// idleFiles bounds the descriptors that no program holds, oldest first.
type idleFiles struct {
	limit int

	mu       sync.Mutex
	order    list.List
	sweeping bool
}

func idleLimit() int {
	var limit unix.Rlimit
	if unix.Getrlimit(unix.RLIMIT_NOFILE, &limit) != nil {
		return maxIdle / 4
	}
	return int(min(limit.Cur/4, maxIdle))
}

func (f *idleFiles) set(c *content, idle bool) {
	f.mu.Lock()
	defer f.mu.Unlock()
	switch {
	case idle && c.idle != nil:
		f.order.MoveToBack(c.idle)
	case idle:
		c.idle = f.order.PushBack(c)
	case c.idle != nil:
		f.order.Remove(c.idle)
		c.idle = nil
	}
	c.idleSince = now()
	f.sweepLater()
}

// sweepLater needs f.mu.
func (f *idleFiles) sweepLater() {
	if !f.sweeping && f.order.Len() > 0 {
		f.sweeping = true
		time.AfterFunc(idleLife/4, f.sweep)
	}
}

func (f *idleFiles) sweep() {
	f.closeWhile(func(oldest *content) bool { return now()-oldest.idleSince > idleLife })
	f.mu.Lock()
	defer f.mu.Unlock()
	f.sweeping = false
	f.sweepLater()
}

func (f *idleFiles) trim() { f.closeWhile(func(*content) bool { return f.order.Len() > f.limit }) }

// closeAll reports whether there was any to close.
func (f *idleFiles) closeAll() bool { return f.closeWhile(func(*content) bool { return true }) }

func (f *idleFiles) closeWhile(condition func(oldest *content) bool) (closed bool) {
	for ; ; closed = true {
		f.mu.Lock()
		oldest := f.order.Front()
		due := oldest != nil && condition(oldest.Value.(*content))
		f.mu.Unlock()
		if !due {
			return closed
		}
		oldest.Value.(*content).closeIfIdle()
	}
}

// withDescriptors calls open, and again without the idle descriptors if it ran out.
func (t *Tree) withDescriptors(open func() (*backing.File, error)) (*backing.File, error) {
	file, err := open()
	if err == unix.EMFILE && t.idle.closeAll() {
		return open()
	}
	return file, err
}
