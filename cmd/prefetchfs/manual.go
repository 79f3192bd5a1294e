package main

import (
	"github.com/spf13/cobra"

	"github.com/prefetchfs/prefetchfs/cmd/prefetchfs/internal/manual"
)

// manualCommand serves `make docs` and the packages.
func manualCommand() *cobra.Command {
	return &cobra.Command{
		Use:    "manual reference|man",
		Short:  "Print the reference in Markdown, or the man page",
		Hidden: true,
		Args:   arguments(1, 1),
		RunE: func(cmd *cobra.Command, args []string) error {
			return manual.Write(cmd.OutOrStdout(), args[0], manual.Source{
				Root: cmd.Root(), KernelOptions: kernelOptions, IdleOptions: idleOptions,
			})
		},
	}
}
