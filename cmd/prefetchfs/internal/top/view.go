package top

import (
	"fmt"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/charmbracelet/x/ansi"

	"github.com/prefetchfs/prefetchfs/cmd/prefetchfs/internal/summary"
	"github.com/prefetchfs/prefetchfs/cmd/prefetchfs/internal/text"
	"github.com/prefetchfs/prefetchfs/cmd/prefetchfs/internal/units"
	"github.com/prefetchfs/prefetchfs/pool"
	"github.com/prefetchfs/prefetchfs/prefetch"
)

var (
	bold   = ansi.Style{}.Bold().Styled
	faint  = ansi.Style{}.Faint().Styled
	green  = ansi.Style{}.ForegroundColor(ansi.Green).Styled
	yellow = ansi.Style{}.ForegroundColor(ansi.Yellow).Styled
	blue   = ansi.Style{}.ForegroundColor(ansi.Blue).Styled
	cyan   = ansi.Style{}.ForegroundColor(ansi.Cyan).Styled

	// The cells of a map differ in shape as well as colour.
	cached, partly, onItsWay, absent = green("█"), green("▄"), yellow("▒"), faint("·")
)

func (m *model) render() string {
	stats := m.latest.stats
	lines := []string{bold("prefetchfs") + " " + text.Printable(m.mountpoint) + faint("  up "+units.Seconds(stats.UptimeSeconds)), ""}
	lines = append(append(lines, m.charts()...), "")
	for _, line := range summary.Lines(stats) {
		lines = append(lines, fmt.Sprintf("%-9s%s", line.Topic, line.Text))
	}
	for _, sentence := range summary.Advice(stats) {
		for line := range strings.SplitSeq(ansi.Wordwrap(sentence, m.width, ""), "\n") {
			lines = append(lines, yellow(line))
		}
	}
	room := max(m.height-1, 0)
	lines = append(append(lines, ""), m.files(room-len(lines)-2)...)
	lines = append(lines, make([]string, room)...)[:room]
	lines = append(lines, fmt.Sprintf("%s cached  %s partly  %s on its way  %s on the store   %s quit", cached, partly, onItsWay, absent, bold("q")))
	for i, line := range lines {
		lines[i] = ansi.Truncate(line, m.width, "…")
	}
	return strings.Join(lines, "\n")
}

// charts draws reads and the store's traffic to one scale, so they can be compared.
func (m *model) charts() []string {
	const margin = "%-10s %11s "
	width := max(m.width-len(fmt.Sprintf(margin, "", "")), 1)
	history := append(make([]rates, width), m.history...)
	history = tail(history, width)
	now, peak := history[width-1], 0.0
	for _, r := range history {
		peak = max(peak, r.read, r.store)
	}
	height := min(max(m.height/12, 1), 4)
	chart := func(label, value string, style func(string) string, share func(rates) float64) []string {
		rows := plot(history, height, share)
		for i, row := range rows {
			rows[i] = fmt.Sprintf(margin, "", "") + style(row)
			if i == height-1 {
				rows[i] = fmt.Sprintf(margin, label, value) + style(row)
			}
		}
		return rows
	}
	return slices.Concat(
		chart("Read", units.PerSecond(now.read), cyan, func(r rates) float64 { return r.read / max(peak, 1) }),
		chart("From store", units.PerSecond(now.store), blue, func(r rates) float64 { return r.store / max(peak, 1) }),
		chart("Hits", units.Percent(int64(now.hit), int64(now.read)), green, func(r rates) float64 { return r.hit / max(r.read, 1) }),
	)
}

// plot draws a bar for each share, from 0 to 1, and returns the rows from the top.
func plot(history []rates, height int, share func(rates) float64) []string {
	eighths := []rune(" ▁▂▃▄▅▆▇█")
	rows := make([]string, height)
	for i := range rows {
		cells := make([]rune, len(history))
		for x, r := range history {
			level := int(math.Ceil(share(r)*float64(8*height-1))) - 8*(height-1-i)
			cells[x] = eighths[min(max(level, 0), 8)]
		}
		rows[i] = string(cells)
	}
	return rows
}

const (
	fileColumns      = " %-11s %9s %5s %4s "
	fileColumnsWidth = 34
)

func mapWidth(width int) int { return max((width-fileColumnsWidth)/2, 1) }

// files lists the files read latest, by name so that rows hold still.
func (m *model) files(room int) []string {
	nameWidth := max(m.width-fileColumnsWidth-mapWidth(m.width), 4)
	lines := []string{bold(fit("File", nameWidth) + fmt.Sprintf(fileColumns, "Pattern", "Size", "Ops/s", "Hits") + "Cache")}
	if len(m.latest.busy) == 0 {
		return append(lines, faint("No reads have reached the mount in the last minute."))
	}
	busy := slices.Clone(m.latest.busy[:min(max(room, 0), len(m.latest.busy))])
	slices.SortFunc(busy, func(a, b prefetch.BusyFile) int { return strings.Compare(a.Path, b.Path) })
	for _, file := range busy {
		size := units.Bytes(file.Size)
		if file.Growth >= 1 {
			size = "↑" + size
		}
		row := fit(text.Printable(file.Path), nameWidth) +
			fmt.Sprintf(fileColumns, file.Pattern, size, fmt.Sprintf("%.0f", file.Frequency), units.Percent(file.HitBytes, file.Bytes))
		if time.Since(file.LastRead) > 3*m.interval {
			row = faint(row)
		}
		lines = append(lines, row+drawMap(file.Map, file.Size))
	}
	return lines
}

// fit keeps the end of a long path, which is what tells files apart.
func fit(name string, width int) string {
	for cut := ansi.StringWidth(name) - width; cut > 0; cut++ {
		if short := ansi.TruncateLeft(name, cut+1, "…"); ansi.StringWidth(short) <= width {
			name = short
			break
		}
	}
	return name + strings.Repeat(" ", width-ansi.StringWidth(name))
}

func drawMap(parts []pool.Coverage, size int64) string {
	var cells strings.Builder
	for _, part := range parts {
		switch {
		case part.InFlight > 0:
			cells.WriteString(onItsWay)
		case part.Cached == 0:
			cells.WriteString(absent)
		case part.Cached >= size/int64(len(parts))*9/10:
			cells.WriteString(cached)
		default:
			cells.WriteString(partly)
		}
	}
	return cells.String()
}
