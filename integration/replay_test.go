package integration

import (
	"encoding/json"
	"fmt"
	"image/png"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/prefetchfs/prefetchfs/integration/slowstore"
)

type replayResult struct {
	Reads, Misses int64
	PoolBytes     int64 `json:"pool_bytes"`
}

func replayJSON(t *testing.T, args ...string) (results []replayResult) {
	t.Helper()
	check(t, json.Unmarshal([]byte(run(t, binary(t), append([]string{"replay", "--json"}, args...)...)), &results))
	return results
}

// loopTrace reads 2 MiB from start to end, five times.
func loopTrace() string {
	trace := "time_us,file,op,offset,length\n"
	for n := range 5 * 32 {
		trace += fmt.Sprintf("0,f,R,%d,65536\n", n%32*64*KiB)
	}
	return trace
}

func TestAMountsTraceReplays(t *testing.T) {
	t.Parallel()
	const name = "=1+1;\"a\",\n\xff"
	store, home := startStore(t, slowstore.Config{}), tempDir(t)
	data := writeFile(t, filepath.Join(store.Data, name), randomBytes(1, 4*MiB))
	trace, decisions := filepath.Join(home, "trace.csv"), filepath.Join(home, "decisions.csv")
	writeFile(t, trace, []byte(strings.Repeat("an older, longer trace\n", 10000)))
	d := mount(t, store.Path, "--trace", trace)
	expectContent(t, d.path(name), data)
	writeFile(t, d.path("out"), []byte("abc"))
	requests := d.stats().int("reads.requests")
	d.stop()

	const cell = `,"./=1+1%3B""a"",%0A%FF",`
	if rows := string(readFile(t, trace)); !strings.Contains(rows, cell+"R,0,") || !strings.HasSuffix(rows, ",out,W,0,3,3\n") {
		t.Errorf("the trace is:\n%s", rows)
	}
	if r := replayJSON(t, "--decisions", decisions, trace)[0]; r.Reads != requests || r.Misses > requests/2 {
		t.Errorf("the mount served %d reads, and the replay gave %+v", requests, r)
	}
	if rows := string(readFile(t, decisions)); !strings.HasPrefix(rows, "row,file,offset,length\n") || !strings.Contains(rows, cell) {
		t.Errorf("the decisions are:\n%s", rows)
	}
}

func TestATraceStaysOffTheStoreAndSurvivesAFailedMount(t *testing.T) {
	t.Parallel()
	requireFUSE(t)
	backing, home := tempDir(t), tempDir(t)
	kept := writeFile(t, filepath.Join(home, "trace.csv"), []byte("kept"))
	for trace, want := range map[string]string{
		filepath.Join(backing, "trace.csv"): "inside the backing directory",
		filepath.Join(home, "no", "t.csv"):  "cannot write the trace",
		filepath.Join(home, "trace.csv"):    "absent",
	} {
		got := try(t, command(t, binary(t), "mount", "--state-dir", tempDir(t), "--trace", trace, backing, filepath.Join(home, "absent")))
		if got.code == 0 || !strings.Contains(got.stderr, want) {
			t.Errorf("%s: %+v, want %q", trace, got, want)
		}
	}
	expectContent(t, filepath.Join(home, "trace.csv"), kept)
}

func TestReplayComparesAndPlotsPoolSizes(t *testing.T) {
	t.Parallel()
	home := tempDir(t)
	trace, plot := filepath.Join(home, "trace.csv"), filepath.Join(home, "plot.png")
	writeFile(t, trace, []byte(loopTrace()))
	results := replayJSON(t, "--predictors", "none", "--pool-size", "1M,4M", "--plot", plot, trace)
	if want := fmt.Sprint([]replayResult{{160, 160, MiB}, {160, 32, 4 * MiB}}); fmt.Sprint(results) != want {
		t.Errorf("got %v, want %v", results, want)
	}
	if picture, err := png.Decode(strings.NewReader(string(readFile(t, plot)))); err != nil || picture.Bounds().Dy() < 800 {
		t.Errorf("the plot is not two panels high: %v", err)
	}
	piped := command(t, binary(t), "replay", "-")
	piped.Stdin = strings.NewReader(loopTrace())
	if report := output(t, piped); !strings.Contains(report, "160 reads") || !strings.Contains(report, "sequential") {
		t.Errorf("from standard input:\n%s", report)
	}
}

func TestAFailedReplayLosesNothing(t *testing.T) {
	t.Parallel()
	home := tempDir(t)
	trace, decisions := filepath.Join(home, "trace.csv"), filepath.Join(home, "decisions.csv")
	rows, kept := writeFile(t, trace, []byte(loopTrace()+"0,f,R,lots,1\n")), writeFile(t, decisions, []byte("kept"))
	for want, flags := range map[string][]string{
		`line 162: offset "lots"`: {"--decisions", decisions},
		"the trace itself":        {"--decisions", trace},
		"only one pool size":      {"--decisions", decisions, "--pool-size", "1M,2M"},
		".png, .svg or .pdf":      {"--plot", decisions},
		"latency":                 {"--latency", "0"},
	} {
		got := try(t, command(t, binary(t), append([]string{"replay", trace}, flags...)...))
		if got.code == 0 || !strings.Contains(got.stderr, want) || strings.Count(got.stderr, "\n") != 1 {
			t.Errorf("%v: %+v, want %q", flags, got, want)
		}
	}
	expectContent(t, trace, rows)
	expectContent(t, decisions, kept)
	if entries, _ := os.ReadDir(home); len(entries) != 2 {
		t.Errorf("left behind: %v", entries)
	}
}
