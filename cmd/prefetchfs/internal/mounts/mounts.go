// Package mounts finds running mounts from the outside, and ends them.
package mounts

import (
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"

	"github.com/moby/sys/mountinfo"

	"github.com/prefetchfs/prefetchfs/fs"
	"github.com/prefetchfs/prefetchfs/prefetch"
)

const fsType = "fuse.prefetchfs"

// Mount is a prefetchfs mount, or a bind mount of part of one.
type Mount struct {
	Path string

	info *mountinfo.Info
	root string // where the whole of it is mounted, if anywhere in sight
}

// Find returns the mount that holds path.
func Find(path string) (Mount, error) {
	all, err := mountinfo.GetMounts(nil)
	if err != nil {
		return Mount{}, err
	}
	top := holder(all, Resolve(path))
	if top == nil || top.FSType != fsType || path == "" {
		if _, err := os.Stat(path); errors.Is(err, os.ErrNotExist) {
			return Mount{}, fmt.Errorf("%q does not exist", path)
		}
		return Mount{}, fmt.Errorf("%q is not in a prefetchfs mount", path)
	}
	mount := Mount{Path: top.Mountpoint, info: top}
	for _, m := range all {
		if m.Major == top.Major && m.Minor == top.Minor && m.Root == "/" && (mount.root == "" || m == top) {
			mount.root = m.Mountpoint
		}
	}
	return mount, nil
}

// holder returns the deepest mount above path, and of those the latest.
func holder(all []*mountinfo.Info, path string) (top *mountinfo.Info) {
	for _, m := range all {
		if Within(path, m.Mountpoint) && (top == nil || len(m.Mountpoint) >= len(top.Mountpoint)) {
			top = m
		}
	}
	return top
}

// Name returns what the daemon calls a resolved path in the mount.
func (m Mount) Name(path string) string {
	return filepath.Join(".", m.info.Root, strings.TrimPrefix(path, m.Path))
}

// ControlFile reads a file of the control folder.
func (m Mount) ControlFile(name string) ([]byte, error) {
	if m.root == "" {
		return nil, fmt.Errorf("%q is only part of a mount; run this where its root is mounted", m.Path)
	}
	content, err := os.ReadFile(filepath.Join(m.root, fs.ControlDir, name))
	if errors.Is(err, syscall.ENOTCONN) {
		return nil, fmt.Errorf("the daemon of %q has died; mount it again, or unmount it", m.Path)
	}
	return content, err
}

// Stats reads the stats file.
func (m Mount) Stats() (stats prefetch.Stats, err error) {
	content, err := m.ControlFile("stats")
	if err == nil {
		err = json.Unmarshal(content, &stats)
	}
	return stats, err
}

// Unmount fails with syscall.EBUSY if the mount is in use, unless lazy.
func (m Mount) Unmount(lazy bool) error {
	flags, option := 0, "-u"
	if lazy {
		flags, option = syscall.MNT_DETACH, "-uz"
	}
	if err := syscall.Unmount(m.Path, flags); !errors.Is(err, syscall.EPERM) {
		return err
	}
	helper := exec.Command("fusermount3", option, "--", m.Path)
	helper.Env = []string{"LC_ALL=C"}
	output, err := helper.CombinedOutput()
	switch complaint := strings.TrimSpace(string(output)); {
	case err == nil || complaint == "":
		return err
	case strings.HasSuffix(complaint, "busy"):
		return syscall.EBUSY
	case strings.Contains(complaint, "not found in"):
		return errors.New("only its owner may")
	default:
		return errors.New(complaint)
	}
}

// Resolve makes a path absolute, and follows symlinks as far as it can be reached.
func Resolve(path string) string {
	if absolute, err := filepath.Abs(path); err == nil {
		path = absolute
	}
	if resolved, err := filepath.EvalSymlinks(path); err == nil {
		return resolved
	}
	if parent := filepath.Dir(path); parent != path {
		return filepath.Join(Resolve(parent), filepath.Base(path))
	}
	return path
}

// Within reports whether path is dir or lies below it.
func Within(path, dir string) bool {
	relative, err := filepath.Rel(dir, path)
	return err == nil && filepath.IsLocal(relative)
}
