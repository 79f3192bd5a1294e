package tree

import (
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/prefetchfs/prefetchfs/fs/internal/backing"
)

const (
	testTTL    = time.Second
	testMaxTTL = 30 * time.Second
	start      = time.Hour
)

// stampAt is what a store with our own clock, cut to tick, writes at an instant.
func stampAt(at instant, tick time.Duration) backing.Timestamp {
	wall := epoch.Add(at).Truncate(tick)
	return backing.Timestamp{Sec: wall.Unix(), Nsec: uint32(wall.Nanosecond())}
}

func fileChangedAt(at instant, tick time.Duration, size int64) backing.Attr {
	return backing.Attr{ID: backing.ID{Type: unix.S_IFREG}, Size: size, Mtime: stampAt(at, tick), Ctime: stampAt(at, tick)}
}

func TestJudge(t *testing.T) {
	const large, ms = 1 << 30, time.Millisecond
	fine := func(at instant, size int64) backing.Attr { return fileChangedAt(at, 1, size) }
	old, recent := fine(0, large), fileChangedAt(start, 2*time.Second, large)
	disguised := old
	disguised.Ctime = stampAt(start+ms, 1)
	read := func(k *knowledge) { k.fetch(start + ms) }
	write := func(k *knowledge) { k.touch(ownData, start+ms, testMaxTTL) }
	chmod := func(k *knowledge) { k.touch(ownMetadata, start+ms, testMaxTTL) }
	for name, c := range map[string]struct {
		before backing.Attr
		act    func(*knowledge)
		after  backing.Attr
		wait   time.Duration
		want   verdict
	}{
		"left alone":                          {old, read, old, testMaxTTL, unchanged},
		"rewritten with its mtime restored":   {old, read, disguised, testTTL, changed},
		"read within a coarse tick":           {recent, read, recent, testTTL, doubted},
		"not read within the tick":            {recent, func(k *knowledge) { k.fetch(start + coarseTick) }, recent, testMaxTTL, unchanged},
		"written by us":                       {old, write, fine(start+ms, large), testTTL, unchanged},
		"written by us, long ago":             {old, write, fine(start+ms, large), testMaxTTL, doubted},
		"written by us, and small":            {fine(0, 10), write, fine(start+ms, 10), testTTL, doubted},
		"written by us and later by another":  {old, write, fine(start+200*ms, large), testTTL, changed},
		"written by us and grown by another":  {old, write, fine(start+ms, large+1), testTTL, changed},
		"chmod by us":                         {old, chmod, disguised, testTTL, unchanged},
		"chmod by us, and written by another": {old, chmod, fine(start+ms, large), testTTL, changed},
	} {
		var k knowledge
		k.learn(c.before, start, testTTL)
		c.act(&k)
		if got := k.judge(c.after, start+c.wait); got != c.want {
			t.Errorf("%s: verdict %d, want %d", name, got, c.want)
		}
	}
}

func TestTimestampsFromTheFutureSettleAfterOneTick(t *testing.T) {
	var k knowledge
	attr := fileChangedAt(start+time.Hour, time.Second, 1)
	if k.learn(attr, start, testTTL); k.settled() {
		t.Error("settled at first sight")
	}
	if k.learn(attr, start+coarseTick, testTTL); !k.settled() {
		t.Error("not settled a tick later")
	}
}

func TestCheckThatCrossedOurChangeDoesNotCoverIt(t *testing.T) {
	var k knowledge
	k.touch(ownData, start+1, testMaxTTL)
	if k.learn(fileChangedAt(0, 1, 1), start, testTTL); k.own != ownData {
		t.Error("attributes from before the change were taken as current")
	}
}
