package main

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/spf13/pflag"

	"github.com/prefetchfs/prefetchfs/cmd/prefetchfs/internal/units"
	"github.com/prefetchfs/prefetchfs/fs"
	"github.com/prefetchfs/prefetchfs/pool"
	"github.com/prefetchfs/prefetchfs/pool/disk"
	"github.com/prefetchfs/prefetchfs/predict/catalog"
	"github.com/prefetchfs/prefetchfs/prefetch"
)

// settings is everything that a user can tell a mount.
type settings struct {
	engine prefetch.Config
	fs     fs.Config

	logLevel    slog.Level
	metricsAddr string
	background  bool
}

func defaultSettings() *settings {
	return &settings{fs: fs.Config{MinTTL: time.Second, MaxTTL: 30 * time.Second}}
}

// flags binds the settings to their names. A line here makes a flag, a
// PREFETCHFS_ variable, a mount option and a row in the reference.
func (s *settings) flags() *pflag.FlagSet {
	f := pflag.NewFlagSet("mount", pflag.ContinueOnError)
	f.SortFlags = false
	f.Var((*units.Size)(&s.engine.PoolSize), "pool-size", "bound on cached bytes in memory (default a tenth of memory, at most 1 GiB)")
	f.Var((*units.Rate)(&s.engine.RateLimit), "rate-limit", "ceiling on prefetched bytes a second; reads that programs wait for are never limited")
	predictionFlags(f, &s.engine.MarkovOrder, &s.engine.Predictors)
	f.StringSliceVar(&s.engine.IgnoreProcesses, "ignore-process", nil, "`PROGRAMS` whose reads teach and trigger nothing; repeatable")
	f.StringVar(&s.engine.StateDir, "state-dir", "", "`DIR` for what outlives the mount (default one for each backing path, in the user's cache folder)")
	f.Var((*reserveFlag)(&s.engine.Reservations), "reserve", "pool space for matching files that others cannot take, such as '*.db=200M'; repeatable")
	f.Var((*units.Size)(&s.engine.Disk.Size), "disk-size", "bound on a cache in the state folder that outlives the mount; 0 keeps none")
	f.BoolVar(&s.engine.Disk.TrustModTime, "disk-trust-mtime", false, "on a store without change times (sshfs, rclone, SMB), let the disk tier and the shared tier take equal size and mtime for equal content")
	f.Var((*units.Duration)(&s.fs.MinTTL), "min-ttl", "least time for which a file is trusted unchecked")
	f.Var((*units.Duration)(&s.fs.MaxTTL), "max-ttl", "most time for which a file is trusted unchecked; 0 checks at every open")
	f.Var((*chanceFlag)(&s.engine.RefreshThreshold), "refresh-threshold", "how likely a visit must be for an entry to be checked ahead, on an idle link: above 0, up to 1 for never, or auto for 0.1")
	f.StringVar(&s.engine.Fleet.URL, "redis", "", "share blocks, changes and models with other hosts through the Redis or Valkey at `URL`")
	f.StringVar(&s.engine.Fleet.ShareName, "share-name", "", "this store's `NAME` among the hosts that use that Redis")
	f.Var((*units.Rate)(&s.engine.Fleet.RateLimit), "fleet-rate-limit", "ceiling on the bytes a second that all those hosts together prefetch from the store")
	f.Var(&s.engine.Objective, "objective", "what scarce space for guessed files is spent on: hits or bytes")
	f.BoolVar(&s.fs.AllowOther, "allow-other", false, "let other users in, with the backing directory's permissions")
	f.BoolVar(&s.fs.ReadOnly, "read-only", false, "refuse all changes")
	f.BoolVar(&s.fs.LocalLocks, "local-locks", false, "keep file locks on this host, and do not take them on the store")
	f.BoolVar(&s.background, "daemon", false, "return once the mount is ready, and log to the file \"log\" in the state folder")
	f.StringVar(&s.engine.TracePath, "trace", "", "record reads and writes in `FILE`, for replay")
	f.StringVar(&s.metricsAddr, "metrics-addr", "", "serve Prometheus metrics at `HOST:PORT`")
	f.Var((*levelFlag)(&s.logLevel), "log-level", "debug, info, warn or error")
	return f
}

