package tree

import (
	"slices"

	"golang.org/x/sys/unix"

	"github.com/prefetchfs/prefetchfs/fs/internal/backing"
)

// The kernel asks for these by itself, before writes and in checks of permission.
const (
	accessACL = iota
	defaultACL
	capability
)

var cachedXattrs = [...]string{
	accessACL: "system.posix_acl_access", defaultACL: "system.posix_acl_default", capability: "security.capability",
}

// xattrCache holds values for as long as the inode is unchanged. Empty means absent.
type xattrCache struct {
	values [len(cachedXattrs)]string
	known  [len(cachedXattrs)]bool
}

// GetXattr is getxattr(2), but gives the size along with ERANGE.
func (n *Node) GetXattr(name string, buffer []byte) (size int, err error) {
	which := slices.Index(cachedXattrs[:], name)
	if which < 0 {
		err = n.use(func(file *backing.File) error {
			size, err = file.GetXattr(name, buffer)
			return err
		})
		return size, err
	}
	value, err := n.kernelXattr(which)
	switch {
	case err != nil:
		return 0, err
	case len(value) == 0:
		return 0, unix.ENODATA
	case len(value) > len(buffer):
		return len(value), unix.ERANGE
	}
	return copy(buffer, value), nil
}

func (n *Node) kernelXattr(which int) ([]byte, error) {
	if which == accessACL && n.dir == nil {
		n.tree.aclsWanted.Store(true)
	}
	if n != n.tree.root || which != accessACL {
		return n.loadXattr(which)
	}
	if value, ok := n.cachedXattr(which); ok {
		return value, nil
	}
	n.tree.probe.await(n)
	return n.tree.probe.lastACL(), nil
}

func (n *Node) cachedXattr(which int) ([]byte, bool) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.xattrs == nil || !n.xattrs.known[which] {
		return nil, false
	}
	return []byte(n.xattrs.values[which]), true
}

func (n *Node) loadXattr(which int) (value []byte, err error) {
	if value, ok := n.cachedXattr(which); ok {
		return value, nil
	}
	n.io.Lock()
	defer n.io.Unlock()
	if value, ok := n.cachedXattr(which); ok {
		return value, nil
	}
	err = n.use(func(file *backing.File) error {
		value, err = readXattr(file, cachedXattrs[which])
		return err
	})
	if err == nil {
		n.cacheXattr(which, value)
	}
	return value, err
}

func (n *Node) cacheXattr(which int, value []byte) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.xattrs == nil {
		n.xattrs = &xattrCache{}
	}
	n.xattrs.values[which], n.xattrs.known[which] = string(value), true
}

// readXattr takes a store without such attributes for a file without them,
// since the kernel would fail its check of permission on any other answer.
func readXattr(file *backing.File, name string) ([]byte, error) {
	const usual, most = 256, 64 << 10
	value := make([]byte, usual)
	size, err := file.GetXattr(name, value)
	if err == unix.ERANGE {
		value = make([]byte, most)
		size, err = file.GetXattr(name, value)
	}
	if err == unix.ENODATA || err == unix.EOPNOTSUPP {
		return nil, nil
	}
	return value[:max(size, 0)], err
}

// ListXattr is listxattr(2).
func (n *Node) ListXattr(buffer []byte) (size int, err error) {
	err = n.use(func(file *backing.File) error {
		size, err = file.ListXattr(buffer)
		return err
	})
	return size, err
}

// SetXattr is setxattr(2). An ACL from outside the file's group clears its setgid bit.
func (n *Node) SetXattr(name string, value []byte, flags int, clearSetgid bool) error {
	return n.changeMetadata(func(file *backing.File) error {
		if err := file.SetXattr(name, value, flags); err != nil || !clearSetgid {
			return err
		}
		attr, err := file.Stat(backing.Usual)
		if err != nil || attr.Mode&unix.S_ISGID == 0 {
			return err
		}
		return file.Chmod(attr.Mode &^ (unix.S_IFMT | unix.S_ISGID))
	})
}

// RemoveXattr is removexattr(2).
func (n *Node) RemoveXattr(name string) error {
	return n.changeMetadata(func(file *backing.File) error { return file.RemoveXattr(name) })
}

func (n *Node) changeMetadata(change func(*backing.File) error) error {
	n.stopDeferring() // an ACL can take away our right to open the file
	n.io.Lock()
	defer n.io.Unlock()
	defer n.touchMetadata()
	return n.use(change)
}

func (n *Node) touchMetadata() {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.xattrs = nil
	n.touchLocked(ownMetadata)
}
