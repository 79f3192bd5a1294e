package main

import (
	"errors"
	"fmt"
	"io"
	"path/filepath"
	"slices"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/prefetchfs/prefetchfs/predict/catalog"
)

var (
	// kernelOptions are the generic options that the kernel enforces.
	kernelOptions = strings.Fields("suid nosuid dev nodev exec noexec atime noatime diratime nodiratime relatime strictatime sync async dirsync")
	// idleOptions are for mount(8) or systemd, or ask for what is so anyway.
	idleOptions = strings.Fields(`defaults auto noauto nofail _netdev user users nouser owner group comment
		default_permissions nonempty norelatime nostrictatime lazytime nolazytime iversion noiversion nomand silent loud`)
)

// helperArguments turns a call from mount(8), which is
// BACKING MOUNTPOINT [-nsv] [-o OPTIONS] [-t TYPE], into one of `mount`. Any
// other command line comes back as it is.
func helperArguments(root *cobra.Command, argv []string) ([]string, error) {
	args := argv[1:]
	if !strings.HasPrefix(filepath.Base(argv[0]), "mount.") {
		if found, _, _ := root.Find(args); found != root || !slices.Contains(args, "-o") || strings.HasPrefix(args[0], "__complete") {
			return args, nil
		}
	}
	f := pflag.NewFlagSet("helper", pflag.ContinueOnError)
	f.SetOutput(io.Discard)
	options := f.StringArrayP("options", "o", nil, "")
	f.StringP("types", "t", "", "")
	f.BoolP("no-mtab", "n", false, "")
	f.BoolP("sloppy", "s", false, "")
	f.BoolP("verbose", "v", false, "")
	if err := f.Parse(args); err != nil {
		return nil, err
	}
	return append([]string{"mount", "--daemon", "-o", strings.Join(*options, ","), "--"}, f.Args()...), nil
}

// readOptions applies lists of mount options. A flag that was given outright wins.
func (s *settings) readOptions(flags *pflag.FlagSet, lists []string) error {
	given := map[*pflag.Flag]bool{}
	flags.VisitAll(func(flag *pflag.Flag) { given[flag] = flag.Changed })
	options := splitOptions(strings.Join(lists, ","))
	for i, option := range options {
		name, value, hasValue := strings.Cut(option, "=")
		switch flag := lookupFlag(flags, name); {
		case slices.Contains(kernelOptions, option):
			s.fs.Options = append(s.fs.Options, option)
		case option == "rw", slices.Contains(idleOptions, name), strings.HasPrefix(strings.ToLower(name), "x-"):
			// mount(8) adds rw unasked, so it must not undo read-only.
		case option == "ro":
			s.fs.ReadOnly, flags.Lookup("read-only").Changed = true, true
		case option == "remount":
			return errors.New("a mount cannot be remounted; change it with `prefetchfs set`")
		case flag == nil && i > 0 && strings.Contains(options[i-1], "://") && strings.Contains(strings.Join(options[i:], ""), "@"):
			// Naming it could print part of a password.
			return errors.New("unknown mount option after a URL; write a comma in a URL as %2C")
		case flag == nil:
			return fmt.Errorf("unknown mount option %q", name)
		case !hasValue && flag.NoOptDefVal == "":
			return fmt.Errorf("mount option %s needs a value", name)
		case !given[flag]:
			if !hasValue {
				value = flag.NoOptDefVal
			}
			if err := setFlag(flag, name, value); err != nil {
				return err
			}
		}
	}
	return nil
}

// splitOptions splits at commas, except those between double quotes and those
// in a list of predictors.
func splitOptions(list string) (options []string) {
	quoted := false
	for piece := range strings.SplitSeq(list, ",") {
		last, text := len(options)-1, strings.ReplaceAll(piece, `"`, "")
		switch {
		case quoted, last >= 0 && strings.HasPrefix(options[last], "predictors=") && slices.Contains(catalog.Names(), text):
			options[last] += "," + text
		case piece != "":
			options = append(options, text)
		}
		quoted = quoted != (strings.Count(piece, `"`)%2 == 1)
	}
	return options
}
