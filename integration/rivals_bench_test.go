package integration

import (
	"cmp"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/prefetchfs/prefetchfs/integration/slowstore"
)

var chartPath = flag.String("chart", "", "draw BenchmarkRivals' results in this SVG `file`")

// A subject is a way to reach the store.
type subject struct {
	name string
	lay  layer
}

// A layer keeps in home what may last between mounts.
type layer func(b *testing.B, store, home string) (root string, pid int, stop func())

var subjects = []subject{
	{"direct", func(_ *testing.B, store, _ string) (string, int, func()) { return store, 0, func() {} }},
	{"readahead", raiseReadahead},
	{"rclone", rcloneWith()},
	{"rclone-streams", rcloneWith(streamsFlag+"=8", "--vfs-read-chunk-size=4M", "--vfs-read-ahead=64M")},
	{"prefetchfs", func(b *testing.B, store, home string) (string, int, func()) {
		d := newDaemon(b, store, "--allow-other")
		d.StateDir = filepath.Join(home, "state")
		d.start()
		return d.Mountpoint, d.pid(), d.stop
	}},
}

func raiseReadahead(b *testing.B, store, _ string) (string, int, func()) {
	mount := topMount(store)
	check(b, os.WriteFile(fmt.Sprintf("/sys/class/bdi/%d:%d/read_ahead_kb", mount.Major, mount.Minor), []byte("16384"), 0))
	return store, 0, func() {}
}

// streamsFlag came with rclone 1.68.
const streamsFlag = "--vfs-read-chunk-streams"

func rcloneWith(flags ...string) layer {
	return func(b *testing.B, store, home string) (string, int, func()) {
		root := tempDir(b)
		// Without the fast fingerprint, rclone hashes each file whole before its first read.
		rclone := command(b, "rclone", append([]string{"mount", store, root, "--config=/dev/null", "--allow-other",
			"--vfs-cache-mode=full", "--vfs-fast-fingerprint", "--cache-dir=" + home}, flags...)...)
		check(b, rclone.Start())
		eventually(b, "rclone has mounted", func() bool { return topMount(root) != nil })
		return root, rclone.Process.Pid, func() {
			_ = rclone.Process.Signal(syscall.SIGTERM)
			_ = rclone.Wait() // it reports the signal
		}
	}
}

func (s subject) canRun(b *testing.B, w workload) bool {
	if !strings.HasPrefix(s.name, "rclone") {
		return true
	}
	// rclone shows one owner and mode for all files, which PostgreSQL refuses.
	return w.files != accounts && (s.name == "rclone" || strings.Contains(run(b, "rclone", "mount", "--help"), streamsFlag))
}

// measurement is one run with cold caches.
type measurement struct {
	seconds, storeMB, cpuSeconds, residentMB float64
}

// contest is each subject's runs of one workload.
type contest struct {
	workload string
	runs     map[string][]measurement
}

// BenchmarkRivals runs each workload directly, under its rivals and under
// prefetchfs with no tuning flag, checks what it read, and prints a table.
func BenchmarkRivals(b *testing.B) {
	requireRoot(b)
	home := tempDir(b)
	var contests []contest
	for _, w := range workloads {
		b.Run(w.name, func(b *testing.B) {
			data := w.files.in(b, home)
			want, c := w.run(b, data), contest{w.name, map[string][]measurement{}}
			for _, s := range subjects {
				if !s.canRun(b, w) {
					continue
				}
				b.Run(s.name, func(b *testing.B) {
					for b.Loop() {
						c.runs[s.name] = append(c.runs[s.name], measure(b, w, s, data, want))
					}
					b.ReportMetric(0, "ns/op")
					b.ReportMetric(c.median(s.name).seconds, "s/run")
				})
			}
			contests = append(contests, c)
		})
	}
	fmt.Print(tableOf(contests))
	if *chartPath != "" {
		check(b, drawChart(*chartPath, contests))
	}
}

func measure(b *testing.B, w workload, s subject, data, want string) (m measurement) {
	config := *cmp.Or(w.store, new(slowstore.NAS()))
	config.Data, config.AttrTTL = data, slowstore.NAS().AttrTTL
	home, mounts := tempDir(b), 1
	if s.name == "prefetchfs" {
		mounts += w.lessons
	}
	for range mounts {
		store := startStore(b, config)
		root, pid, stop := s.lay(b, store.Path, home)
		if w.warmUp != nil {
			w.warmUp(b, root)
		}
		cpu, start := cpuSeconds(b, pid), time.Now()
		if got := w.run(b, root); got != want {
			b.Errorf("read %q, want %q", got, want)
		}
		m.seconds, m.cpuSeconds = time.Since(start).Seconds(), cpuSeconds(b, pid)-cpu
		time.Sleep(300 * time.Millisecond) // bytes that are still in flight count too
		m.storeMB, m.residentMB = float64(store.Counters().Bytes)/1e6, float64(memoryOf(b, pid, "VmHWM"))/1e6
		stop()
		check(b, store.Drop())
	}
	check(b, os.RemoveAll(home))
	return m
}

// cpuSeconds returns the time that a process has run, or 0 for process 0.
func cpuSeconds(t testing.TB, pid int) float64 {
	if pid == 0 {
		return 0
	}
	const ticksPerSecond = 100
	stat := string(readFile(t, fmt.Sprintf("/proc/%d/stat", pid)))
	var user, system float64
	_, err := fmt.Sscan(strings.Join(strings.Fields(stat[strings.LastIndex(stat, ")"):])[12:], " "), &user, &system)
	check(t, err)
	return (user + system) / ticksPerSecond
}

// memoryOf returns a field of a process's status in bytes, or 0 for process 0.
func memoryOf(t testing.TB, pid int, field string) (bytes int64) {
	if pid == 0 {
		return 0
	}
	_, line, _ := strings.Cut(string(readFile(t, fmt.Sprintf("/proc/%d/status", pid))), field+":")
	_, err := fmt.Sscan(line, &bytes)
	check(t, err)
	return bytes * KiB
}

// median returns the run that took the median time, or zeros if there is none.
func (c contest) median(subject string) measurement {
	runs := c.runs[subject]
	if len(runs) == 0 {
		return measurement{}
	}
	slices.SortFunc(runs, func(a, b measurement) int { return cmp.Compare(a.seconds, b.seconds) })
	return runs[len(runs)/2]
}

func (c contest) cell(subject string) string {
	m, runs := c.median(subject), c.runs[subject]
	if len(runs) == 0 {
		return "–"
	}
	spread := (runs[len(runs)-1].seconds - runs[0].seconds) / m.seconds / 2
	cell := fmt.Sprintf("%.3g s ±%.0f%%, %.0f MB", m.seconds, 100*spread, m.storeMB)
	if m.residentMB > 0 {
		cell += fmt.Sprintf("; %.2f s, %.0f MB", m.cpuSeconds, m.residentMB)
	}
	return cell
}

func tableOf(contests []contest) string {
	var table strings.Builder
	table.WriteString("\nEach cell: median time ± half the range, bytes from the store; the daemon's CPU time, its peak memory.\n\n| Workload |")
	for _, s := range subjects {
		fmt.Fprintf(&table, " %s |", s.name)
	}
	table.WriteString("\n" + strings.Repeat("|---", len(subjects)+1) + "|\n")
	for _, c := range contests {
		fmt.Fprintf(&table, "| %s |", c.workload)
		for _, s := range subjects {
			fmt.Fprintf(&table, " %s |", c.cell(s.name))
		}
		table.WriteString("\n")
	}
	return table.String()
}
