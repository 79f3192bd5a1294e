package backing

import (
	"time"

	"golang.org/x/sys/unix"
)

// ID tells one inode from another.
type ID struct {
	Inode  uint64
	Device uint32 // 0 for the root's own, whose number changes when it is mounted again
	Type   uint32 // the S_IFMT bits
}

// Number returns an inode number that is stable, and that inodes of different
// file systems beneath the root do not share.
func (id ID) Number() uint64 {
	const spread = 0x9e3779b97f4a7c15
	return id.Inode ^ (uint64(id.Device) * spread &^ (1<<32 - 1))
}

// Timestamp is a time as the store keeps it.
type Timestamp struct {
	Sec  int64
	Nsec uint32
}

// Time converts t.
func (t Timestamp) Time() time.Time { return time.Unix(t.Sec, int64(t.Nsec)) }

// Attr is what the store says of an inode.
type Attr struct {
	ID
	Size, Blocks        int64
	Atime, Mtime, Ctime Timestamp
	Mode, Links         uint32
	UID, GID            uint32
	Rdev, BlockSize     uint32
}

// Recency says how far a Stat may rely on the store's own cache of attributes.
type Recency int

// From the cheapest to the most certain.
const (
	Cached Recency = unix.AT_STATX_DONT_SYNC    // never waits for the network
	Usual  Recency = unix.AT_STATX_SYNC_AS_STAT // as stat(2)
	Latest Recency = unix.AT_STATX_FORCE_SYNC   // always asks the server
)

// Stat returns the attributes of f.
func (f *File) Stat(recency Recency) (Attr, error) { return f.StatAt("", recency) }

// StatAt returns the attributes of a name in the directory f.
func (f *File) StatAt(name string, recency Recency) (Attr, error) {
	var st unix.Statx_t
	if err := statx(f.fd, name, recency, &st); err != nil {
		return Attr{}, err
	}
	id := ID{Inode: st.Ino, Device: deviceOf(&st), Type: uint32(st.Mode) & unix.S_IFMT}
	if id.Device == f.home {
		id.Device = 0
	}
	return Attr{
		ID: id, Size: int64(st.Size), Blocks: int64(st.Blocks),
		Atime: timestamp(st.Atime), Mtime: timestamp(st.Mtime), Ctime: timestamp(st.Ctime),
		Mode: uint32(st.Mode), Links: st.Nlink, UID: st.Uid, GID: st.Gid,
		Rdev: uint32(unix.Mkdev(st.Rdev_major, st.Rdev_minor)), BlockSize: st.Blksize,
	}, nil
}

func statx(dir int, name string, recency Recency, st *unix.Statx_t) error {
	flags := unix.AT_EMPTY_PATH | unix.AT_SYMLINK_NOFOLLOW | int(recency)
	return retry(func() error { return unix.Statx(dir, name, flags, unix.STATX_BASIC_STATS, st) })
}

func deviceOf(st *unix.Statx_t) uint32 { return uint32(unix.Mkdev(st.Dev_major, st.Dev_minor)) }

func timestamp(t unix.StatxTimestamp) Timestamp { return Timestamp{t.Sec, t.Nsec} }

// Chmod sets the permission bits.
func (f *File) Chmod(mode uint32) error {
	return retry(func() error { return unix.Chmod(f.procPath(), mode) })
}

// Chown sets the owner and the group; -1 keeps one as it is.
func (f *File) Chown(uid, gid int) error {
	return retry(func() error { return unix.Fchownat(f.fd, "", uid, gid, unix.AT_EMPTY_PATH) })
}

// SetTimes is utimensat(2).
func (f *File) SetTimes(atime, mtime unix.Timespec) error {
	return retry(func() error { return unix.UtimesNanoAt(unix.AT_FDCWD, f.procPath(), []unix.Timespec{atime, mtime}, 0) })
}

// Truncate sets the size.
func (f *File) Truncate(size int64) error {
	if f.Writable() {
		return retry(func() error { return unix.Ftruncate(f.fd, size) })
	}
	return retry(func() error { return unix.Truncate(f.procPath(), size) })
}

// Readlink returns the target of the symbolic link f.
func (f *File) Readlink() ([]byte, error) {
	target := make([]byte, unix.PathMax)
	n, err := retryValue(func() (int, error) { return unix.Readlinkat(f.fd, "", target) })
	return target[:max(n, 0)], err
}

// GetXattr is getxattr(2).
func (f *File) GetXattr(name string, value []byte) (int, error) {
	return retryValue(func() (int, error) { return unix.Getxattr(f.procPath(), name, value) })
}

// ListXattr is listxattr(2).
func (f *File) ListXattr(names []byte) (int, error) {
	return retryValue(func() (int, error) { return unix.Listxattr(f.procPath(), names) })
}

// SetXattr is setxattr(2).
func (f *File) SetXattr(name string, value []byte, flags int) error {
	return retry(func() error { return unix.Setxattr(f.procPath(), name, value, flags) })
}

// RemoveXattr is removexattr(2).
func (f *File) RemoveXattr(name string) error {
	return retry(func() error { return unix.Removexattr(f.procPath(), name) })
}
