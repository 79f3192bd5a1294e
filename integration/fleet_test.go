package integration

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/prefetchfs/prefetchfs/integration/slowstore"
)

// testFleet is hosts that each have their own view of one share.
type testFleet struct {
	t     testing.TB
	url   string
	store slowstore.Config
	files uint64
}

// newFleet has a store so far away that Redis is the cheaper source on a loaded machine too.
func newFleet(t testing.TB, url string) *testFleet {
	store := slowstore.Config{Data: tempDir(t), Latency: 40 * time.Millisecond, Bandwidth: 40e6, AttrTTL: 3 * time.Second}
	return &testFleet{t: t, url: url, store: store}
}

type fleetHost struct {
	*daemon
	store *slowstore.Store
}

func (f *testFleet) add(flags ...string) fleetHost {
	f.t.Helper()
	store := startStore(f.t, f.store)
	flags = append([]string{"--redis", f.url, "--share-name", "media:/{films}", "--pool-size", "64M"}, flags...)
	return fleetHost{mount(f.t, store.Path, flags...), store}
}

func (f *testFleet) join(flags ...string) fleetHost {
	f.t.Helper()
	h := f.add(flags...)
	h.await("fleet.connected", true)
	return h
}

// write puts a file on the share. Its version is settled on return.
func (f *testFleet) write(name string, size int) []byte {
	f.files++
	defer time.Sleep(25 * time.Millisecond)
	return writeFile(f.t, filepath.Join(f.store.Data, name), randomBytes(f.files, size))
}

func (h fleetHost) is(name string) (value bool) {
	h.stats().decode(name, &value)
	return value
}

func (h fleetHost) await(name string, want bool) {
	h.t.Helper()
	eventually(h.t, fmt.Sprint(name, " is ", want), func() bool { return h.is(name) == want })
}

func (h fleetHost) awaitCount(name string, least int64) {
	h.t.Helper()
	eventually(h.t, fmt.Sprint(name, " reaches ", least), func() bool { return h.stats().int(name) >= least })
}

// fromStore reads a file, and returns how many bytes that took from the store.
func (h fleetHost) fromStore(name string, want []byte) int64 {
	h.t.Helper()
	before := h.store.Counters().Bytes
	expectContent(h.t, h.path(name), want)
	return h.store.Counters().Bytes - before
}

// shares reports whether the second host takes under a tenth of a new file from the store.
func (f *testFleet) shares(first, second fleetHost) bool {
	f.t.Helper()
	name := fmt.Sprintf("%x/file", randomBytes(f.files, 4))
	content := f.write(name, 2*MiB+123)
	first.fromStore(name, content)
	return second.fromStore(name, content) < int64(len(content)/10)
}

func (f *testFleet) expectSharing(first, second fleetHost) {
	f.t.Helper()
	if !f.shares(first, second) {
		f.t.Fatalf("the second host took a tenth or more from the store:\n%s\n%s", first.stats(), second.stats())
	}
}

func (f *testFleet) awaitSharing(first, second fleetHost) {
	f.t.Helper()
	eventually(f.t, "the hosts share again", func() bool { return f.shares(first, second) })
}

func TestASecondHostReadsFromTheFleet(t *testing.T) {
	t.Parallel()
	server := startRedis(t)
	f := newFleet(t, server.url())
	content := f.write("film", 12*MiB+1)
	first, second := f.join(), f.join("--predictors", "none") // so they fetch in different sizes
	first.fromStore("film", content)
	first.stop()
	if got := second.fromStore("film", content); got > int64(len(content)/10) {
		t.Fatalf("%d bytes came from the store:\n%s", got, second.stats())
	}
	for _, key := range server.keys("*") {
		if server.PTTL(t.Context(), key).Val() == -1 {
			t.Errorf("%s never expires", key)
		}
	}
	if stranger := f.join("--share-name", "another"); stranger.fromStore("film", content) < int64(len(content)) {
		t.Fatal("a host of another share used these blocks")
	}
}

