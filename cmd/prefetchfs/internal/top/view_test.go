package top

import (
	"slices"
	"strings"
	"testing"

	"github.com/charmbracelet/x/ansi"

	"github.com/prefetchfs/prefetchfs/pool"
	"github.com/prefetchfs/prefetchfs/prefetch"
)

func TestViewFitsAnyTerminal(t *testing.T) {
	m := &model{mountpoint: "/mnt/fast", history: []rates{{5, 4, 9}, {}}}
	m.latest.stats.Prefetch.Off = true
	for _, name := range []string{"a", strings.Repeat("映画", 80), "e\u0301\x1b[2J\xff"} {
		m.latest.busy = append(m.latest.busy, prefetch.BusyFile{Path: name, Map: make([]pool.Coverage, 30)})
	}
	for m.width = 1; m.width < 130; m.width += 3 {
		for m.height = 1; m.height < 50; m.height += 4 {
			lines := strings.Split(m.render(), "\n")
			if len(lines) != m.height || slices.ContainsFunc(lines, func(l string) bool { return ansi.StringWidth(l) > m.width }) {
				t.Fatalf("at %d by %d:\n%s", m.width, m.height, m.render())
			}
		}
	}
}

func TestDrawing(t *testing.T) {
	bars := plot([]rates{{hit: 0}, {hit: 0.01}, {hit: 0.5}, {hit: 1}}, 2, func(r rates) float64 { return r.hit })
	if want := []string{"   ▇", " ▁██"}; !slices.Equal(bars, want) {
		t.Errorf("got %q, want %q", bars, want)
	}
	parts := []pool.Coverage{{Cached: 100}, {Cached: 10}, {Cached: 10, InFlight: 1}, {}}
	if got := ansi.Strip(drawMap(parts, 400)); got != "█▄▒·" {
		t.Errorf("got %q", got)
	}
}
