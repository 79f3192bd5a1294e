package main

import (
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"testing/fstest"
	"time"

	"github.com/spf13/pflag"

	"github.com/prefetchfs/prefetchfs/cmd/prefetchfs/internal/control"
	"github.com/prefetchfs/prefetchfs/pool"
)

func parse(options string, args ...string) (*settings, error) {
	s := defaultSettings()
	flags := s.flags()
	if err := flags.Parse(args); err != nil {
		return nil, err
	}
	return s, s.complete(flags, []string{options}, "backing", "mountpoint")
}

func mustParse(t *testing.T, options string, args ...string) *settings {
	t.Helper()
	s, err := parse(options, args...)
	if err != nil {
		t.Fatal(err)
	}
	return s
}

func TestFlagBeatsOptionBeatsVariable(t *testing.T) {
	t.Setenv("PREFETCHFS_POOL_SIZE", "1M")
	t.Setenv("PREFETCHFS_RATE_LIMIT", "1M")
	t.Setenv("PREFETCHFS_MARKOV_ORDER", "1")
	t.Setenv("PREFETCHFS_ALLOW_OTHER", "yes")
	s := mustParse(t, "pool-size=2M,rate_limit=2M", "--pool-size=3M")
	if e := s.engine; e.PoolSize != 3<<20 || e.RateLimit != 2<<20 || e.MarkovOrder != 1 || !s.fs.AllowOther {
		t.Errorf("got %+v", s)
	}
}

func TestOptionsFromFstab(t *testing.T) {
	s := mustParse(t, `ro,rw,nofail,x-systemd.requires=a.mount,predictors=stride,markov,allow_other,state-dir="/a,b",max-ttl=0,dev,noexec`)
	if !s.fs.ReadOnly || !s.fs.AllowOther || s.engine.StateDir != "/a,b" || s.fs.MinTTL != 0 ||
		!slices.Equal(s.engine.Predictors, []string{"stride", "markov"}) || !slices.Equal(s.fs.Options, []string{"dev", "noexec"}) {
		t.Errorf("got %+v", s)
	}
}

func TestNoFlagIsShadowedByAGenericOption(t *testing.T) {
	defaultSettings().flags().VisitAll(func(flag *pflag.Flag) {
		s := defaultSettings()
		flags := s.flags()
		err := s.readOptions(flags, []string{flag.Name + "=1"})
		if !flags.Changed(flag.Name) && (err == nil || !strings.Contains(err.Error(), "invalid value")) {
			t.Errorf("the option %s did not reach its flag: %v", flag.Name, err)
		}
	})
}

func FuzzOptions(f *testing.F) {
	f.Add(`rw,predictors=stride,markov,state-dir="/a,b",pool-size=32M`)
	f.Fuzz(func(t *testing.T, options string) {
		if s, err := parse(options); err == nil && (s.engine.PoolSize < pool.MinCapacity || s.fs.MinTTL > s.fs.MaxTTL) {
			t.Errorf("%q gave %+v", options, s)
		}
	})
}

func TestHelperArguments(t *testing.T) {
	for line, want := range map[string]string{
		"prefetchfs /a /b -o rw,dev":                       "mount --daemon -o rw,dev -- /a /b",
		"/sbin/mount.fuse.prefetchfs stats /b -n -o rw -v": "mount --daemon -o rw -- stats /b",
		"prefetchfs mount /a /b -o ro":                     "mount /a /b -o ro",
		"prefetchfs statz /a":                              "statz /a",
		"prefetchfs":                                       "",
	} {
		if got, err := helperArguments(rootCommand(), strings.Fields(line)); err != nil || strings.Join(got, " ") != want {
			t.Errorf("%s: got %q, %v", line, got, err)
		}
	}
}

func TestChangesKeepTheOtherSettings(t *testing.T) {
	s := mustParse(t, "pool-size=8M,max-ttl=5,state-dir=/state,read-only")
	next, _, err := s.changed([]control.Setting{{Name: "rate-limit", Value: "1M"}})
	if err != nil || next.engine.RateLimit != 1<<20 || s.engine.RateLimit != 0 {
		t.Fatalf("got %+v, %v", next, err)
	}
	if next.engine.PoolSize != 8<<20 || next.fs.MaxTTL != 5*time.Second || next.engine.StateDir != "/state" || !next.fs.ReadOnly {
		t.Errorf("got %+v", next)
	}
}

func TestDefaultPoolFollowsTheCgroup(t *testing.T) {
	file := func(content string) *fstest.MapFile { return &fstest.MapFile{Data: []byte(content)} }
	for want, root := range map[int64]fstest.MapFS{
		200 << 20: {
			"proc/self/cgroup":             file("0::/a/b\n"),
			"sys/fs/cgroup/a/b/memory.max": file("max\n"),
			"sys/fs/cgroup/a/memory.max":   file("2097152000\n"),
		},
		50 << 20: {
			"proc/self/cgroup":                           file("5:cpu:/\n4:memory:/docker/1\n0::/\n"),
			"sys/fs/cgroup/memory/memory.limit_in_bytes": file("524288000\n"),
		},
		1 << 30: {},
	} {
		if got := defaultPoolSize(cgroupLimit(root)); got != want {
			t.Errorf("got %d, want %d", got, want)
		}
	}
	if memory := availableMemory(); memory <= 0 || memory == math.MaxInt64 {
		t.Errorf("this machine has %d bytes", memory)
	}
}

func TestDefaultStateDirIsOneForEachDirectory(t *testing.T) {
	cache, backing := t.TempDir(), t.TempDir()
	t.Setenv("XDG_CACHE_HOME", cache)
	link := filepath.Join(t.TempDir(), "link")
	if err := os.Symlink(backing, link); err != nil {
		t.Fatal(err)
	}
	direct, _ := defaultStateDir(backing)
	linked, _ := defaultStateDir(link + "/")
	namesake, _ := defaultStateDir("/elsewhere/" + filepath.Base(backing))
	if direct != linked || direct == namesake || !strings.HasPrefix(direct, cache) {
		t.Errorf("got %s, %s and %s", direct, linked, namesake)
	}
}

func TestTheStateFolderNeverWritesIntoTheStore(t *testing.T) {
	for _, backing := range []string{"/srv", "/srv/state", "/srv/state/disk", "/srv/state/models/llama"} {
		if checkStateDir("/srv/state", backing, "/fast") == nil {
			t.Errorf("%s was accepted", backing)
		}
	}
	if err := checkStateDir("/srv", "/srv/films", "/fast"); err != nil {
		t.Error(err)
	}
}
