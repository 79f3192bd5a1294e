package main

import (
	"context"
	"errors"
	"runtime"
	"time"

	"github.com/spf13/cobra"
)

// stopTimeout is how long after a signal the process ends, whatever hangs.
const stopTimeout = 11 * time.Second

// The kernel hands a signal to the main thread, and if that is waiting for a hung
// store, no other thread hears of it. So only the main goroutine may run there.
func init() { runtime.LockOSThread() }

func mountCommand() *cobra.Command {
	s := defaultSettings()
	flags := s.flags()
	var options []string
	cmd := &cobra.Command{
		Use:   "mount [flags] BACKING [MOUNTPOINT]",
		Short: "Serve a slow directory at a mountpoint",
		Long: `Serve the directory BACKING at MOUNTPOINT, or over BACKING itself if there is
no MOUNTPOINT, until SIGINT, SIGTERM or an unmount. Writes go straight through.

Each flag is also a mount option and a variable: --pool-size 2G can be given as
-o pool-size=2G or PREFETCHFS_POOL_SIZE=2G. A flag beats an option, and an
option beats a variable.`,
		Example: `  prefetchfs mount /mnt/nas /mnt/fast
  prefetchfs mount --daemon --allow-other /mnt/nas`,
		Args: arguments(1, 2),
		RunE: func(cmd *cobra.Command, args []string) error {
			if err := s.complete(flags, options, args[0], args[len(args)-1]); err != nil {
				return err
			}
			ctx, stop := untilInterrupted(cmd.Context())
			defer stop()
			if s.background && !inBackground() {
				return startInBackground(ctx)
			}
			return serveUntilStopped(ctx, s)
		},
	}
	cmd.Flags().SortFlags = false
	cmd.Flags().AddFlagSet(flags)
	cmd.Flags().StringArrayVarP(&options, "options", "o", nil, "comma-separated mount `OPTIONS`, as in fstab")
	return cmd
}

func serveUntilStopped(ctx context.Context, s *settings) error {
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	done := make(chan error, 1)
	go func() { done <- newDaemon(s, stop).serve(ctx) }()
	select {
	case err := <-done:
		return err
	case <-ctx.Done():
	}
	select {
	case err := <-done:
		return err
	case <-time.After(stopTimeout):
		return errors.New("gave up waiting for the backing directory")
	}
}
