package main

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"os/user"
	"path/filepath"
	"strings"
	"syscall"

	"github.com/cespare/xxhash/v2"
	"golang.org/x/sys/unix"

	"github.com/prefetchfs/prefetchfs/cmd/prefetchfs/internal/mounts"
)

// chooseStateDir returns the state folder, or "" to keep nothing. A folder that
// the user named must work, but trouble with the default only costs the state.
func chooseStateDir(named, backing, mountpoint string, log *slog.Logger) (string, error) {
	if info, err := os.Stat(backing); !errors.Is(err, syscall.ENOTCONN) && (err != nil || !info.IsDir()) {
		return "", nil // the mount will fail and say why; leave no folder behind
	}
	if named != "" {
		return mounts.Resolve(named), checkStateDir(named, backing, mountpoint)
	}
	dir, err := defaultStateDir(backing)
	if err = cmp.Or(err, checkOutside("state folder", dir, backing, mountpoint)); err == nil {
		err = cmp.Or(os.MkdirAll(dir, 0o700), unix.Access(dir, unix.W_OK))
	}
	if err != nil {
		log.Warn("nothing will be kept for the next mount; choose a --state-dir", "cause", err)
		return "", nil
	}
	return dir, nil
}

func defaultStateDir(backing string) (string, error) {
	cache, err := os.UserCacheDir()
	if err != nil { // mount(8) gives its helpers no HOME
		me, err := user.Current()
		if err != nil {
			return "", err
		}
		cache = filepath.Join(me.HomeDir, ".cache")
	}
	backing = mounts.Resolve(backing)
	name := fmt.Sprintf("%.40s-%016x", strings.Trim(filepath.Base(backing), "./"), xxhash.Sum64String(backing))
	return filepath.Join(cache, "prefetchfs", name), nil
}

// checkStateDir also covers a backing directory or mountpoint where one of the state's own folders would be.
func checkStateDir(dir, backing, mountpoint string) error {
	for _, part := range []string{"models", "disk"} {
		own := mounts.Resolve(filepath.Join(dir, part))
		if mounts.Within(mounts.Resolve(backing), own) || mounts.Within(mounts.Resolve(mountpoint), own) {
			return fmt.Errorf("state folder %q needs %q for itself", dir, own)
		}
	}
	return checkOutside("state folder", dir, backing, mountpoint)
}

// checkOutside keeps our files off the store, and out of our own mount.
func checkOutside(what, path, backing, mountpoint string) error {
	switch dir := mounts.Resolve(path); {
	case mounts.Within(dir, mounts.Resolve(backing)):
		return fmt.Errorf("%s %q is inside the backing directory", what, path)
	case mounts.Within(dir, mounts.Resolve(mountpoint)):
		return fmt.Errorf("%s %q is inside the mountpoint", what, path)
	}
	return nil
}
