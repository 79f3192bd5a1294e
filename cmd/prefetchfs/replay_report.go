package main

import (
	"encoding/json"
	"fmt"
	"io"
	"text/tabwriter"

	"github.com/prefetchfs/prefetchfs/cmd/prefetchfs/internal/units"
	"github.com/prefetchfs/prefetchfs/prefetch/replay"
)

func (j *replayJob) report(out io.Writer, results []replay.Result) error {
	if j.json {
		return printJSON(out, results)
	}
	w, store := tabwriter.NewWriter(out, 0, 0, 2, ' ', 0), j.config.Store
	fmt.Fprintf(w, "%d reads, on a modelled store of %s and %s\n\n", results[0].Reads, units.Seconds(store.Latency.Seconds()), units.PerSecond(store.Bandwidth))
	fmt.Fprintln(w, "Pool\tPrefetch\tHits\tWaits\tWaiting\tFrom the store\tTraffic")
	for _, r := range results {
		printOutcome(w, r.PoolBytes, "off", r.Plain, 1)
		printOutcome(w, r.PoolBytes, "on", r.Outcome, r.Traffic())
	}
	fmt.Fprintln(w, "\nPool\tPredictor\tFetched\tUsed\tWasted\tAccuracy")
	for _, r := range results {
		for _, t := range r.Predictors {
			if t.FetchedBytes > 0 {
				fmt.Fprintf(w, "%s\t%s\t%s\t%s\t%s\t%s\n", units.Bytes(r.PoolBytes), t.Name,
					units.Bytes(t.FetchedBytes), units.Bytes(t.UsedBytes), units.Bytes(t.WastedBytes), units.Percent(t.UsedBytes, t.FetchedBytes))
			}
		}
	}
	return w.Flush()
}

func printOutcome(w io.Writer, pool int64, prefetch string, o replay.Outcome, traffic float64) {
	fmt.Fprintf(w, "%s\t%s\t%s\t%s\t%s\t%s\t%.2f×\n", units.Bytes(pool), prefetch, units.Percent(o.Hits, o.Reads),
		units.Percent(o.Late+o.Misses, o.Reads), units.Seconds(o.Waiting.Seconds()), units.Bytes(o.StoreBytes), traffic)
}

func (j *replayJob) reportPlayers(out io.Writer, r replay.PlayerResult) error {
	if j.json {
		return printJSON(out, r)
	}
	_, err := fmt.Fprintf(out, "%d requests: the bitrate stayed in %s, the first guess was right in %s, and either in %s\n",
		r.Requests, units.Percent(r.Unchanged, r.Requests), units.Percent(r.FirstRight, r.Requests), units.Percent(r.EitherRight, r.Requests))
	return err
}

func printJSON[T []replay.Result | replay.PlayerResult](out io.Writer, report T) error {
	encoder := json.NewEncoder(out)
	encoder.SetIndent("", "  ")
	return encoder.Encode(report)
}
