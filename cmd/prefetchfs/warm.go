package main

import (
	"errors"
	"math"
	"os"

	"github.com/spf13/cobra"

	"github.com/prefetchfs/prefetchfs/cmd/prefetchfs/internal/control"
	"github.com/prefetchfs/prefetchfs/cmd/prefetchfs/internal/warm"
)

func warmCommand() *cobra.Command {
	var pin, unpin bool
	cmd := &cobra.Command{
		Use:   "warm [--pin | --unpin] PATH...",
		Short: "Load files and folders into the cache ahead of time",
		Long: `Load files, and all the files in folders, into their mount's cache, at the store's
full speed. If they will not fit, nothing is loaded. Symlinks in folders are not
followed. For the mount's owner only.`,
		Example: "  prefetchfs warm --pin /mnt/fast/app.db",
		Args:    arguments(1, math.MaxInt),
		RunE: func(cmd *cobra.Command, paths []string) error {
			action := control.Fetch
			switch {
			case pin && unpin:
				return errors.New("--pin and --unpin exclude each other")
			case pin:
				action = control.Pin
			case unpin:
				action = control.Unpin
			}
			return warm.Run(cmd.Context(), action, paths, os.Stdout, os.Stderr)
		},
	}
	cmd.Flags().BoolVar(&pin, "pin", false, "keep them in the pool until they are unpinned or the mount ends")
	cmd.Flags().BoolVar(&unpin, "unpin", false, "let pinned files leave the pool again")
	return cmd
}
