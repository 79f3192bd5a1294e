package integration

import (
	"bytes"
	"io"
	"net/http"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"sync"
	"testing"

	"github.com/charmbracelet/x/vt"
	"github.com/creack/pty"
	"github.com/prometheus/client_golang/prometheus/testutil/promlint"

	"github.com/prefetchfs/prefetchfs/integration/slowstore"
)

// terminal runs a program in a pseudo-terminal, and emulates its screen.
type terminal struct {
	t    *testing.T
	keys io.Writer

	mu     sync.Mutex
	screen *vt.Emulator
	raw    bytes.Buffer
}

func startInTerminal(t *testing.T, cmd *exec.Cmd) *terminal {
	t.Helper()
	cmd.Env = append(cmd.Env, "TERM=xterm-256color")
	master, err := pty.StartWithSize(cmd, &pty.Winsize{Cols: 100, Rows: 30})
	check(t, err)
	t.Cleanup(func() { _ = master.Close() })
	term := &terminal{t: t, keys: master, screen: vt.NewEmulator(100, 30)}
	go func() { _, _ = io.Copy(master, term.screen) }() // its answers to queries
	go func() { _, _ = io.Copy(term, master) }()
	return term
}

func (term *terminal) Write(output []byte) (int, error) {
	term.mu.Lock()
	defer term.mu.Unlock()
	term.raw.Write(output)
	return term.screen.Write(output)
}

func (term *terminal) look() (screen, raw string) {
	term.mu.Lock()
	defer term.mu.Unlock()
	return term.screen.String(), term.raw.String()
}

func (term *terminal) await(pattern string) {
	term.t.Helper()
	var screen string
	defer func() {
		if term.t.Failed() {
			term.t.Logf("the screen:\n%s", screen)
		}
	}()
	eventually(term.t, "the screen shows "+pattern, func() bool {
		screen, _ = term.look()
		return regexp.MustCompile(pattern).MatchString(screen)
	})
}

func TestTopInATerminal(t *testing.T) {
	t.Parallel()
	const name = "film\x1b]0;title\a\xff.bin"
	store := startStore(t, nearStore)
	data := writeFile(t, filepath.Join(store.Data, name), randomBytes(1, 8*MiB))
	d := mount(t, store.Path)
	expectRefusal(t, prefetchfs(t, "top", d.Mountpoint), "needs a terminal")

	top := prefetchfs(t, "top", "--interval=100ms", d.Mountpoint)
	term := startInTerminal(t, top)
	term.await("No reads have reached")
	term.await(`up \d`)
	expectContent(t, d.path(name), data)
	term.await(regexp.QuoteMeta(`film\x1b]0;title\a\xff.bin`) + ` +sequential +8 MiB +\d+ +\d+% █{30}`)
	term.await(`Read .*[▁-█]`)
	if _, raw := term.look(); strings.Contains(raw, "\x1b]0;title") {
		t.Error("the name reached the terminal as a command")
	}
	_, err := io.WriteString(term.keys, "q")
	check(t, err)
	check(t, top.Wait())

	top = prefetchfs(t, "top", "--interval=100ms", d.Mountpoint)
	startInTerminal(t, top).await("film")
	d.stop()
	if top.Wait() == nil {
		t.Error("top did not report the end of the mount")
	}
}

func TestWarmShowsProgressInATerminal(t *testing.T) {
	t.Parallel()
	store := startStore(t, nearStore)
	writeFile(t, filepath.Join(store.Data, "file"), randomBytes(1, 4*MiB))
	d := mount(t, store.Path)
	store.Inject(slowstore.HangReads)
	warm := prefetchfs(t, "warm", d.path("file"))
	term := startInTerminal(t, warm)
	term.await(`░+ +0% +0 B of 4 MiB`)
	store.Inject(slowstore.Healthy)
	term.await(`^Warmed 1 file, 4 MiB, in [^░]*$`)
	check(t, warm.Wait())
}

func TestMetricsPassTheLinterAndMatchTheStats(t *testing.T) {
	t.Parallel()
	store := startStore(t, nearStore)
	data := writeFile(t, filepath.Join(store.Data, "file"), randomBytes(1, 4*MiB))
	d := mount(t, store.Path, "--metrics-addr=127.0.0.1:0", "--log-level=debug")
	expectContent(t, d.path("file"), data)

	response, err := http.Get(regexp.MustCompile(`http://127\S+`).FindString(d.log()))
	check(t, err)
	defer response.Body.Close()
	page, err := io.ReadAll(response.Body)
	check(t, err)
	if problems, err := promlint.New(bytes.NewReader(page)).Lint(); err != nil || len(problems) > 0 {
		t.Errorf("lint: %v, %v", problems, err)
	}
	stats := d.stats()
	for metric, field := range map[string]string{
		`reads_bytes_total`:                                   "reads.bytes",
		`reads_hit_bytes_total`:                               "reads.hit_bytes",
		`reads_duration_seconds_count`:                        "reads.requests",
		`backing_read_duration_seconds_bucket{le="+Inf"}`:     "backing.reads",
		`predictors_used_bytes_total{predictor="sequential"}`: "predictors.sequential.used_bytes",
		`pool_capacity_bytes`:                                 "pool.capacity_bytes",
	} {
		_, rest, _ := strings.Cut(string(page), "\nprefetchfs_"+metric+" ")
		text, _, _ := strings.Cut(rest, "\n")
		if value, _ := strconv.ParseFloat(text, 64); value == 0 || value != stats.float(field) {
			t.Errorf("%s is %q, and %s is %v", metric, text, field, stats.float(field))
		}
	}
}
