package integration

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/prefetchfs/prefetchfs/integration/slowstore"
)

// prefetchfs prepares a run of the binary, with default state folders kept out
// of the user's own cache.
func prefetchfs(t testing.TB, args ...string) *exec.Cmd {
	t.Helper()
	cmd := command(t, binary(t), args...)
	cmd.Env = append(cmd.Env, "XDG_CACHE_HOME="+tempDir(t))
	return cmd
}

// expectRefusal checks for a failure with one line that names its cause.
func expectRefusal(t testing.TB, cmd *exec.Cmd, cause string) {
	t.Helper()
	got := try(t, cmd)
	if got.code != 1 || got.stdout != "" || strings.Count(got.stderr, "\n") != 1 || !strings.Contains(got.stderr, cause) {
		t.Errorf("%s: want one line with %q, got %+v", cmd, cause, got)
	}
}

func expectText(t testing.TB, got string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(got, part) {
			t.Errorf("no %q in:\n%s", part, got)
		}
	}
}

func TestBadInputGetsOneLine(t *testing.T) {
	t.Parallel()
	requireFUSE(t)
	dir := tempDir(t)
	writeFile(t, filepath.Join(dir, "backing/inner/file"), nil)
	check(t, os.Mkdir(filepath.Join(dir, "mnt"), 0o755))
	for line, cause := range map[string]string{
		"mount":                                       "missing argument",
		"mount backing mnt extra":                     `"extra"`,
		"mount missing mnt":                           "missing",
		"mount --daemon missing mnt":                  "missing",
		"mount backing absent":                        "absent",
		"mount backing/inner/file mnt":                "not a directory",
		"mount backing backing/inner":                 "inside",
		"mount \x1b[2J mnt":                           `\x1b[2J`,
		"mount --pool-size lots backing mnt":          `"lots"`,
		"mount --pool-size -1G backing mnt":           "negative",
		"mount --pool-size 256 backing mnt":           "below",
		"mount --pool-size 900T backing mnt":          "memory",
		"mount --rate-limit fast backing mnt":         `"fast"`,
		"mount --markov-order 5 backing mnt":          "1 to 4",
		"mount --predictors psychic backing mnt":      `"psychic"`,
		"mount --min-ttl 1m --max-ttl 1s backing mnt": "above max-ttl",
		"mount --log-level loud backing mnt":          `"loud"`,
		"mount --poolsize 1G backing mnt":             "--poolsize",
		"mount --state-dir backing/state backing mnt": "inside the backing",
		"mount --state-dir mnt/state backing mnt":     "inside the mountpoint",
		"mount --state-dir /dev/null backing mnt":     "not a directory",
		"mount --metrics-addr 127.0.0.1 backing mnt":  "metrics-addr",
		"backing mnt -o rw,pool-sise=32M,dev":         `"pool-sise"`,
		"backing mnt -o rw,pool-size":                 "needs a value",
		"statz mnt":                                   "did you mean stats",
		"stats mnt":                                   "not in a prefetchfs mount",
		"unmount missing":                             "does not exist",
		"set mnt pool-size":                           "NAME=VALUE",
		"warm --pin --unpin mnt":                      "exclude",
	} {
		cmd := prefetchfs(t, strings.Fields(line)...)
		cmd.Dir = dir
		expectRefusal(t, cmd, cause)
	}
	cmd := prefetchfs(t, "mount", filepath.Join(dir, "backing"))
	cmd.Env = append(cmd.Env, "PREFETCHFS_POOL_SIZE=lots")
	expectRefusal(t, cmd, "PREFETCHFS_POOL_SIZE")
	if left := run(t, "find", dir, "-mindepth", "1"); strings.Count(left, "\n") != 4 || isMounted(filepath.Join(dir, "mnt")) {
		t.Errorf("left behind:\n%s", left)
	}
}

func TestRefusalsHidePasswords(t *testing.T) {
	t.Parallel()
	dir := tempDir(t)
	for _, args := range [][]string{
		{"mount", dir, dir, "redis://:secret@127.0.0.1:0"},
		{"mount", dir, "--share-name=a", "--redis=redis://:secret%zz@127.0.0.1:0"},
		{dir, dir, "-o", "rw,redis=redis://:a,secret,b@127.0.0.1:0"},
	} {
		if got := try(t, prefetchfs(t, args...)); got.code != 1 || strings.Contains(got.stderr, "secret") {
			t.Errorf("%q: got %+v", args, got)
		}
	}
}

