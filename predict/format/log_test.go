package format

import (
	"regexp"
	"strings"
	"testing"

	"github.com/prefetchfs/prefetchfs/monitor"
	"github.com/prefetchfs/prefetchfs/predict"
	"github.com/prefetchfs/prefetchfs/predict/format/internal/rotation"
)

// FuzzLog takes a log's name and text, and the names beside it.
func FuzzTimeOfDay(f *testing.F) {
	for _, seed := range []string{"10:00:00", "a: 1:23:45:56", "1:23:45", "10:00:0", "10:0x:00", "::10:00:00:", "/0:00:00", ""} {
		f.Add([]byte(seed))
	}
	timeOfDay := regexp.MustCompile(`\d\d:\d\d:\d\d`)
	f.Fuzz(func(t *testing.T, text []byte) {
		if got := hasTime(text); got != timeOfDay.Match(text) {
			t.Errorf("%q: %v", text, got)
		}
	})
}

func FuzzLog(f *testing.F) {
	f.Add("app.log.1", "app.log app.log.2.gz app.1.log", []byte("10:00:00 up\n10:00:01 down\n"))
	f.Add("app-2024-01-31T10.log", "app-2024-01-30.log app.log -1 .gz 7", []byte{0})
	f.Fuzz(func(t *testing.T, name, beside string, text []byte) {
		var entries []predict.Entry
		for _, other := range append(strings.Fields(beside), name) {
			entries = append(entries, predict.Entry{Name: other, Regular: true})
		}
		older, newer := rotation.Neighbours(name, entries)
		if name != "" && (older.Name == name || newer.Name == name) || older.Name != "" && older == newer {
			t.Fatalf("%q lies between %q and %q", name, older.Name, newer.Name)
		}
		r := newRig(new(Log), name, text)
		r.event(monitor.Open, monitor.Range{})
		r.read(0, r.file.Size)
		r.event(monitor.Timer, monitor.Range{})
	})
}
