package backing

import (
	"strings"
	"sync/atomic"

	"golang.org/x/sys/unix"
)

// lacksOpenat2 is set on kernels before 5.6, and under filters that refuse the call.
var lacksOpenat2 atomic.Bool

// Find returns a descriptor that names the inode id at path without opening
// it, which costs a network store nothing. It gives ESTALE if path has come to
// name anything else. The root, ".", is whichever directory is mounted there.
func (r *Root) Find(path string, id ID) (*File, error) {
	root, err := r.acquire()
	if err != nil || path == "." {
		return root, err
	}
	defer root.Release()
	fd, err := resolve(root.fd, path, id.Type == unix.S_IFDIR)
	if err == unix.ENOENT || err == unix.ENOTDIR || err == unix.ELOOP {
		return nil, unix.ESTALE
	} else if err != nil {
		return nil, err
	}
	file := newFile(fd, unix.O_PATH, root.home)
	if err := file.verify(id); err != nil {
		file.Release()
		return nil, err
	}
	return file, nil
}

func (f *File) verify(id ID) error {
	attr, err := f.Stat(Cached)
	if err == nil && attr.ID != id {
		return unix.ESTALE
	}
	return err
}

func resolve(root int, path string, isDir bool) (fd int, err error) {
	flags := unix.O_PATH | unix.O_NOFOLLOW | unix.O_CLOEXEC
	if isDir {
		flags |= unix.O_DIRECTORY // also crosses into an automounted directory
	}
	if len(path) >= unix.PathMax || lacksOpenat2.Load() {
		return walk(root, path, flags)
	}
	how := unix.OpenHow{Flags: uint64(flags), Resolve: unix.RESOLVE_BENEATH | unix.RESOLVE_NO_SYMLINKS}
	fd, err = retryValue(func() (int, error) { return unix.Openat2(root, path, &how) })
	if err == unix.ENOSYS {
		lacksOpenat2.Store(true)
	}
	if err == unix.ENOSYS || err == unix.EPERM || err == unix.EAGAIN {
		return walk(root, path, flags)
	}
	return fd, err
}

// walk resolves path one name at a time.
func walk(dir int, path string, flags int) (int, error) {
	name, rest, more := strings.Cut(path, "/")
	if name == ".." {
		return -1, unix.EXDEV
	}
	if !more {
		return openAt(dir, name, flags, 0)
	}
	next, err := openAt(dir, name, unix.O_PATH|unix.O_NOFOLLOW|unix.O_DIRECTORY, 0)
	if err != nil {
		return -1, err
	}
	defer closeQuietly(next)
	return walk(next, rest, flags)
}
