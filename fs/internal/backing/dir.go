package backing

import (
	"bytes"
	"encoding/binary"
	"sync"

	"golang.org/x/sys/unix"
)

// Entry is one name in a directory.
type Entry struct {
	Name string
	ID   // its Type is 0 if the store does not say
}

var direntBuffers = sync.Pool{New: func() any { return new([128 << 10]byte) }}

// List reads the whole directory f, "." and ".." included, in the store's order.
func (f *File) List(device uint32) ([]Entry, error) {
	dir, err := f.Reopen(unix.O_RDONLY | unix.O_DIRECTORY)
	if err != nil {
		return nil, err
	}
	defer dir.Release()
	buffer := direntBuffers.Get().(*[128 << 10]byte)
	defer direntBuffers.Put(buffer)
	var entries []Entry
	for {
		n, err := retryValue(func() (int, error) { return unix.Getdents(dir.fd, buffer[:]) })
		if err != nil || n == 0 {
			return entries, err
		}
		entries = appendEntries(entries, buffer[:n], device)
	}
}

// appendEntries decodes the kernel's struct linux_dirent64.
func appendEntries(entries []Entry, records []byte, device uint32) []Entry {
	const lengthAt, typeAt, nameAt = 16, 18, 19
	for len(records) > 0 {
		length := binary.NativeEndian.Uint16(records[lengthAt:])
		name, _, _ := bytes.Cut(records[nameAt:length], []byte{0})
		id := ID{Inode: binary.NativeEndian.Uint64(records), Device: device, Type: uint32(records[typeAt]) << 12}
		entries = append(entries, Entry{string(name), id})
		records = records[length:]
	}
	return entries
}

// Create makes and opens a file that does not exist yet in the directory f.
// With no name, the file has none until it is linked.
func (f *File) Create(by Creator, name string, flags int, mode uint32) (*File, error) {
	if name == "" {
		name, flags = ".", flags|unix.O_TMPFILE
	} else {
		flags |= unix.O_CREAT | unix.O_EXCL
	}
	var fd int
	err := by.run(mode, func() (err error) {
		fd, err = openAt(f.fd, name, flags, mode)
		return err
	})
	if err != nil {
		return nil, err
	}
	return newFile(fd, flags&unix.O_ACCMODE, f.home), nil
}

// Mkdir makes a directory in f.
func (f *File) Mkdir(by Creator, name string, mode uint32) error {
	return by.run(mode, func() error { return unix.Mkdirat(f.fd, name, mode) })
}

// Mknod makes a special file in f.
func (f *File) Mknod(by Creator, name string, mode, device uint32) error {
	return by.run(mode, func() error { return unix.Mknodat(f.fd, name, mode, int(device)) })
}

// Symlink makes a symbolic link in f.
func (f *File) Symlink(by Creator, name, target string) error {
	return by.run(0, func() error { return unix.Symlinkat(target, f.fd, name) })
}

// Link gives file a name in f.
func (f *File) Link(name string, file *File) error {
	return retry(func() error { return unix.Linkat(unix.AT_FDCWD, file.procPath(), f.fd, name, unix.AT_SYMLINK_FOLLOW) })
}

// Remove is unlinkat(2) in f.
func (f *File) Remove(name string, flags int) error {
	return retry(func() error { return unix.Unlinkat(f.fd, name, flags) })
}

// Rename is renameat2(2) from f.
func (f *File) Rename(name string, to *File, newName string, flags uint) error {
	return retry(func() error { return unix.Renameat2(f.fd, name, to.fd, newName, flags) })
}