// liveFlags are those that `set` can change.
var liveFlags = []string{"pool-size", "rate-limit", "predictors", "markov-order", "refresh-threshold", "log-level"}

func predictionFlags(f *pflag.FlagSet, markovOrder *int, predictors *[]string) {
	f.Var((*predictorsFlag)(predictors), "predictors", "all, none, or some of: "+strings.Join(catalog.Names(), ", "))
	f.Var((*orderFlag)(markovOrder), "markov-order", "how many past reads a learned sequence looks back on: 1 to 4, or auto")
}

// lookupFlag also takes underscores, as in FUSE's allow_other.
func lookupFlag(flags *pflag.FlagSet, name string) *pflag.Flag {
	return flags.Lookup(strings.ReplaceAll(strings.ToLower(name), "_", "-"))
}

func variableFor(flag string) string {
	return "PREFETCHFS_" + strings.ToUpper(strings.ReplaceAll(flag, "-", "_"))
}

// readEnvironment fills in the flags that have not been given.
func readEnvironment(flags *pflag.FlagSet) (err error) {
	flags.VisitAll(func(flag *pflag.Flag) {
		variable := variableFor(flag.Name)
		if value := os.Getenv(variable); value != "" && !flag.Changed && err == nil {
			err = setFlag(flag, variable, value)
		}
	})
	return err
}

// setFlag gives a flag a value that the user wrote under another name.
func setFlag(flag *pflag.Flag, writtenAs, value string) error {
	parsed := value
	if flag.Value.Type() == "bool" {
		var ok bool
		if parsed, ok = booleans[strings.ToLower(value)]; !ok {
			return fmt.Errorf("invalid value %q for %s: not true or false", value, writtenAs)
		}
	}
	if err := flag.Value.Set(parsed); err != nil {
		return fmt.Errorf("invalid value %q for %s: %w", value, writtenAs, err)
	}
	flag.Changed = true
	return nil
}

var booleans = map[string]string{
	"true": "true", "yes": "true", "on": "true", "1": "true",
	"false": "false", "no": "false", "off": "false", "0": "false",
}

// complete adds to the flags the paths, the mount options, the environment, and
// the defaults that depend on the machine or on other settings.
func (s *settings) complete(flags *pflag.FlagSet, options []string, backing, mountpoint string) (err error) {
	if backing == "" || mountpoint == "" {
		return errors.New("a path is empty")
	}
	if s.fs.Backing, err = filepath.Abs(backing); err != nil {
		return err
	}
	if s.fs.Mountpoint, err = filepath.Abs(mountpoint); err != nil {
		return err
	}
	if err := cmp.Or(s.readOptions(flags, options), readEnvironment(flags)); err != nil {
		return err
	}
	if !flags.Changed("pool-size") {
		s.engine.PoolSize = defaultPoolSize(availableMemory())
	}
	if !flags.Changed("min-ttl") {
		s.fs.MinTTL = min(s.fs.MinTTL, s.fs.MaxTTL)
	}
	return s.check()
}

// check finds what no single flag can.
func (s *settings) check() error {
	size, memory := s.engine.PoolSize, availableMemory()
	switch {
	case s.engine.Disk.Size != 0 && s.engine.Disk.Size < disk.MinCapacity:
		return fmt.Errorf("disk-size %s is below the least, %s", units.Bytes(s.engine.Disk.Size), units.Bytes(disk.MinCapacity))
	case s.fs.MinTTL > s.fs.MaxTTL:
		return fmt.Errorf("min-ttl %v is above max-ttl %v", s.fs.MinTTL, s.fs.MaxTTL)
	case size < pool.MinCapacity:
		return fmt.Errorf("pool-size %s is below the least, %s", units.Bytes(size), units.Bytes(pool.MinCapacity))
	case size > memory:
		return fmt.Errorf("pool-size %s is more than the %s of memory here", units.Bytes(size), units.Bytes(memory))
	}
	return cmp.Or(s.engine.Fleet.Check(), prefetch.CheckReservations(s.engine.Reservations, size))
}
