// Package summary puts the stats into words.
package summary

import (
	"cmp"
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"
	"text/tabwriter"

	"github.com/dustin/go-humanize"
	"github.com/dustin/go-humanize/english"

	"github.com/prefetchfs/prefetchfs/cmd/prefetchfs/internal/text"
	"github.com/prefetchfs/prefetchfs/cmd/prefetchfs/internal/units"
	"github.com/prefetchfs/prefetchfs/prefetch"
)

// Write prints the summary of the mount at mountpoint.
func Write(out io.Writer, mountpoint string, s prefetch.Stats) error {
	table := tabwriter.NewWriter(out, 0, 0, 3, ' ', 0)
	fmt.Fprintf(table, "%s, up %s\n\n", text.Printable(mountpoint), units.Seconds(s.UptimeSeconds))
	for _, line := range Lines(s) {
		fmt.Fprintf(table, "%s\t%s\n", line.Topic, line.Text)
	}
	writePredictors(table, s)
	writeFileTypes(table, s)
	for _, sentence := range Advice(s) {
		fmt.Fprintf(table, "\n%s\n", sentence)
	}
	return table.Flush()
}

// Line is what there is to say on one topic.
type Line struct{ Topic, Text string }

// Lines returns the state of the reads, the store and each tier.
func Lines(s prefetch.Stats) []Line {
	lines := []Line{
		{"Reads", describeReads(s.Reads)},
		{"Waiting", fmt.Sprintf("%s spent, about %s saved", units.Seconds(s.Reads.WaitSeconds), units.Seconds(s.Reads.SavedSeconds))},
		{"Store", describeStore(s.Backing)},
		{"Pool", describePool(s.Pool)},
	}
	if d := s.Disk; d.CapacityBytes > 0 {
		lines = append(lines, Line{"Disk", fmt.Sprintf("%s of %s used; %s served",
			units.Bytes(d.UsedBytes), units.Bytes(d.CapacityBytes), units.Bytes(d.HitBytes))})
	}
	if s.Fleet != nil {
		lines = append(lines, Line{"Fleet", describeFleet(s.Fleet)})
	}
	return lines
}

func describeFleet(f *prefetch.FleetStats) string {
	state := "not connected"
	if f.Connected {
		state = english.Plural(f.Hosts, "host", "")
	}
	return fmt.Sprintf("%s; %s served, %s shared", state, units.Bytes(f.HitBytes), units.Bytes(f.SharedBytes))
}

func describeReads(r prefetch.ReadStats) string {
	if r.Requests == 0 {
		return "none yet"
	}
	return fmt.Sprintf("%s hits of %s; %s of %s requests waited",
		units.Percent(r.HitBytes, r.Bytes), units.Bytes(r.Bytes), humanize.Comma(r.Waits), humanize.Comma(r.Requests))
}

func describeStore(b prefetch.BackingStats) string {
	if b.Reads == 0 {
		return "not measured yet"
	}
	latency := units.Seconds(b.LatencySeconds) + " latency"
	if b.SeekSeconds > 0 {
		latency += ", " + units.Seconds(b.SeekSeconds) + " a seek"
	}
	return fmt.Sprintf("%s, %s; %s read", latency, units.PerSecond(b.Bandwidth), units.Bytes(b.ReadBytes))
}

func describePool(p prefetch.PoolStats) string {
	line := fmt.Sprintf("%s of %s used", units.Bytes(p.UsedBytes), units.Bytes(p.CapacityBytes))
	if p.UnreadBytes > 0 {
		line += ", " + units.Bytes(p.UnreadBytes) + " not read yet"
	}
	if p.PinnedBytes > 0 {
		line += ", " + units.Bytes(p.PinnedBytes) + " pinned"
	}
	return line
}

func writePredictors(table io.Writer, s prefetch.Stats) {
	for i, name := range largestFirst(s.Predictors, func(g prefetch.Guesses) int64 { return g.FetchedBytes }) {
		if i == 0 {
			fmt.Fprint(table, "\nPredictor\tFetched\tUsed\tWasted\tAccuracy\n")
		}
		g := s.Predictors[name]
		fmt.Fprintf(table, "%s\t%s\t%s\t%s\t%s\n", text.Printable(name),
			units.Bytes(g.FetchedBytes), units.Bytes(g.UsedBytes), units.Bytes(g.WastedBytes), units.Percent(g.UsedBytes, g.FetchedBytes))
	}
}

func writeFileTypes(table io.Writer, s prefetch.Stats) {
	for i, name := range largestFirst(s.FileTypes, func(t prefetch.FileTypeStats) int64 { return t.Bytes }) {
		if i == 0 {
			fmt.Fprint(table, "\nFile type\tRead\tHits\tAccuracy\n")
		}
		t := s.FileTypes[name]
		fmt.Fprintf(table, "%s\t%s\t%s\t%s\n", text.Printable(name),
			units.Bytes(t.Bytes), units.Percent(t.HitBytes, t.Bytes), units.Percent(t.UsedBytes, t.FetchedBytes))
	}
}

// largestFirst returns the names of the rows whose size is not zero.
func largestFirst[Row any](rows map[string]Row, size func(Row) int64) []string {
	names := slices.SortedFunc(maps.Keys(rows), func(a, b string) int {
		return cmp.Or(cmp.Compare(size(rows[b]), size(rows[a])), strings.Compare(a, b))
	})
	return slices.DeleteFunc(names, func(name string) bool { return size(rows[name]) == 0 })
}
