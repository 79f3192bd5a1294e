// Package backing makes the system calls on the backing directory. Every call
// is relative to a descriptor and follows no symbolic link, so none can leave
// the tree, whatever is renamed or swapped behind the mount.
package backing

import (
	"errors"
	"fmt"
	"path/filepath"
	"sync"
	"time"

	"golang.org/x/sys/unix"
)

// rootLease is how long one descriptor of the root is used. Opening it anew
// notices a share that has gone or returned, and lets an idle one be unmounted.
const rootLease = 500 * time.Millisecond

const zfsMagic = 0x2fc12fc1

// ErrOffline means that the share which held the backing directory is gone.
var ErrOffline = errors.New("the backing directory is not mounted")

// Root is the backing directory.
type Root struct {
	path   string
	anchor string // the mount point of the file system that holds path
	fsType int64
	hidden bool // our own mount covers path, so it can never be opened again

	mu     sync.Mutex
	dir    *File
	device uint32 // of the last root that was accepted
}

// OpenRoot opens the directory at path, which is absolute and has no symbolic
// links. If hidden, the mount is about to cover it.
func OpenRoot(path string, hidden bool) (*Root, error) {
	dir, err := openDirectory(path)
	if err != nil {
		return nil, err
	}
	usage, err := dir.Statfs()
	if err == nil && unix.Access(dir.procPath(), unix.F_OK) == unix.ENOENT {
		err = errors.New("/proc is not mounted")
	}
	if err != nil {
		dir.Release()
		return nil, err
	}
	r := &Root{path: path, anchor: mountPointOf(path), fsType: int64(usage.Type), hidden: hidden} //nolint:unconvert // 32 bits on some systems
	r.lease(dir)
	return r, nil
}

// Close lets go of the directory.
func (r *Root) Close() {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.dir != nil {
		r.dir.Release()
		r.dir = nil
	}
}

// IsLocal reports whether the store is a file system of this host.
func (r *Root) IsLocal() bool {
	switch uint32(r.fsType) {
	case unix.EXT4_SUPER_MAGIC, unix.XFS_SUPER_MAGIC, unix.BTRFS_SUPER_MAGIC, unix.F2FS_SUPER_MAGIC,
		unix.BCACHEFS_SUPER_MAGIC, unix.TMPFS_MAGIC, unix.OVERLAYFS_SUPER_MAGIC, zfsMagic:
		return true
	}
	return false
}

func openDirectory(path string) (*File, error) {
	fd, err := openAt(unix.AT_FDCWD, path, unix.O_PATH|unix.O_DIRECTORY, 0)
	if err != nil {
		return nil, err
	}
	dir := newFile(fd, unix.O_PATH, 0)
	attr, err := dir.Stat(Cached)
	if err != nil {
		dir.Release()
		return nil, err
	}
	dir.home = attr.Device
	return dir, nil
}

func (r *Root) acquire() (*File, error) {
	r.mu.Lock()
	dir, device := r.dir, r.device
	if dir != nil {
		dir.Retain()
	}
	r.mu.Unlock()
	if dir != nil {
		return dir, nil
	}
	return r.reopen(device)
}

func (r *Root) reopen(lastDevice uint32) (*File, error) {
	if r.hidden {
		return nil, ErrOffline
	}
	dir, err := openDirectory(r.path)
	if err == unix.EMFILE {
		return nil, err
	} else if err != nil {
		return nil, fmt.Errorf("%w: %s", ErrOffline, err.Error()) // its ENOENT must not read as a deleted file
	}
	if dir.home != lastDevice && !r.isShare(dir) {
		dir.Release()
		return nil, ErrOffline
	}
	r.lease(dir.Retain())
	return dir, nil
}

// isShare tells the share, mounted again, from the directory that it covered.
func (r *Root) isShare(dir *File) bool {
	usage, err := dir.Statfs()
	return err == nil && int64(usage.Type) == r.fsType && len(mountPointOf(r.path)) >= len(r.anchor) //nolint:unconvert // as above
}

func (r *Root) lease(dir *File) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.dir != nil {
		dir.Release()
		return
	}
	r.dir, r.device = dir, dir.home
	if !r.hidden {
		time.AfterFunc(rootLease, r.Close)
	}
}

func mountPointOf(path string) string {
	for ; path != "/"; path = filepath.Dir(path) {
		var dir, parent unix.Statx_t
		if statx(unix.AT_FDCWD, path, Cached, &dir) != nil || statx(unix.AT_FDCWD, filepath.Dir(path), Cached, &parent) != nil {
			continue
		}
		if dir.Attributes&unix.STATX_ATTR_MOUNT_ROOT != 0 || deviceOf(&dir) != deviceOf(&parent) {
			break
		}
	}
	return path
}
