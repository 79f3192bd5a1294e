package backing

import (
	"os"
	"runtime"

	"golang.org/x/sys/unix"

	"github.com/prefetchfs/prefetchfs/fs/internal/process"
)

// Creator is the caller on whose behalf an inode is made. The call runs with
// the caller's ids and umask, so that the store itself applies its rules for
// owners, setgid directories and default ACLs, in one step that no crash can split.
type Creator struct {
	UID, GID, PID uint32
	Umask         uint32
}

var (
	ownUID, ownGID = os.Geteuid(), os.Getegid()
	ownUmask       = process.Umask()
)

func (c Creator) run(mode uint32, create func() error) error {
	if mode&c.Umask != mode&ownUmask {
		return onSpareThread(func() error { return c.withUmask(create) })
	}
	err := c.withIDs(create)
	if err == unix.EACCES && c.isOther() {
		// A server ignores our capabilities, and may want one of the caller's other groups.
		return onSpareThread(func() error { return c.withGroups(create) })
	}
	return err
}

func (c Creator) isOther() bool { return ownUID == 0 && (c.UID != 0 || int(c.GID) != ownGID) }

// onSpareThread runs call on a thread that ends with it, so it need restore nothing.
func onSpareThread(call func() error) error {
	result := make(chan error)
	go func() {
		runtime.LockOSThread()
		result <- call()
	}()
	return <-result
}

func (c Creator) withUmask(create func() error) error {
	if err := unix.Unshare(unix.CLONE_FS); err != nil { // or the umask would be every thread's
		return err
	}
	unix.Umask(int(c.Umask))
	return c.withGroups(create)
}

func (c Creator) withGroups(create func() error) error {
	if c.isOther() {
		_ = unix.Setgroups(process.Groups(c.PID)) // of this thread alone; without them the store decides
	}
	return c.withIDs(create)
}

// withIDs keeps our capabilities: the kernel has checked the caller's rights already.
func (c Creator) withIDs(create func() error) error {
	if !c.isOther() {
		return retry(create)
	}
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	header := unix.CapUserHeader{Version: unix.LINUX_CAPABILITY_VERSION_3}
	var capabilities [2]unix.CapUserData
	if err := unix.Capget(&header, &capabilities[0]); err != nil {
		return err
	}
	setFileIDs(int(c.UID), int(c.GID))
	defer setFileIDs(ownUID, ownGID)
	if err := unix.Capset(&header, &capabilities[0]); err != nil {
		return err
	}
	return retry(create)
}

// setFileIDs affects the calling thread alone. Neither call can report a failure.
func setFileIDs(uid, gid int) {
	_ = unix.Setfsgid(gid)
	_ = unix.Setfsuid(uid)
}
