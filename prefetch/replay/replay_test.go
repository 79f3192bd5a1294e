package replay

import (
	"bytes"
	"io"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"github.com/prefetchfs/prefetchfs/monitor"
	"github.com/prefetchfs/prefetchfs/monitor/trace"
)

const KiB, MiB, GiB = 1 << 10, 1 << 20, 1 << 30

// workload is reads of one file that never pause.
type workload struct {
	size, reads, length int64
	offset              func(n int64) int64
	done                int64
}

func (w *workload) Read(e *monitor.Event) error {
	if w.done == w.reads {
		return io.EOF
	}
	*e = monitor.Event{Time: trace.Epoch, File: monitor.FileAt("f", w.size), Range: monitor.Span(w.offset(w.done), w.length)}
	w.done++
	return nil
}

// noise returns the same page below limit for the same n.
func noise(n, limit int64) int64 {
	return rand.New(rand.NewPCG(uint64(n), 1)).Int64N(limit/monitor.PageSize) * monitor.PageSize
}

func play(t *testing.T, w workload, config Config, pools ...int64) []Result {
	t.Helper()
	config.Store, config.PoolSizes = Store{Latency: 10 * time.Millisecond, Bandwidth: 125e6}, pools
	results, err := Run(t.Context(), &w, config)
	if err != nil {
		t.Fatal(err)
	}
	for _, r := range results {
		for _, p := range r.Predictors {
			if p.FetchedBytes != p.UsedBytes+p.WastedBytes {
				t.Errorf("the bytes do not add up: %+v", p)
			}
		}
	}
	return results
}

func TestPatternsAreSpedUp(t *testing.T) {
	for name, c := range map[string]struct {
		workload
		speedup, traffic float64
	}{
		"stream":           {workload{size: 128 * MiB, reads: 1024, length: 128 * KiB, offset: func(n int64) int64 { return n * 128 * KiB }}, 9.5, 1},
		"four streams":     {workload{size: GiB, reads: 2000, length: 64 * KiB, offset: func(n int64) int64 { return n%4*256*MiB + n/4*64*KiB }}, 15, 1.2},
		"backward":         {workload{size: 8 * MiB, reads: 1024, length: 8 * KiB, offset: func(n int64) int64 { return (1023 - n) * 8 * KiB }}, 50, 1},
		"stride":           {workload{size: 500 * MiB, reads: 500, length: 16 * KiB, offset: func(n int64) int64 { return n * MiB }}, 30, 1.05},
		"stride down":      {workload{size: 500 * MiB, reads: 500, length: 16 * KiB, offset: func(n int64) int64 { return (499 - n) * MiB }}, 30, 1.05},
		"unaligned stride": {workload{size: 5e8, reads: 500, length: 100, offset: func(n int64) int64 { return n * 1e6 }}, 30, 1.1},
		"stride in pieces": {workload{size: GiB, reads: 2048, length: 32 * KiB, offset: func(n int64) int64 { return n/8*4*MiB + n%8*32*KiB }}, 20, 1.1},
		"dense":            {workload{size: 128 * MiB, reads: 2000, length: 8 * KiB, offset: func(n int64) int64 { return noise(n, 127*MiB) }}, 10, 10},
		"dense region":     {workload{size: 1 << 40, reads: 2000, length: 4 * KiB, offset: func(n int64) int64 { return 7*GiB + noise(n, 60*MiB) }}, 10, 10},
		"sparse":           {workload{size: 16 * GiB, reads: 1000, length: 4 * KiB, offset: func(n int64) int64 { return noise(n, 16*GiB) }}, 0.99, 1.1},
		"chance clusters":  {workload{size: 4 * GiB, reads: 700, length: 4 * KiB, offset: func(n int64) int64 { return noise(n, 4*GiB) }}, 0.99, 1.1},
	} {
		r := play(t, c.workload, Config{}, GiB)[0]
		if speedup := float64(r.Plain.Waiting) / float64(r.Waiting); speedup < c.speedup || r.Traffic() > c.traffic {
			t.Errorf("%s: %.1f× as fast at %.2f× the traffic, want %v× at %v×", name, speedup, r.Traffic(), c.speedup, c.traffic)
		}
	}
}

func TestHostileTracesCostLittleTraffic(t *testing.T) {
	const reads = 12000
	for name, offset := range map[string]func(n int64) int64{
		"noise":                 func(n int64) int64 { return noise(n, 1<<40) },
		"noise in a small span": func(n int64) int64 { return noise(n, 40*MiB) },
		"long loop":             func(n int64) int64 { return n % 1000 * 8 * KiB },
		"scattered loop":        func(n int64) int64 { return noise(n%1000, GiB) },
		"streams that stop":     func(n int64) int64 { return noise(n/5, 1<<40) + n%5*8*KiB },
		"strides that stop":     func(n int64) int64 { return noise(n/4, 1<<40) + n%4*MiB },
		"crowd of streams":      func(n int64) int64 { return n%200*GiB + n/200*8*KiB },
		"chains that fork":      func(n int64) int64 { return noise(n%2*n+n%1000, GiB) },
		"stream, then decoys":   func(n int64) int64 { return noise(max(n/40, 100), 1<<40) + min(n, 4000+n%40)*8*KiB },
	} {
		for _, r := range play(t, workload{size: monitor.UnknownSize, reads: reads, length: 8 * KiB, offset: offset}, Config{}, 256*KiB, 2*MiB, 6*MiB) {
			if r.Traffic() > 1.7 {
				t.Errorf("%s: %.2f× the traffic with a pool of %d", name, r.Traffic(), r.PoolBytes)
			}
		}
	}
}

func TestDecisionsDependOnlyOnEarlierRows(t *testing.T) {
	decisions := func(reads int64) string {
		var out strings.Builder
		offset := func(n int64) int64 { return noise(n/7%300, GiB) + n%7*4*KiB }
		play(t, workload{size: GiB, reads: reads, length: 4 * KiB, offset: offset}, Config{Decisions: &out}, 2*MiB)
		return out.String()
	}
	head, whole := decisions(3000), decisions(6000)
	if !strings.HasPrefix(whole, head) || len(head) < 1000 || whole != decisions(6000) {
		t.Error("the decisions differ")
	}
}

func TestPlotIsBoundedAndShowsEachKind(t *testing.T) {
	offset := func(n int64) int64 { return noise(n/20, GiB) + n%20*4*KiB }
	results := play(t, workload{size: GiB, reads: 2 * maxMarks, length: 4 * KiB, offset: offset}, Config{Chart: true}, 4*MiB)
	var out bytes.Buffer
	if err := Plot(&out, "svg", results, func(*Result) string { return "title" }); err != nil {
		t.Fatal(err)
	}
	for _, colour := range []string{"#B0B0B0", "#0072B2", "#D55E00"} {
		if n := bytes.Count(out.Bytes(), []byte(colour)); n < 10 || n > maxMarks {
			t.Errorf("%d marks of %s", n, colour)
		}
	}
}
