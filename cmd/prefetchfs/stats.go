package main

import (
	"errors"
	"os"
	"time"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/prefetchfs/prefetchfs/cmd/prefetchfs/internal/control"
	"github.com/prefetchfs/prefetchfs/cmd/prefetchfs/internal/mounts"
	"github.com/prefetchfs/prefetchfs/cmd/prefetchfs/internal/summary"
	"github.com/prefetchfs/prefetchfs/cmd/prefetchfs/internal/top"
	"github.com/prefetchfs/prefetchfs/cmd/prefetchfs/internal/units"
)

func statsCommand() *cobra.Command {
	var asJSON bool
	cmd := &cobra.Command{
		Use:   "stats [--json] MOUNTPOINT",
		Short: "Say how much a mount helps, and what holds it back",
		Args:  arguments(1, 1),
		RunE: func(cmd *cobra.Command, args []string) error {
			mount, err := mounts.Find(args[0])
			if err != nil {
				return err
			}
			if asJSON {
				content, err := mount.ControlFile("stats")
				if err == nil {
					_, err = cmd.OutOrStdout().Write(content)
				}
				return err
			}
			stats, err := mount.Stats()
			if err != nil {
				return err
			}
			return summary.Write(cmd.OutOrStdout(), mount.Path, stats)
		},
	}
	cmd.Flags().BoolVar(&asJSON, "json", false, "print the stats file as it is")
	return cmd
}

func topCommand() *cobra.Command {
	const shortest = 100 * time.Millisecond
	interval := time.Second
	cmd := &cobra.Command{
		Use:   "top [flags] MOUNTPOINT",
		Short: "Watch a mount's throughput, hits and busy files",
		Long: `Watch a mount's throughput and hits over time, and its busy files, each with its
pattern and a map of what is cached and on its way. Press q to quit. For the
mount's owner only.`,
		Args: arguments(1, 1),
		RunE: func(cmd *cobra.Command, args []string) error {
			mount, client, err := connect(args[0])
			switch {
			case err != nil:
				return err
			case interval < shortest:
				return errors.New("the interval must be at least " + shortest.String())
			case !term.IsTerminal(int(os.Stdout.Fd())):
				return errors.New("top needs a terminal; in a script, use `prefetchfs stats --json`")
			}
			return top.Run(cmd.Context(), mount, client, interval)
		},
	}
	cmd.Flags().Var((*units.Duration)(&interval), "interval", "time between updates")
	return cmd
}

// connect reaches the daemon of the mount that holds path.
func connect(path string) (mounts.Mount, *control.Client, error) {
	mount, err := mounts.Find(path)
	if err != nil {
		return mount, nil, err
	}
	client, err := control.Connect(mount)
	return mount, client, err
}
