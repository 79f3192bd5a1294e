// Prefetchfs mounts a slow directory and makes it feel local, by fetching
// blocks before programs ask for them.
package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"strings"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/prefetchfs/prefetchfs/cmd/prefetchfs/internal/logging"
	"github.com/prefetchfs/prefetchfs/cmd/prefetchfs/internal/text"
	"github.com/prefetchfs/prefetchfs/integration/slowstore"
)

func main() {
	slowstore.ServeIfChild() // for the demo
	if err := run(os.Args); err != nil {
		if !errors.Is(err, errReported) {
			fmt.Fprintln(os.Stderr, "prefetchfs:", text.Printable(logging.Redact(err.Error())))
		}
		os.Exit(1)
	}
}

func run(argv []string) error {
	root := rootCommand()
	args, err := helperArguments(root, argv)
	if err != nil {
		return err
	}
	root.SetArgs(args)
	return root.Execute()
}

func rootCommand() *cobra.Command {
	cobra.EnableCommandSorting = false
	root := &cobra.Command{
		Use:   "prefetchfs",
		Short: "Make slow storage feel local by fetching blocks before programs ask",
		Example: `  prefetchfs demo
  prefetchfs mount /mnt/nas /mnt/fast`,
		Version:       version(),
		Args:          noUnknownCommand,
		RunE:          func(cmd *cobra.Command, _ []string) error { return cmd.Help() },
		SilenceErrors: true,
		SilenceUsage:  true,

		SuggestionsMinimumDistance: 2,
	}
	root.SetVersionTemplate("prefetchfs {{.Version}}\n")
	root.AddCommand(
		mountCommand(),
		unmountCommand(),
		demoCommand(),
		statsCommand(),
		topCommand(),
		warmCommand(),
		setCommand(),
		replayCommand(),
		versionCommand(),
		manualCommand(),
	)
	return root
}

func noUnknownCommand(cmd *cobra.Command, args []string) error {
	if len(args) == 0 {
		return nil
	}
	if similar := cmd.SuggestionsFor(args[0]); len(similar) > 0 {
		return fmt.Errorf("unknown command %q; did you mean %s?", args[0], strings.Join(similar, " or "))
	}
	return fmt.Errorf("unknown command %q; see prefetchfs --help", args[0])
}

// arguments accepts from least to most arguments, and otherwise shows the usage.
func arguments(least, most int) cobra.PositionalArgs {
	return func(cmd *cobra.Command, args []string) error {
		switch {
		case len(args) < least:
			return errors.New("missing argument; usage: " + cmd.UseLine())
		case len(args) > most:
			return fmt.Errorf("unexpected argument %q; usage: %s", args[most], cmd.UseLine())
		}
		return nil
	}
}

// untilInterrupted returns a context that ends when the process is told to stop.
func untilInterrupted(parent context.Context) (context.Context, context.CancelFunc) {
	signals := []os.Signal{syscall.SIGINT, syscall.SIGTERM}
	if !signal.Ignored(syscall.SIGHUP) { // as it is under nohup
		signals = append(signals, syscall.SIGHUP)
	}
	// A reader of our output that goes away must not leave a dead mount behind.
	signal.Notify(make(chan os.Signal, 1), syscall.SIGPIPE)
	return signal.NotifyContext(parent, signals...)
}
