package integration

import (
	"bufio"
	"encoding/json"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/prefetchfs/prefetchfs/integration/slowstore"
)

// nearStore is slow enough to be worth prefetching from, and quick to test on.
var nearStore = slowstore.Config{Latency: 2 * time.Millisecond, Bandwidth: 500e6, AttrTTL: time.Second}

// ctl runs a command of prefetchfs that must succeed.
func ctl(t testing.TB, args ...string) string {
	t.Helper()
	return output(t, prefetchfs(t, args...))
}

func asNobody(cmd *exec.Cmd) *exec.Cmd {
	cmd.SysProcAttr = &syscall.SysProcAttr{Credential: &syscall.Credential{Uid: 65534, Gid: 65534}}
	cmd.Dir = "/"
	return cmd
}

func TestStatsSummary(t *testing.T) {
	t.Parallel()
	store := startStore(t, nearStore)
	data := writeFile(t, filepath.Join(store.Data, "private-name"), randomBytes(1, 8*MiB))
	writeFile(t, filepath.Join(store.Data, "other"), data[:MiB])
	d := mount(t, store.Path)
	expectText(t, ctl(t, "stats", d.Mountpoint), "none yet")
	expectContent(t, d.path("private-name"), data)
	summary := ctl(t, "stats", d.Mountpoint)
	expectText(t, summary, "hits of 8 MiB", "saved", "latency", "Pool", "sequential")

	asJSON := ctl(t, "stats", "--json", d.path("private-name"))
	if got := (snapshot{t, json.RawMessage(asJSON)}).int("reads.bytes"); got != 8*MiB || strings.Contains(summary+asJSON, "private-name") {
		t.Errorf("got %d bytes in:\n%s", got, asJSON)
	}

	store.Inject(slowstore.HangReads)
	failed := make(chan error)
	go func() { _, err := os.ReadFile(d.path("other")); failed <- err }()
	eventually(t, "the silence shows", func() bool { return d.stats().float("backing.silent_seconds") > 0.1 })
	store.Inject(slowstore.FailReads)
	if <-failed == nil {
		t.Fatal("the read did not fail")
	}
	expectText(t, ctl(t, "stats", d.Mountpoint), "The store has failed")

	d.kill()
	expectRefusal(t, prefetchfs(t, "stats", d.Mountpoint), "has died")
	ctl(t, "unmount", d.Mountpoint)
	if isMounted(d.Mountpoint) {
		t.Error("the dead mount is still there")
	}
}

func TestSet(t *testing.T) {
	t.Parallel()
	store := startStore(t, nearStore)
	data := writeFile(t, filepath.Join(store.Data, "a"), randomBytes(1, 8*MiB))
	writeFile(t, filepath.Join(store.Data, "b"), data)
	d := mount(t, store.Path, "--pool-size=32M", "--read-only", "--predictors=none")
	expectContent(t, d.path("a"), data)
	expectText(t, ctl(t, "stats", d.Mountpoint), "predictors are off")
	if fetched := d.stats().int("prefetch.fetched_bytes"); fetched != 0 {
		t.Errorf("prefetched %d bytes", fetched)
	}

	expectText(t, ctl(t, "set", d.Mountpoint, "pool-size=4M", "predictors=sequential,markov", "markov-order=3", "rate-limit=90M"), "pool-size=4 MiB\n")
	expectContent(t, d.path("b"), data)
	s := d.stats()
	if s.int("pool.capacity_bytes") != 4*MiB || s.int("pool.used_bytes") > 4*MiB || s.int("predictors.sequential.used_bytes") == 0 ||
		s.int("tuning.markov_order") != 3 || s.int("prefetch.rate_limit_bytes_per_second") != 90*MiB {
		t.Errorf("stats: %s", s)
	}

	for bad, cause := range map[string]string{
		"pool-size=lots": `"lots"`, "pool-size=0": "below", "colour=red": `"colour"`, "read-only=false": "remount",
	} {
		expectRefusal(t, prefetchfs(t, "set", d.Mountpoint, "rate-limit=auto", bad), cause)
	}
	expectText(t, ctl(t, "set", d.Mountpoint, "pool-size=64M"), "rate-limit=90 MiB/s\n", "pool-size=64 MiB\n")
}

