package tree

import (
	"time"

	"golang.org/x/sys/unix"

	"github.com/prefetchfs/prefetchfs/fs/internal/backing"
)

const (
	// Within one tick of a store's clock, a second change leaves the same timestamps.
	fineTick   = 20 * time.Millisecond // two jiffies at 100 Hz
	coarseTick = 3 * time.Second       // FAT's two seconds, and one for a clock that differs from ours
	// clockSlack is how much later than our own change the store may have stamped it.
	clockSlack = 50 * time.Millisecond
	// cheapSize is a file that costs about one round trip to fetch again.
	cheapSize = 256 << 10
)

// verdict is what a check found.
type verdict uint8

const (
	unchanged verdict = iota
	doubted           // the attributes show nothing, but could have hidden a change
	changed
)

// ownChange is what the mount has done to an inode since it was last checked.
type ownChange uint8

const (
	ownNothing  ownChange = iota
	ownMetadata           // moved the ctime
	ownData               // moved the mtime too
)

// knowledge is what is known of an inode's attributes, and how surely.
//
// Timestamps reveal a change made behind the mount, but for two cases: it came
// within one tick of the change before it, or the mount made a change of its
// own at about that time. Either raises a doubt, and a doubt ends with the
// cached content being dropped once.
type knowledge struct {
	attr      backing.Attr
	checked   instant // when the store was last asked
	ttl       time.Duration
	touched   instant // when the mount last changed the inode
	racyUntil instant // until then, a change may leave the timestamps as they are
	doubtEnds instant // 0 if there is no doubt
	own       ownChange
}

func (k *knowledge) expires() instant {
	if k.doubtEnds != 0 {
		return min(k.checked+k.ttl, k.doubtEnds)
	}
	return k.checked + k.ttl
}

// judge compares what the store said at the given time with what was known.
func (k *knowledge) judge(next backing.Attr, at instant) verdict {
	switch {
	case k.differs(next, at):
		return changed
	case k.doubtEnds != 0 && k.doubtEnds <= at+k.ttl/4: // checks in the background come a little early
		return doubted
	}
	return unchanged
}

func (k *knowledge) differs(next backing.Attr, at instant) bool {
	if next.Type != unix.S_IFDIR && next.Size != k.attr.Size {
		return true
	}
	if k.own != ownData && next.Mtime != k.attr.Mtime {
		return true
	}
	if k.own == ownNothing {
		return next.Ctime != k.attr.Ctime
	}
	return next.Ctime != k.attr.Ctime && age(next.Ctime, at)+clockSlack < at-k.touched
}

// learn records what the store said at the given time.
func (k *knowledge) learn(next backing.Attr, at instant, ttl time.Duration) {
	if next.Ctime != k.attr.Ctime || next.Mtime != k.attr.Mtime {
		k.racyUntil = 0
		if tick := tickOf(next.Ctime); age(next.Ctime, at) < tick {
			k.racyUntil = at + tick
		}
	}
	k.attr, k.checked, k.ttl = next, at, ttl
	if k.touched <= at { // a change of names does not wait for a check to end
		k.own = ownNothing
	}
}

// touch records a change by the mount. Dropping a busy database from the cache
// is dear, so the doubt that this raises may last for as long as any TTL.
func (k *knowledge) touch(change ownChange, at instant, maxTTL time.Duration) {
	k.own, k.touched = max(k.own, change), at
	if change == ownData && k.attr.Type == unix.S_IFREG && k.attr.Size <= cheapSize {
		k.doubt(k.checked + k.ttl)
	}
	k.doubt(k.checked + maxTTL)
}

// fetch records that content is being read from the store.
func (k *knowledge) fetch(at instant) {
	if at < k.racyUntil && k.doubtEnds == 0 {
		k.doubt(k.checked + k.ttl)
	}
}

func (k *knowledge) doubt(until instant) {
	if k.doubtEnds == 0 || until < k.doubtEnds {
		k.doubtEnds = until
	}
}

// settled reports whether the attributes identify the content for certain.
func (k *knowledge) settled() bool {
	return k.own == ownNothing && k.doubtEnds == 0 && k.checked >= k.racyUntil
}

func tickOf(stamp backing.Timestamp) time.Duration {
	if stamp.Nsec == 0 {
		return coarseTick
	}
	return fineTick
}

// age returns how old stamp was at the given time, by the wall clock as it now stands.
func age(stamp backing.Timestamp, at instant) time.Duration {
	const limit = 100 * 365 * 24 * time.Hour // leaves room for sums
	return min(max(time.Since(stamp.Time()), -limit), limit) - (now() - at)
}
