package integration

import (
	"bytes"
	"fmt"
	"path/filepath"
	"testing"
)

func logLines(day, size int) []byte {
	var text bytes.Buffer
	for n := 0; text.Len() < size; n++ {
		fmt.Fprintf(&text, "2024-03-%02dT%02d:%02d:%02dZ level=info request=%09d status=200\n", day, n/3600%24, n/60%60, n%60, n)
	}
	return text.Bytes()
}

func writeLogs(t testing.TB, size int, names ...string) (data string) {
	t.Helper()
	data = tempDir(t)
	for i, name := range names {
		writeFile(t, filepath.Join(data, "logs", name), logLines(i+1, size))
	}
	return data
}

func TestLogsAreFollowedFromEitherEnd(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		script      string
		least, most int64 // bytes foreseen, and fetched
	}{
		"from the start": {"dd if=logs/app.log bs=8k status=none | cksum", 512 * KiB, 2200 * KiB},
		"by content":     {"dd if=logs/output bs=8k status=none | cksum", 512 * KiB, 2200 * KiB},
		"backwards":      {"tac logs/app.log | cksum", 512 * KiB, 2200 * KiB},
		"the tail":       {"tail -n 500 logs/app.log | cksum", 16 * KiB, 192 * KiB},
		"the head":       {"head -n 20 logs/app.log | cksum", 0, 192 * KiB},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			data := writeLogs(t, 2*MiB, "app.log", "output")
			d := mountNAS(t, data, "--predictors", "log")
			if got, want := shellIn(t, d.Mountpoint, c.script), shellIn(t, data, c.script); got != want {
				t.Fatalf("got %s, want %s", got, want)
			}
			if fetched, used := settle(d), d.stats().int("predictors.log.used_bytes"); used < c.least || fetched > c.most {
				t.Errorf("%d bytes were foreseen and %d fetched", used, fetched)
			}
		})
	}
}

func TestAReaderOfLogsIsFollowedIntoTheNextRotatedFile(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		program string
		files   []string
	}{
		"in order of time": {"cat", []string{"app.log.10", "app.log.9", "app.log.1", "app.log"}},
		"in order of name": {"cat", []string{"syslog", "syslog.1", "syslog.2", "syslog.3"}},
		"by date":          {"cat", []string{"app-2024-02-28.log", "app-2024-02-29.log", "app-2024-03-01.log", "app.log"}},
		"backwards":        {"tac", []string{"app.log", "app.log-20240301", "app.log-20240229", "app.log-20240228"}},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			data := writeLogs(t, segmentSize, append(c.files, "other.log", "app2.log")...)
			d := mountNAS(t, data, "--predictors", "log")
			for i, file := range c.files {
				missed, script := missedBytes(d), c.program+" logs/"+file+" | cksum"
				if got, want := shellIn(t, d.Mountpoint, script), shellIn(t, data, script); got != want {
					t.Fatalf("got %s, want %s", got, want)
				}
				if missed = missedBytes(d) - missed; i > 0 && missed > 0 {
					t.Errorf("%d bytes of %s were not foreseen", missed, file)
				}
				expectFetched(t, d, int64(min(i+2, len(c.files))))
			}
		})
	}
}

func BenchmarkLogs(b *testing.B) {
	var names []string
	for day := 20; day <= 29; day++ {
		names = append(names, fmt.Sprintf("app.log-202402%d", day), fmt.Sprintf("app.log-202403%02d", day-19))
	}
	benchmarkFormat(b, writeLogs(b, 2*MiB, names...), "log", func(b *testing.B, root string) {
		cmd := command(b, "sh", "-c", "tac $(ls -r logs/*) | cksum")
		cmd.Dir = root
		output(b, cmd)
	})
}
