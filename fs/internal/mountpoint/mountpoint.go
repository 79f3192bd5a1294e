// Package mountpoint checks the two paths of a mount, and removes mounts.
package mountpoint

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"strings"

	"golang.org/x/sys/unix"
)

// Paths are absolute and free of symbolic links.
type Paths struct {
	Backing, Mountpoint string
}

// Hidden reports whether the mount covers the backing directory.
func (p Paths) Hidden() bool { return within(p.Backing, p.Mountpoint) }

// Prepare checks the paths, and clears what a killed daemon left at the
// mountpoint. With no mountpoint, the mount is in place.
func Prepare(backing, mountpoint, fsType string) (paths Paths, err error) {
	role := "mountpoint"
	if mountpoint == "" || mountpoint == backing {
		mountpoint, role = backing, "backing directory"
	}
	if err := clearDead(mountpoint, fsType); err != nil {
		return paths, err
	}
	if paths.Backing, err = directory("backing directory", backing); err != nil {
		return paths, err
	}
	if paths.Mountpoint, err = directory(role, mountpoint); err != nil {
		return paths, err
	}
	if paths.Mountpoint != paths.Backing && within(paths.Mountpoint, paths.Backing) {
		return paths, fmt.Errorf("mountpoint %q is inside the backing directory %q", mountpoint, backing)
	}
	if top, ok := topMount(paths.Mountpoint); ok && top.fsType == fsType {
		return paths, fmt.Errorf("%q is already mounted", mountpoint)
	}
	return paths, nil
}

func directory(role, path string) (string, error) {
	resolved, err := resolve(path)
	var info fs.FileInfo
	if err == nil {
		info, err = os.Stat(resolved)
	}
	if pathErr := (*fs.PathError)(nil); errors.As(err, &pathErr) {
		err = pathErr.Err
	} else if err == nil && !info.IsDir() {
		err = unix.ENOTDIR
	}
	if err != nil {
		return "", fmt.Errorf("%s %q: %w", role, path, err)
	}
	return resolved, nil
}

// resolve asks the kernel, which needs no answer from a dead mount to do so.
func resolve(path string) (string, error) {
	fd, err := unix.Open(path, unix.O_PATH|unix.O_CLOEXEC, 0)
	if err != nil {
		return "", err
	}
	defer unix.Close(fd)
	return os.Readlink(fmt.Sprintf("/proc/self/fd/%d", fd))
}

func within(path, dir string) bool {
	rel, err := filepath.Rel(dir, path)
	return err == nil && filepath.IsLocal(rel)
}

// clearDead removes mounts of our own type whose daemon has gone.
func clearDead(path, fsType string) error {
	path, err := resolve(filepath.Clean(path))
	for err == nil {
		if top, ok := topMount(path); !ok || top.fsType != fsType || !isDead(path) {
			break
		}
		if err := Detach(path); err != nil {
			return fmt.Errorf("cannot clear the dead mount at %q: %w", path, err)
		}
	}
	return nil
}

func isDead(path string) bool {
	var st unix.Statx_t
	err := unix.Statx(unix.AT_FDCWD, path, unix.AT_STATX_FORCE_SYNC, unix.STATX_BASIC_STATS, &st)
	return err == unix.ENOTCONN || err == unix.ECONNABORTED
}

// Unmount removes a mount that nothing is using.
func Unmount(path string) error { return unmount(path, 0, "-u") }

// Detach removes a mount whatever is using it.
func Detach(path string) error { return unmount(path, unix.MNT_FORCE|unix.MNT_DETACH, "-uz") }

func unmount(path string, flags int, helperFlags string) error {
	if err := unix.Unmount(path, flags|unix.UMOUNT_NOFOLLOW); err != unix.EPERM {
		return err
	}
	helper, err := exec.LookPath("fusermount3")
	if err != nil {
		helper = "fusermount"
	}
	output, err := exec.Command(helper, helperFlags, "--", path).CombinedOutput()
	if err != nil && len(output) > 0 {
		return errors.New(strings.TrimSpace(string(output)))
	}
	return err
}
