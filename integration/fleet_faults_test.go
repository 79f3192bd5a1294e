package integration

import (
	"strings"
	"syscall"
	"testing"
	"time"
)

func TestARedisThatIsDownIsUsedWhenItReturns(t *testing.T) {
	t.Parallel()
	server := newRedis(t, "")
	f := newFleet(t, server.url())
	first, second := f.add(), f.add()
	for range 2 {
		if f.shares(first, second) {
			t.Fatal("the hosts shared without Redis")
		}
		server.start()
		first.await("fleet.connected", true)
		second.await("fleet.connected", true)
		f.expectSharing(first, second)
		server.kill()
	}
	if lines := strings.Count(first.log(), "\n"); lines > 8 {
		t.Fatalf("%d lines of log", lines)
	}
}

func TestAFrozenRedisDelaysOnlyAFewReads(t *testing.T) {
	t.Parallel()
	server := startRedis(t)
	f := newFleet(t, "redis://"+server.address())
	f.store.Latency = 10 * time.Millisecond
	first, second := f.join("--predictors", "none"), f.join("--predictors", "none")
	check(t, server.process.Process.Signal(syscall.SIGSTOP))
	first.fromStore("film", f.write("film", 8*MiB))
	writeFile(t, first.path("written"), []byte("a write does not wait either"))
	first.await("fleet.connected", false)
	// Uploads that were under way fail too, and no read waits for those.
	if stats := first.stats(); stats.int("fleet.errors") > stats.int("backing.reads")/2 {
		t.Fatalf("too many calls were tried:\n%s", stats)
	}
	check(t, server.process.Process.Signal(syscall.SIGCONT))
	f.store.Latency = 40 * time.Millisecond
	f.awaitSharing(first, second)
	check(t, server.process.Process.Signal(syscall.SIGSTOP)) // it must not hold up the unmounts
}

func TestASlowRedisIsBypassedUntilItIsCheaper(t *testing.T) {
	t.Parallel()
	proxy := startSlowProxy(t, startRedis(t))
	f := newFleet(t, "redis://"+proxy.Addr().String()+"?timeout=20s")
	first, second := f.join(), f.join()
	proxy.delay.Store(int64(400 * time.Millisecond))
	eventually(t, "Redis is bypassed", func() bool {
		name := string(rune('a' + f.files%26))
		second.fromStore(name, f.write(name, 2*MiB))
		return second.is("fleet.bypassed")
	})
	proxy.delay.Store(0)
	f.awaitSharing(first, second)
}

func TestAFullOrFlushedRedisCostsOnlySpeed(t *testing.T) {
	t.Parallel()
	server := startRedis(t, "maxmemory-policy noeviction")
	f := newFleet(t, server.url())
	first, second := f.join(), f.join()
	kept, flushed := f.write("kept/file", MiB), f.write("flushed/file", MiB)
	first.fromStore("kept/file", kept)
	first.fromStore("flushed/file", flushed)
	first.awaitCount("fleet.shared_bytes", 2*MiB)
	server.do("CONFIG", "SET", "maxmemory", "1")
	if f.shares(first, second) || !second.is("fleet.connected") || second.fromStore("kept/file", kept) != 0 {
		t.Fatalf("a full Redis should take nothing, and still serve what it has:\n%s", second.stats())
	}
	server.do("CONFIG", "SET", "maxmemory", "0")
	server.do("FLUSHALL")
	server.do("SCRIPT", "FLUSH")
	second.fromStore("flushed/file", flushed)
	f.awaitSharing(first, second)
}

func TestDamageInRedisIsFoundAndRepaired(t *testing.T) {
	t.Parallel()
	server := startRedis(t)
	f := newFleet(t, server.url())
	content := f.write("film", 2*MiB)
	first, second, third := f.join(), f.join(), f.join()
	first.fromStore("film", content)
	first.awaitCount("fleet.shared_bytes", 2*MiB)
	keys := server.keys("*:block:*}")
	for i, key := range keys {
		switch i % 5 {
		case 0:
			server.do("SETRANGE", key, 5000, "damage")
		case 1:
			server.do("SET", key, "short")
		case 2:
			server.do("DEL", key)
			server.do("RPUSH", key, "another type")
			server.do("HSET", key+":lease", "another", "type")
		case 3:
			server.do("SETRANGE", key, 20*MiB, "huge")
			server.do("SETRANGE", key, 0, strings.Repeat("\xff", 9000))
		case 4:
			server.do("COPY", keys[i-4], key, "REPLACE")
		}
	}
	for _, message := range []string{"", "utter nonsense", "12345678\x00../outside\x00", strings.Repeat("x", MiB)} {
		server.do("PUBLISH", server.PubSubChannels(t.Context(), "*").Val()[0], message)
	}
	third.awaitCount("fleet.rejected", 4)
	second.fromStore("film", content)
	second.awaitCount("fleet.shared_bytes", second.stats().int("backing.read_bytes"))
	if got := third.fromStore("film", content); second.stats().int("fleet.rejected") <= 4 || got > MiB {
		t.Fatalf("the third host took %d bytes from the store, after:\n%s", got, second.stats())
	}
}

func TestALeaseOfADeadHostIsTakenOver(t *testing.T) {
	t.Parallel()
	server := startRedis(t)
	f := newFleet(t, "redis://"+server.address()+"?timeout=2s")
	content := f.write("file", 4*KiB)
	first, second := f.join(), f.join()
	first.fromStore("file", content)
	first.awaitCount("fleet.shared_bytes", 4*KiB)
	key := server.keys("*:block:*}")[0]
	server.do("DEL", key)
	server.do("SET", key+":lease", 1)
	if second.fromStore("file", content) == 0 || second.stats().int("fleet.polls") == 0 {
		t.Fatalf("want a wait, and then the store:\n%s", second.stats())
	}
}
