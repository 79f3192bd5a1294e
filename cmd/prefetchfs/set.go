package main

import (
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/prefetchfs/prefetchfs/cmd/prefetchfs/internal/control"
)

func setCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "set MOUNTPOINT [NAME=VALUE...]",
		Short: "Change a mount's tuning without a remount",
		Long: `Change a mount's tuning until it ends, and print the settings in force. Either all
of the changes are made or none. For the mount's owner only.

The names are those of mount's flags:
` + strings.Join(liveFlags, ", ") + ".",
		Example: "  prefetchfs set /mnt/fast pool-size=2G rate-limit=20MB/s",
		Args:    arguments(1, math.MaxInt),
		RunE: func(cmd *cobra.Command, args []string) error {
			changes, err := parseChanges(args[1:])
			if err != nil {
				return err
			}
			_, client, err := connect(args[0])
			if err != nil {
				return err
			}
			now, err := client.Set(cmd.Context(), changes)
			for _, setting := range now {
				fmt.Fprintf(cmd.OutOrStdout(), "%s=%s\n", setting.Name, setting.Value)
			}
			return err
		},
	}
}

func parseChanges(args []string) (changes []control.Setting, err error) {
	for _, arg := range args {
		name, value, ok := strings.Cut(arg, "=")
		if !ok {
			return nil, fmt.Errorf("%q is not NAME=VALUE", arg)
		}
		changes = append(changes, control.Setting{Name: name, Value: value})
	}
	return changes, nil
}

// changed returns a copy of s with the changes made, and its live settings.
func (s *settings) changed(changes []control.Setting) (*settings, []control.Setting, error) {
	next := new(settings)
	flags := next.flags()
	*next = *s // after the binding, which resets to the defaults
	for _, change := range changes {
		if err := setLive(flags, change); err != nil {
			return nil, nil, err
		}
	}
	var now []control.Setting
	for _, name := range liveFlags {
		now = append(now, control.Setting{Name: name, Value: flags.Lookup(name).Value.String()})
	}
	return next, now, next.check()
}

func setLive(flags *pflag.FlagSet, change control.Setting) error {
	switch flag := lookupFlag(flags, change.Name); {
	case flag == nil:
		return fmt.Errorf("unknown setting %q; there are %s", change.Name, strings.Join(liveFlags, ", "))
	case !slices.Contains(liveFlags, flag.Name):
		return fmt.Errorf("%s cannot change without a remount", flag.Name)
	default:
		return setFlag(flag, flag.Name, change.Value)
	}
}