// expectCached reads files past the kernel's cache, and expects no read of the store.
func expectCached(t *testing.T, store *slowstore.Store, d *daemon, files map[string][]byte) {
	t.Helper()
	before := store.Counters().Bytes
	for name, data := range files {
		dropKernelCache(t, d.path(name))
		expectContent(t, d.path(name), data)
	}
	if fetched := store.Counters().Bytes - before; fetched != 0 {
		t.Errorf("%d bytes came from the store", fetched)
	}
}

func TestWarmLoadsAFolderIntoAFullPool(t *testing.T) {
	t.Parallel()
	store := startStore(t, nearStore)
	files := map[string][]byte{}
	for name, size := range map[string]int{"dir/big": 6 * MiB, "dir/empty": 0, "dir/sub/odd\xff\n": 1234} {
		files[name] = writeFile(t, filepath.Join(store.Data, name), randomBytes(1, size))
	}
	check(t, os.Symlink("../filler", filepath.Join(store.Data, "dir/link")))
	check(t, syscall.Mkfifo(filepath.Join(store.Data, "dir/fifo"), 0o644))
	filler := writeFile(t, filepath.Join(store.Data, "filler"), randomBytes(2, 16*MiB))
	d := mount(t, store.Path, "--pool-size=16M", "--predictors=none")

	expectRefusal(t, prefetchfs(t, "warm", d.Mountpoint), "will not fit")
	expectRefusal(t, prefetchfs(t, "warm", d.path("dir"), d.path("missing")), "missing")
	if fetched := store.Counters().Bytes; fetched != 0 {
		t.Errorf("refusals fetched %d bytes", fetched)
	}
	for range 2 {
		dropKernelCache(t, d.path("filler"))
		expectContent(t, d.path("filler"), filler)
	}
	warm := prefetchfs(t, "warm", ".", "big")
	warm.Dir = d.path("dir")
	expectText(t, output(t, warm), "Warmed 3 files, 6 MiB")
	expectCached(t, store, d, files)
}

func TestWarmFillsTheDiskTierThroughASmallPool(t *testing.T) {
	t.Parallel()
	store := startStore(t, nearStore)
	data := writeFile(t, filepath.Join(store.Data, "film"), randomBytes(1, 24*MiB))
	writeFile(t, filepath.Join(store.Data, "copy"), data)
	d := mount(t, store.Path, "--pool-size=4M", "--disk-size=28M")
	expectRefusal(t, prefetchfs(t, "warm", d.Mountpoint), "will not fit in the disk tier")
	expectText(t, ctl(t, "warm", d.path("film")), "Warmed 1 file, 24 MiB")
	ctl(t, "set", d.Mountpoint, "predictors=none")
	d.awaitDisk()
	expectCached(t, store, d, map[string][]byte{"film": data})
	expectText(t, ctl(t, "stats", d.Mountpoint), "of 28 MiB used")
}

func TestPinnedFilesOutlastAPass(t *testing.T) {
	t.Parallel()
	store := startStore(t, nearStore)
	pinned := map[string][]byte{"db": writeFile(t, filepath.Join(store.Data, "db"), randomBytes(1, 4*MiB))}
	pass := writeFile(t, filepath.Join(store.Data, "pass"), randomBytes(2, 24*MiB))
	d := mount(t, store.Path, "--pool-size=8M", "--predictors=none")
	for range 2 {
		expectText(t, ctl(t, "warm", "--pin", d.path("db")), "Pinned 1 file")
	}
	expectRefusal(t, prefetchfs(t, "warm", "--pin", d.path("pass")), "will not fit")
	expectRefusal(t, prefetchfs(t, "set", d.Mountpoint, "pool-size=2M"), "pinned")
	expectContent(t, d.path("pass"), pass)
	expectCached(t, store, d, pinned)

	before := d.stats().int("pool.pinned_bytes")
	ctl(t, "warm", "--unpin", d.Mountpoint)
	if after := d.stats().int("pool.pinned_bytes"); before != 4*MiB || after != 0 {
		t.Errorf("%d bytes were pinned, and then %d", before, after)
	}
}