func TestStateFolderIsHeldByOneMountAndSurvivesDamage(t *testing.T) {
	t.Parallel()
	backing := tempDir(t)
	data := writeFile(t, filepath.Join(backing, "file"), randomBytes(1, MiB))
	d := mount(t, backing)
	expectRefusal(t, prefetchfs(t, "mount", "--state-dir", d.StateDir, backing, tempDir(t)), "in use by another mount")
	expectContent(t, d.path("file"), data)
	d.stop()

	files, _ := filepath.Glob(filepath.Join(d.StateDir, "models", "db", "*"))
	for _, file := range files {
		writeFile(t, file, randomBytes(2, 4*KiB))
	}
	d.start()
	expectContent(t, d.path("file"), data)
	expectText(t, d.log(), "WARN", "set aside")
}

func TestEachStopSignalUnmounts(t *testing.T) {
	t.Parallel()
	d := newDaemon(t, tempDir(t))
	d.Env = []string{"PREFETCHFS_POOL_SIZE=1.5 MiB"}
	for _, signal := range []syscall.Signal{syscall.SIGINT, syscall.SIGTERM} {
		d.start()
		if got := d.stats().int("pool.capacity_bytes"); got != 1536*KiB {
			t.Errorf("the pool holds %d bytes", got)
		}
		d.signal(signal)
		if code := d.wait(); code != 0 || isMounted(d.Mountpoint) {
			t.Errorf("%v: exit status %d, mounted: %v", signal, code, isMounted(d.Mountpoint))
		}
	}
}

func TestSignalEndsAMountThatHangsWhileStarting(t *testing.T) {
	t.Parallel()
	store := startStore(t, slowstore.Config{})
	store.Inject(slowstore.HangAll)
	mountpoint := tempDir(t)
	cmd := prefetchfs(t, "mount", store.Path, mountpoint)
	log := filepath.Join(tempDir(t), "log")
	stderr, err := os.Create(log)
	check(t, err)
	defer stderr.Close()
	cmd.Stderr = stderr
	check(t, cmd.Start())
	eventually(t, "the store holds it up", func() bool { return store.Counters().Hanging > 0 })
	check(t, cmd.Process.Signal(syscall.SIGTERM))
	eventually(t, "it gives up", func() bool { return strings.Contains(string(readFile(t, log)), "gave up") })
	store.Inject(slowstore.Healthy) // the kernel keeps the last thread until the store answers
	if cmd.Wait() == nil || isMounted(mountpoint) {
		t.Errorf("%v, mounted: %v", cmd.ProcessState, isMounted(mountpoint))
	}
}

func demo(t *testing.T) (cmd *exec.Cmd, expectClean func()) {
	t.Helper()
	requireFUSE(t)
	cmd, dir := prefetchfs(t, "demo"), tempDir(t)
	cmd.Env = append(cmd.Env, "TMPDIR="+dir)
	return cmd, func() {
		if left, _ := os.ReadDir(dir); len(left) > 0 {
			t.Errorf("the demo left %v", left)
		}
	}
}

func TestDemo(t *testing.T) {
	t.Parallel()
	cmd, expectClean := demo(t)
	expectText(t, output(t, cmd), "Copy a film", "in a later mount", "Every byte matched")
	expectClean()
}

func TestDemoCleansUpOnInterrupt(t *testing.T) {
	t.Parallel()
	cmd, expectClean := demo(t)
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	check(t, cmd.Start())
	dir := strings.TrimPrefix(cmd.Env[len(cmd.Env)-1], "TMPDIR=")
	eventually(t, "the demo has mounted", func() bool {
		mountpoints, _ := filepath.Glob(dir + "/*/mount")
		return len(mountpoints) > 0 && isMounted(mountpoints[0])
	})
	time.Sleep(50 * time.Millisecond)
	check(t, syscall.Kill(-cmd.Process.Pid, syscall.SIGINT)) // as a terminal does
	if cmd.Wait() == nil {
		t.Error("an interrupted demo succeeded")
	}
	expectClean()
}

func TestDemoExplainsMissingFUSE(t *testing.T) {
	t.Parallel()
	requireRoot(t)
	script := `mount -t tmpfs none /dev && exec "$0" demo`
	expectRefusal(t, command(t, "unshare", "--mount", "--propagation=private", "sh", "-c", script, binary(t)), "modprobe fuse")
}
