package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"time"

	"github.com/spf13/cobra"

	"github.com/prefetchfs/prefetchfs/cmd/prefetchfs/internal/units"
	"github.com/prefetchfs/prefetchfs/monitor/trace"
	"github.com/prefetchfs/prefetchfs/monitor/trace/table"
	"github.com/prefetchfs/prefetchfs/prefetch/replay"
)

// replayJob is one run of `replay`.
type replayJob struct {
	config          replay.Config
	bandwidth       units.Rate
	decisions, plot string
	json            bool
}

func replayCommand() *cobra.Command {
	job := &replayJob{bandwidth: 125e6, config: replay.Config{Store: replay.Store{Latency: 10 * time.Millisecond}}}
	cmd := &cobra.Command{
		Use:   "replay [flags] TRACE",
		Short: "Run the predictors over a recorded trace, and report how they do",
		Long: `Run a mount's predictors over TRACE, against a model of the pool and the store.
TRACE is CSV with the columns time_us,file,op,offset,length, as mount --trace
writes it. It may be gzipped, and - is standard input. A player log, with the
columns time_us,client,video,segment,bitrate_kbps,bytes, tests the guesses at
each client's next bitrate instead.`,
		Example: `  prefetchfs replay trace.csv
  prefetchfs replay --pool-size 64M,256M,1G --plot trace.png trace.csv.gz`,
		Args: arguments(1, 1),
		RunE: func(cmd *cobra.Command, args []string) error {
			ctx, stop := untilInterrupted(cmd.Context())
			defer stop()
			return job.run(ctx, args[0], cmd.OutOrStdout())
		},
	}
	f := cmd.Flags()
	f.SortFlags = false
	f.Var((*sizesFlag)(&job.config.PoolSizes), "pool-size", "sizes of pool to compare, comma-separated or repeated (default 1 GiB)")
	f.Var((*units.Duration)(&job.config.Store.Latency), "latency", "the store's round trip")
	f.Var(&job.bandwidth, "bandwidth", "the store's bytes a second")
	predictionFlags(f, &job.config.MarkovOrder, &job.config.Predictors)
	f.StringVar(&job.decisions, "decisions", "", "write each prefetched range to `FILE` as row,file,offset,length")
	f.StringVar(&job.plot, "plot", "", "draw accesses over time in `FILE`, which ends in .png, .svg or .pdf")
	f.BoolVar(&job.json, "json", false, "print the report as JSON")
	return cmd
}

func (j *replayJob) run(ctx context.Context, path string, stdout io.Writer) error {
	if err := j.complete(); err != nil {
		return err
	}
	in, err := openTrace(ctx, path)
	if err != nil {
		return err
	}
	defer in.close()
	out := outputs{input: in.info}
	defer out.discard()
	if j.config.Decisions, err = out.create(j.decisions); err != nil {
		return err
	}
	picture, err := out.create(j.plot)
	if err != nil {
		return err
	}
	report, err := j.replay(ctx, in, picture)
	switch {
	case ctx.Err() != nil:
		return errors.New("interrupted")
	case err != nil:
		return fmt.Errorf("%s: %w", in.name, err)
	case j.decisions == "-":
		stdout = os.Stderr
	}
	return cmp.Or(out.commit(), report(stdout))
}

func (j *replayJob) complete() error {
	c := &j.config
	c.Store.Bandwidth, c.Chart = float64(j.bandwidth), j.plot != ""
	if c.PoolSizes == nil {
		c.PoolSizes = []int64{1 << 30} // not this machine's default, so that a replay is the same anywhere
	}
	if j.decisions != "" && len(c.PoolSizes) > 1 {
		return errors.New("--decisions takes only one pool size at a time")
	}
	if _, err := replay.PlotFormat(j.plot); c.Chart && err != nil {
		return err
	}
	if c.Chart && j.plot == j.decisions {
		return errors.New("--plot and --decisions name the same file")
	}
	return c.Check()
}

// replay tells a trace from a player log by its header.
func (j *replayJob) replay(ctx context.Context, in *traceInput, picture io.Writer) (report func(io.Writer) error, err error) {
	defer in.status.Clear()
	rows, err := table.Open(in, trace.Columns, replay.PlayerColumns)
	if err != nil {
		return nil, err
	}
	if rows.Layout == 0 {
		results, err := replay.Run(ctx, trace.NewReader(rows), j.config)
		if err == nil {
			err = j.draw(picture, results)
		}
		return func(out io.Writer) error { return j.report(out, results) }, err
	}
	if picture != nil {
		return nil, errors.New("--plot draws traces of reads, and this is a player log")
	}
	result, err := replay.RunPlayers(ctx, rows, j.config.Decisions)
	return func(out io.Writer) error { return j.reportPlayers(out, result) }, err
}

func (j *replayJob) draw(picture io.Writer, results []replay.Result) error {
	if picture == nil {
		return nil
	}
	format, err := replay.PlotFormat(j.plot)
	if err != nil {
		return err
	}
	return replay.Plot(picture, format, results, func(r *replay.Result) string {
		return fmt.Sprintf("Pool of %s: %.1f%% of reads wait, at %.2f× the traffic", units.Bytes(r.PoolBytes), 100*r.Waits(), r.Traffic())
	})
}
