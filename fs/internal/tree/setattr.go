package tree

import (
	"golang.org/x/sys/unix"

	"github.com/prefetchfs/prefetchfs/fs/internal/backing"
)

// Keep leaves a number in Changes as it is.
const Keep = -1

// Changes is a request to set attributes.
type Changes struct {
	UID, GID, Mode int
	Size           int64
	Atime, Mtime   unix.Timespec // as for utimensat(2)
	ClearSetID     bool          // the caller may not keep setuid and setgid
	Through        *Handle       // or nil
}

func (c *Changes) setsTimes() bool {
	return c.Atime.Nsec != unix.UTIME_OMIT || c.Mtime.Nsec != unix.UTIME_OMIT
}

// isEmpty is true of chown(-1, -1), and of the kernel's notice that a setuid file is about to change.
func (c *Changes) isEmpty() bool {
	return c.UID == Keep && c.GID == Keep && c.Mode == Keep && c.Size == Keep && !c.setsTimes()
}

// SetAttr changes attributes on the store, and returns all of them.
func (n *Node) SetAttr(c Changes) (Status, error) {
	n.stopDeferring()
	n.io.Lock()
	defer n.io.Unlock()
	apply := func(file *backing.File) error {
		if err := n.apply(file, &c); err != nil {
			return err
		}
		return n.checkThrough(file)
	}
	var err error
	if c.Through != nil && c.Through.writer != nil {
		err = apply(c.Through.writer)
	} else {
		err = n.use(apply)
	}
	status, _ := n.cachedStatus()
	return status, err
}

// apply goes in an order in which no step undoes another.
func (n *Node) apply(file *backing.File, c *Changes) error {
	defer n.touchMetadata()
	if c.ClearSetID || c.isEmpty() {
		if err := n.clearSetID(file); err != nil {
			return err
		}
	}
	if c.UID != Keep || c.GID != Keep || c.isEmpty() {
		if err := file.Chown(c.UID, c.GID); err != nil {
			return err
		}
	}
	if c.Mode != Keep {
		if err := file.Chmod(uint32(c.Mode)); err != nil {
			return err
		}
	}
	if c.Size != Keep {
		if err := n.truncate(file, c.Size); err != nil {
			return err
		}
	}
	if !c.setsTimes() {
		return nil
	}
	defer n.touch(ownData)
	return file.SetTimes(c.Atime, c.Mtime)
}

// clearSetID does what the store would for the caller, but does not for root.
func (n *Node) clearSetID(file *backing.File) error {
	if status, _ := n.cachedStatus(); setIDBits(status.Mode) == 0 {
		return nil
	}
	attr, err := file.Stat(backing.Usual)
	if err != nil || setIDBits(attr.Mode) == 0 {
		return err
	}
	if err = file.Chmod(attr.Mode &^ (unix.S_IFMT | setIDBits(attr.Mode))); err == unix.EPERM {
		return nil // we are not root there, so the store will
	}
	return err
}

func setIDBits(mode uint32) uint32 {
	switch {
	case mode&unix.S_IFMT == unix.S_IFDIR:
		return 0
	case mode&unix.S_IXGRP == 0:
		return mode & unix.S_ISUID
	}
	return mode & (unix.S_ISUID | unix.S_ISGID)
}

// ClearSetID comes before a write by a caller who may not keep setuid and setgid.
func (h *Handle) ClearSetID() error {
	n := h.Node()
	if status, _ := n.cachedStatus(); setIDBits(status.Mode) == 0 {
		return nil
	}
	return n.changeMetadata(n.clearSetID)
}

func (n *Node) truncate(file *backing.File, size int64) error {
	if err := file.Truncate(size); err != nil {
		return err
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	n.resize(size)
	n.touchLocked(ownData)
	return nil
}

// resize needs n.mu.
func (n *Node) resize(size int64) {
	n.known.attr.Size = size
	if c := n.content.Load(); c != nil {
		c.file.Resize(size)
	}
}