func TestHostsThatReadAtOnceFetchAboutOnce(t *testing.T) {
	t.Parallel()
	f := newFleet(t, startRedis(t).url())
	content := f.write("film", 12*MiB)
	hosts := []fleetHost{f.join(), f.join(), f.join()}
	var readers sync.WaitGroup
	for _, h := range hosts {
		readers.Go(func() {
			if got, err := os.ReadFile(h.path("film")); !bytes.Equal(got, content) {
				t.Errorf("wrong content: %v", err)
			}
		})
	}
	readers.Wait()
	var total int64
	for _, h := range hosts {
		total += h.store.Counters().Bytes
	}
	if total > int64(len(content))*13/10 {
		t.Fatalf("three hosts took %d bytes for a file of %d:\n%s%s%s", total, len(content), hosts[0].stats(), hosts[1].stats(), hosts[2].stats())
	}
}

func TestTheFleetNeverServesAnOldVersion(t *testing.T) {
	t.Parallel()
	f := newFleet(t, startRedis(t).url())
	f.store.AttrTTL = 0
	first, second := f.join(), f.join()
	for i, rewrite := range []func(name string, content []byte){
		func(name string, content []byte) { writeFile(t, first.path(name), content) },
		func(name string, content []byte) { rewriteInDisguise(t, filepath.Join(f.store.Data, name), content) },
	} {
		name := fmt.Sprint(i, "/file")
		first.fromStore(name, f.write(name, 300*KiB))
		first.awaitCount("fleet.shared_bytes", int64(i+1)*300*KiB)
		content := randomBytes(99, 300*KiB)
		rewrite(name, content)
		expectContent(t, second.path(name), content)
	}
}

func TestAChangeThroughOneMountShowsOnTheOthers(t *testing.T) {
	t.Parallel()
	f := newFleet(t, startRedis(t).url())
	f.store.Latency, f.store.AttrTTL = time.Millisecond, 0
	for _, name := range []string{"closed", "open", "doomed", "replaced", "mode", "dir/moved"} {
		f.write(name, 8*KiB)
	}
	trusting := []string{"--min-ttl", "1h", "--max-ttl", "1h"}
	writer, reader := f.join(trusting...), f.join(trusting...)
	shellIn(t, reader.Mountpoint, "cat closed doomed replaced mode dir/moved > /dev/null; ls; test ! -e new")
	open := openFile(t, reader.path("open"), os.O_RDONLY)
	contentOf(open)
	shows := func(name, want string) func() bool {
		return func() bool { got, _ := os.ReadFile(reader.path(name)); return strings.HasPrefix(string(got), want) }
	}
	lacks := func(name string) func() bool {
		return func() bool { _, err := os.Stat(reader.path(name)); return errors.Is(err, fs.ErrNotExist) }
	}
	for _, step := range []struct {
		script string
		shown  func() bool
	}{
		{"printf written 1<> closed", shows("closed", "written")},
		{"printf written 1<> open", func() bool { return bytes.HasPrefix(contentOf(open), []byte("written")) }},
		{"chmod 600 mode", func() bool { return lstat(t, reader.path("mode")).Mode&0o777 == 0o600 }},
		{"rm doomed", lacks("doomed")},
		{"printf fresh > new", shows("new", "fresh")},
		{"touch listed", func() bool { return slices.Contains(namesIn(t, reader.Mountpoint), "listed") }},
		{"mv new replaced", shows("replaced", "fresh")},
		{"mv dir folder", lacks("dir/moved")},
	} {
		shellIn(t, writer.Mountpoint, step.script)
		eventually(t, step.script+" shows", step.shown)
	}
	before, began := writer.stats().int("fleet.sent.messages"), time.Now()
	shellIn(t, writer.Mountpoint, "dd if=/dev/zero of=closed bs=512 count=500 status=none")
	if sent := writer.stats().int("fleet.sent.messages") - before; sent > 3+time.Since(began).Milliseconds()/50 {
		t.Fatalf("500 writes in %v took %d messages", time.Since(began), sent)
	}
}

