package fs

import (
	"errors"
	"fmt"
	"log/slog"
	"os"
	"slices"
	"strings"

	"github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"
)

const (
	maxRequest = 1 << 20
	// The kernel's readahead cannot be told from demand, so it is kept to what
	// makes small sequential reads cheap.
	maxReadahead  = 32 << 10
	maxBackground = 256 // also caps the buffered reads that programs wait for
)

// genericOption sets or clears a flag of mount(2).
type genericOption struct {
	flag  uintptr
	clear bool
}

var genericOptions = map[string]genericOption{
	"ro": {flag: unix.MS_RDONLY}, "rw": {unix.MS_RDONLY, true},
	"nosuid": {flag: unix.MS_NOSUID}, "suid": {unix.MS_NOSUID, true},
	"nodev": {flag: unix.MS_NODEV}, "dev": {unix.MS_NODEV, true},
	"noexec": {flag: unix.MS_NOEXEC}, "exec": {unix.MS_NOEXEC, true},
	"sync": {flag: unix.MS_SYNCHRONOUS}, "async": {unix.MS_SYNCHRONOUS, true},
	"noatime": {flag: unix.MS_NOATIME}, "atime": {unix.MS_NOATIME, true},
	"dirsync": {flag: unix.MS_DIRSYNC},
	// Access times are the store's business.
	"relatime": {}, "norelatime": {}, "strictatime": {}, "nostrictatime": {},
	"diratime": {}, "nodiratime": {}, "lazytime": {}, "nolazytime": {}, "defaults": {},
}

func mountOptions(c Config, source string) (*fuse.MountOptions, error) {
	names := c.Options
	if c.ReadOnly {
		names = append(slices.Clone(names), "ro")
	}
	flags, err := mountFlags(names)
	if err != nil {
		return nil, err
	}
	return &fuse.MountOptions{
		Name: fsName, FsName: source, AllowOther: c.AllowOther,
		Options:     append(flagOptions(flags), "default_permissions"),
		DirectMount: true, DirectMountFlags: flags,
		MaxWrite: maxRequest, MaxReadAhead: maxReadahead, MaxBackground: maxBackground,
		EnableLocks: !c.LocalLocks, EnableAcl: true, ExplicitDataCacheControl: true,
		// The kernel must drop its pages itself when told of a new size, or it would serve the zeros that pad the last.
		DisabledCapabilities: fuse.CAP_PASSTHROUGH | fuse.CAP_EXPLICIT_INVAL_DATA,
		// Clearing setuid ourselves saves the kernel a request before each write.
		ExtraCapabilities: fuse.CAP_DONT_MASK | fuse.CAP_SETXATTR_EXT | fuse.CAP_HANDLE_KILLPRIV_V2,
		Logger:            slog.NewLogLogger(c.Log.Handler(), slog.LevelDebug),
		PanicHandler:      panicHandler(c.Log),
	}, nil
}

func mountFlags(names []string) (uintptr, error) {
	flags := uintptr(unix.MS_NOSUID | unix.MS_NODEV)
	for _, name := range names {
		option, ok := genericOptions[name]
		if !ok {
			return 0, fmt.Errorf("unknown mount option %q", name)
		}
		if flags |= option.flag; option.clear {
			flags &^= option.flag
		}
	}
	return flags, nil
}

// flagOptions spells flags out for fusermount, whose default is nosuid and nodev.
// A direct mount hands the same words to the kernel, which does not know noatime.
func flagOptions(flags uintptr) (names []string) {
	const defaults = unix.MS_NOSUID | unix.MS_NODEV
	for name, option := range genericOptions {
		if option.flag&(flags^defaults)&^unix.MS_NOATIME != 0 && option.clear == (flags&option.flag == 0) {
			names = append(names, name)
		}
	}
	return names
}

// mountError names the usual causes, which the mount helper's exit status does not.
func mountError(path string, err error) error {
	cause := strings.TrimSpace(err.Error())
	if access := unix.Access("/dev/fuse", unix.R_OK|unix.W_OK); errors.Is(access, os.ErrNotExist) {
		cause = "/dev/fuse is missing: load the fuse module, or give the container --device /dev/fuse"
	} else if access != nil {
		cause = "/dev/fuse: " + access.Error()
	} else if errors.Is(err, os.ErrNotExist) {
		cause = "fusermount3 is missing: install the fuse3 package"
	}
	return fmt.Errorf("cannot mount %q: %s", path, cause)
}
