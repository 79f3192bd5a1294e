package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"strings"
	"syscall"
	"time"

	"github.com/spf13/cobra"

	"github.com/prefetchfs/prefetchfs/cmd/prefetchfs/internal/control"
	"github.com/prefetchfs/prefetchfs/cmd/prefetchfs/internal/mounts"
)

func unmountCommand() *cobra.Command {
	var force bool
	cmd := &cobra.Command{
		Use:     "unmount [--force] MOUNTPOINT",
		Aliases: []string{"umount"},
		Short:   "End a mount, or name what keeps it busy",
		Args:    arguments(1, 1),
		RunE: func(cmd *cobra.Command, args []string) error {
			mount, err := mounts.Find(args[0])
			if err != nil {
				return err
			}
			if mount.Path != mounts.Resolve(args[0]) {
				return fmt.Errorf("%q is not a mountpoint; it is inside %q", args[0], mount.Path)
			}
			return unmount(cmd.Context(), mount, force)
		},
	}
	cmd.Flags().BoolVarP(&force, "force", "f", false, "end it even if it is busy; programs that use it get errors")
	return cmd
}

// unmount waits for the daemon too, so that a script can mount again at once.
func unmount(ctx context.Context, mount mounts.Mount, force bool) error {
	ctx, cancel := context.WithTimeout(ctx, stopTimeout+time.Second)
	defer cancel()
	var exited <-chan struct{}
	client, unreachable := control.Connect(mount)
	if unreachable == nil {
		exited, unreachable = client.Exited(ctx)
	}
	err := mount.Unmount(false)
	switch {
	case errors.Is(err, syscall.EBUSY) && !force:
		return busyError(mount)
	case errors.Is(err, syscall.EBUSY) && unreachable != nil:
		err = mount.Unmount(true)
	case errors.Is(err, syscall.EBUSY):
		_ = client.Stop(ctx) // it may exit before it can answer
		<-exited
		err = ctx.Err()
	case err == nil && unreachable == nil:
		awaitExit(ctx, client, exited)
	}
	if err != nil {
		return fmt.Errorf("cannot unmount %q: %w", mount.Path, err)
	}
	return nil
}

// awaitExit does not wait for a daemon that is still serving.
func awaitExit(ctx context.Context, client *control.Client, exited <-chan struct{}) {
	select {
	case <-exited:
		return
	case <-time.After(saveTimeout):
	}
	if _, err := client.Set(ctx, nil); err == nil {
		fmt.Fprintln(os.Stderr, "prefetchfs: unmounted here; the daemon goes on for a bind mount or a container that still has it")
		return
	}
	<-exited
}

func busyError(mount mounts.Mount) error {
	const shown = 5
	holders := mount.Holders()
	if len(holders) > shown {
		holders = append(holders[:shown], fmt.Sprintf("%d more", len(holders)-shown))
	}
	if len(holders) == 0 {
		holders = []string{"held by a process that this user cannot see"}
	}
	return fmt.Errorf("%q is busy: %s; --force ends it anyway", mount.Path, strings.Join(holders, ", "))
}
