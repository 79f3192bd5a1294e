package backing

import (
	"io"
	"strconv"
	"sync/atomic"

	"golang.org/x/sys/unix"
)

// File is a counted reference to a descriptor on the store.
type File struct {
	fd    int
	flags int
	home  uint32 // the device of the root through which it was reached
	refs  atomic.Int32

	appending bool // O_APPEND is set at present; the caller serializes writes
}

func newFile(fd, flags int, home uint32) *File {
	f := &File{fd: fd, flags: flags, home: home, appending: flags&unix.O_APPEND != 0}
	f.refs.Store(1)
	if f.Readable() && flags&unix.O_DIRECTORY == 0 {
		f.disableReadahead()
	}
	return f
}

// Retain adds a reference.
func (f *File) Retain() *File {
	f.refs.Add(1)
	return f
}

// Release drops a reference, and closes the descriptor with the last. f may be nil.
func (f *File) Release() {
	if f != nil && f.refs.Add(-1) == 0 {
		closeQuietly(f.fd)
	}
}

// Readable reports whether f was opened for reading.
func (f *File) Readable() bool {
	return f.flags&unix.O_PATH == 0 && f.flags&unix.O_ACCMODE != unix.O_WRONLY
}

// Writable reports whether f was opened for writing.
func (f *File) Writable() bool { return f.flags&unix.O_ACCMODE != unix.O_RDONLY }

// SameMount reports whether the share was not mounted again between the opening of f and other.
func (f *File) SameMount(other *File) bool { return f.home == other.home }

// procPath names the very inode of f, even a symbolic link or an unlinked file.
func (f *File) procPath() string { return "/proc/self/fd/" + strconv.Itoa(f.fd) }

// Reopen opens the inode of f anew.
func (f *File) Reopen(flags int) (*File, error) {
	fd, err := openAt(unix.AT_FDCWD, f.procPath(), flags, 0)
	if err != nil {
		return nil, err
	}
	return newFile(fd, flags, f.home), nil
}

// WriteAt writes at offset. As write(2) does, it keeps an error for the next
// call if the store took some of the bytes.
func (f *File) WriteAt(data []byte, offset int64) (int, error) {
	if err := f.setAppending(false); err != nil {
		return 0, err
	}
	return retryValue(func() (int, error) { return unix.Pwrite(f.fd, data, offset) })
}

// Append writes at the store's own end of the file, and says where that was.
func (f *File) Append(data []byte) (n int, offset int64, err error) {
	if err := f.setAppending(true); err != nil {
		return 0, 0, err
	}
	if n, err = retryValue(func() (int, error) { return unix.Write(f.fd, data) }); err != nil {
		return 0, 0, err
	}
	end, err := f.SeekTo(0, io.SeekCurrent)
	return n, end - int64(n), err
}

// setAppending follows the caller, who can change O_APPEND at any time, and
// whose mapped pages are written in place regardless of it.
func (f *File) setAppending(on bool) error {
	if f.appending == on {
		return nil
	}
	flags := 0
	if on {
		flags = unix.O_APPEND
	}
	_, err := unix.FcntlInt(uintptr(f.fd), unix.F_SETFL, flags)
	if err == nil {
		f.appending = on
	}
	return err
}

// CopyFrom has the store copy bytes from source.
func (f *File) CopyFrom(source *File, from, to int64, length int) (int, error) {
	if err := f.setAppending(false); err != nil {
		return 0, err
	}
	return retryValue(func() (int, error) { return unix.CopyFileRange(source.fd, &from, f.fd, &to, length, 0) })
}

// Allocate is fallocate(2).
func (f *File) Allocate(mode uint32, offset, length int64) error {
	return retry(func() error { return unix.Fallocate(f.fd, mode, offset, length) })
}

// SeekTo is lseek(2).
func (f *File) SeekTo(offset int64, whence int) (int64, error) {
	return retryValue(func() (int64, error) { return unix.Seek(f.fd, offset, whence) })
}

// Sync makes the file durable, or only what is needed to read its data back.
func (f *File) Sync(dataOnly bool) error {
	if dataOnly {
		return retry(func() error { return unix.Fdatasync(f.fd) })
	}
	return retry(func() error { return unix.Fsync(f.fd) })
}

// Flush returns what close(2) would, and leaves f open.
func (f *File) Flush() error {
	fd, err := unix.FcntlInt(uintptr(f.fd), unix.F_DUPFD_CLOEXEC, 0)
	if err != nil {
		return f.Sync(true) // needs no spare descriptor, and finds the same errors
	}
	if err := unix.Close(fd); err != unix.EINTR {
		return err
	}
	return f.Sync(true)
}

// Statfs describes the file system that holds f.
func (f *File) Statfs() (usage unix.Statfs_t, err error) {
	err = retry(func() error { return unix.Fstatfs(f.fd, &usage) })
	return usage, err
}

// LockRange sets or clears a record lock that belongs to f, without waiting.
func (f *File) LockRange(lock unix.Flock_t) error {
	return retry(func() error { return unix.FcntlFlock(uintptr(f.fd), unix.F_OFD_SETLK, &lock) })
}

// Conflict returns a lock that stands in the way of f taking lock, or one of type F_UNLCK.
func (f *File) Conflict(lock unix.Flock_t) (unix.Flock_t, error) {
	err := retry(func() error { return unix.FcntlFlock(uintptr(f.fd), unix.F_OFD_GETLK, &lock) })
	return lock, err
}

// Flock is flock(2), without waiting.
func (f *File) Flock(how int) error {
	return retry(func() error { return unix.Flock(f.fd, how|unix.LOCK_NB) })
}

func openAt(dir int, path string, flags int, mode uint32) (int, error) {
	return retryValue(func() (int, error) { return unix.Openat(dir, path, flags|unix.O_CLOEXEC|unix.O_LARGEFILE, mode) })
}

// closeQuietly is for descriptors with nothing to report: Flush has asked already.
func closeQuietly(fd int) { _ = unix.Close(fd) }

// retry repeats a call that one of the Go runtime's own signals interrupted.
func retry(call func() error) error {
	for {
		if err := call(); err != unix.EINTR {
			return err
		}
	}
}

func retryValue[T any](call func() (T, error)) (T, error) {
	for {
		if value, err := call(); err != unix.EINTR {
			return value, err
		}
	}
}
