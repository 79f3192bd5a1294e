package main

import (
	"os"

	"github.com/spf13/cobra"

	"github.com/prefetchfs/prefetchfs/cmd/prefetchfs/internal/demo"
)

func demoCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "demo",
		Short: "Time a few workloads on a built-in slow store, with and without prefetchfs",
		Long: `Build a slow store in a temporary folder, run a few workloads on it directly and
through a real mount, and print the times side by side. It takes about half a
minute, needs only FUSE, and leaves nothing behind.`,
		Args: arguments(0, 0),
		RunE: func(cmd *cobra.Command, _ []string) error {
			ctx, stop := untilInterrupted(cmd.Context())
			defer stop()
			return demo.Run(ctx, os.Stdout)
		},
	}
}