func TestOnlyTheOwnerSteersOrSeesNames(t *testing.T) {
	t.Parallel()
	requireRoot(t)
	backing := tempDir(t)
	writeFile(t, filepath.Join(backing, "file"), nil)
	d := mount(t, backing, "--allow-other")
	expectText(t, output(t, asNobody(prefetchfs(t, "stats", d.Mountpoint))), "Pool")
	for _, args := range [][]string{{"set", d.Mountpoint, "pool-size=1M"}, {"top", d.Mountpoint}, {"warm", d.path("file")}, {"unmount", d.Mountpoint}} {
		expectRefusal(t, asNobody(prefetchfs(t, args...)), "owner")
	}

	// The socket's name is no secret, so the daemon must check who calls.
	socket := strings.TrimSpace(string(readFile(t, d.path(".prefetchfs/control"))))
	conn := dialAsNobody(t, socket)
	defer conn.Close()
	check(t, conn.SetReadDeadline(time.Now().Add(5*time.Second))) // an owner's would stay open for longer
	if _, err := conn.Read(make([]byte, 1)); err == nil || os.IsTimeout(err) {
		t.Errorf("the daemon kept a stranger's connection: %v", err)
	}
}

func TestUnmountNamesWhatHoldsIt(t *testing.T) {
	t.Parallel()
	backing := tempDir(t)
	writeFile(t, filepath.Join(backing, "dir/file"), nil)
	d := newDaemon(t, backing)
	d.Mountpoint = backing // in place, where the daemon's own descriptors have the same paths
	d.start()
	hold := func(script string) *exec.Cmd {
		cmd := command(t, "sh", "-c", script+" && echo && exec sleep 100", d.path("dir"))
		ready, err := cmd.StdoutPipe()
		check(t, err)
		check(t, cmd.Start())
		t.Cleanup(func() { _ = cmd.Process.Kill(); _ = cmd.Wait() })
		_, err = bufio.NewReader(ready).ReadByte()
		check(t, err)
		return cmd
	}
	reader, visitor := hold(`exec <"$0/file"`), hold(`cd "$0"`)

	expectRefusal(t, prefetchfs(t, "unmount", d.path("dir")), "not a mountpoint")
	got := try(t, prefetchfs(t, "unmount", d.Mountpoint))
	expectText(t, got.stderr, "busy",
		fmt.Sprintf("(pid %d) has %q open", reader.Process.Pid, d.path("dir/file")),
		fmt.Sprintf("(pid %d) works in %q", visitor.Process.Pid, d.path("dir")))
	if got.code != 1 || !isMounted(d.Mountpoint) || strings.Contains(got.stderr, fmt.Sprintf("(pid %d)", d.pid())) {
		t.Errorf("got %+v", got)
	}

	ctl(t, "unmount", "--force", d.Mountpoint)
	if isMounted(d.Mountpoint) || d.wait() != 0 {
		t.Error("--force did not end the mount cleanly")
	}
}

// dialAsNobody connects from a thread that gives up root for that long.
func dialAsNobody(t *testing.T, socket string) net.Conn {
	t.Helper()
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	becomeUser := func(uid uintptr) {
		if _, _, errno := syscall.RawSyscall(syscall.SYS_SETRESUID, 0, uid, 0); errno != 0 {
			t.Fatal(errno)
		}
	}
	becomeUser(65534)
	defer becomeUser(0)
	conn, err := net.Dial("unix", socket)
	check(t, err)
	return conn
}