func TestAnIdleFleetIsSilent(t *testing.T) {
	t.Parallel()
	server := startRedis(t)
	f := newFleet(t, server.url())
	f.expectSharing(f.join(), f.join())
	eventually(t, "Redis hears nothing for four seconds", func() bool {
		server.do("CONFIG", "RESETSTAT")
		time.Sleep(4 * time.Second)
		return server.info("Stats", "total_commands_processed") == "1"
	})
}

func TestAFleetOnACluster(t *testing.T) {
	t.Parallel()
	nodes := startRedisCluster(t)
	f := newFleet(t, nodes[0].url())
	first := f.join()
	f.url = nodes[1].url() + "&addr=" + nodes[2].address()
	second := f.join()
	f.expectSharing(first, second)
	f.expectSharing(second, first)
	for _, node := range nodes {
		if len(node.keys("*:block:*")) == 0 {
			t.Error("a node holds no block")
		}
	}
	writeFile(t, first.path("news"), nil)
	second.awaitCount("fleet.received.changes", 1)
}

func TestAFleetFollowsSentinelsToANewMaster(t *testing.T) {
	t.Parallel()
	master := newRedis(t, "data-secret", "repl-diskless-sync-delay 0")
	replica := newRedis(t, "data-secret", "replicaof "+master.host+" "+redisPort, "masterauth data-secret", "replica-announce-ip $HOST")
	master.start()
	replica.start()
	eventually(t, "the replica follows", func() bool { return replica.info("Replication", "master_link_status") == "up" })
	sentinel := startSentinel(t, "watch-secret", master, "data-secret")
	f := newFleet(t, "redis://:data-secret@"+sentinel.address()+"?master_name=main&sentinel_password=watch-secret&timeout=20s")
	first, second := f.join(), f.join()
	f.expectSharing(first, second)
	eventually(t, "a failover starts", func() bool { return sentinel.Do(t.Context(), "SENTINEL", "FAILOVER", "main").Err() == nil })
	eventually(t, "the replica leads", func() bool { return replica.info("Replication", "role") == "master" })
	master.kill()
	f.awaitSharing(first, second)
}

func TestAFleetWithTLSAndAPassword(t *testing.T) {
	t.Parallel()
	server := newRedis(t, "s3cret/word", "port 0", "tls-port "+redisPort)
	cert, key := writeCertificate(t, server.host)
	server.args = append(server.args, "--tls-cert-file", cert, "--tls-key-file", key, "--tls-ca-cert-file", cert)
	server.start()
	untrusting := server.address() + "?timeout=20s&cert_file=" + cert + "&key_file=" + key
	trusting := untrusting + "&ca_file=" + cert
	f := newFleet(t, "rediss://:s3cret%2Fword@"+trusting)
	hosts := []fleetHost{f.join("--log-level", "debug"), f.join()}
	f.expectSharing(hosts[0], hosts[1])
	for url, cause := range map[string]string{"rediss://:s3cret-typo@" + trusting: "WRONGPASS", "rediss://:s3cret%2Fword@" + untrusting: "certificate"} {
		refused := f.add("--redis", url, "--log-level", "debug")
		eventually(t, "the log names the cause", func() bool { return strings.Contains(refused.log(), cause) })
		refused.fromStore("small", f.write("small", KiB))
		hosts = append(hosts, refused)
	}
	for _, h := range hosts {
		if text := h.log() + h.stats().String() + ctl(t, "set", h.Mountpoint); strings.Contains(text, "s3cret") {
			t.Errorf("the password shows:\n%s", text)
		}
	}
}

func TestABadRedisURLIsRefusedWithoutQuotingIt(t *testing.T) {
	t.Parallel()
	dir := tempDir(t)
	for _, flags := range [][]string{{"--redis", "redis://:s3cret/x@"}, {"-o", "redis=s3cret"}} {
		result := try(t, prefetchfs(t, append([]string{"mount", "--share-name", "x", dir}, flags...)...))
		if result.code == 0 || strings.Contains(result.stderr, "s3cret") || !strings.Contains(result.stderr, "redis://") {
			t.Errorf("%v: %+v", flags, result)
		}
	}
	expectRefusal(t, prefetchfs(t, "mount", "--redis", "unix://"+dir+"/socket", dir), "share-name")
}
