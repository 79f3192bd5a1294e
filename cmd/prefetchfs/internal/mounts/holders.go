package mounts

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"github.com/moby/sys/mountinfo"
	"golang.org/x/sys/unix"
)

// Holders describes what keeps the mount busy, as far as this user may see. It
// asks nothing of the mount itself, whose store may be hung.
func (m Mount) Holders() (holders []string) {
	inner, _ := mountinfo.GetMounts(mountinfo.PrefixFilter(m.Path))
	for _, other := range inner {
		if other.Parent == m.info.ID {
			holders = append(holders, fmt.Sprintf("%q is mounted in it", other.Mountpoint))
		}
	}
	processes, _ := filepath.Glob("/proc/[0-9]*")
	for _, proc := range processes {
		if hold := m.holdOf(proc); hold != "" {
			name, _ := os.ReadFile(proc + "/comm")
			holders = append(holders, fmt.Sprintf("%s (pid %s) %s", strings.TrimSpace(string(name)), filepath.Base(proc), hold))
		}
	}
	return holders
}

func (m Mount) holdOf(proc string) string {
	descriptors, _ := filepath.Glob(proc + "/fd/*")
	for _, kind := range []struct {
		links  []string
		format string
	}{
		{descriptors, "has %q open"},
		{[]string{proc + "/cwd", proc + "/root"}, "works in %q"},
	} {
		for _, link := range kind.links {
			if target, err := os.Readlink(link); err == nil && Within(target, m.Path) && m.holds(link) {
				return fmt.Sprintf(kind.format, target)
			}
		}
	}
	if file := m.mappedBy(proc); file != "" {
		return fmt.Sprintf("has %q mapped", file)
	}
	return ""
}

// holds tells our files from those that a mount in place covers, which have the same paths.
func (m Mount) holds(link string) bool {
	fd, err := unix.Open(link, unix.O_PATH|unix.O_CLOEXEC, 0)
	if err != nil {
		return false
	}
	defer unix.Close(fd)
	info, _ := os.ReadFile(fmt.Sprint("/proc/self/fdinfo/", fd))
	return strings.Contains(string(info), fmt.Sprintf("mnt_id:\t%d\n", m.info.ID))
}

func (m Mount) mappedBy(proc string) string {
	maps, _ := os.ReadFile(proc + "/maps")
	device := fmt.Sprintf("%02x:%02x", m.info.Major, m.info.Minor)
	for line := range strings.Lines(string(maps)) {
		if fields := strings.SplitN(line, " ", 6); len(fields) == 6 && fields[3] == device {
			return strings.TrimSpace(fields[5])
		}
	}
	return ""
}
