package mountpoint

import (
	"os"
	"slices"
	"strings"
)

// mount is a line of /proc/self/mountinfo.
type mount struct {
	device string // major:minor
	fsType string
}

var escapePath = strings.NewReplacer(" ", `\040`, "\t", `\011`, "\n", `\012`, `\`, `\134`)

// topMount returns the mount that shows at path. It never touches the mount itself.
func topMount(path string) (top mount, ok bool) {
	const deviceField, pathField = 2, 4
	table, _ := os.ReadFile("/proc/self/mountinfo")
	path = escapePath.Replace(path)
	for line := range strings.Lines(string(table)) {
		fields := strings.Split(line, " ")
		if dash := slices.Index(fields, "-"); dash > pathField && dash+1 < len(fields) && fields[pathField] == path {
			top, ok = mount{fields[deviceField], fields[dash+1]}, true
		}
	}
	return top, ok
}

// Device returns the device of the mount that shows at path, or "".
func Device(path string) string {
	top, _ := topMount(path)
	return top.device
}

// Aborter returns a function that fails every request to a FUSE device, which
// frees whoever waits on it. Unlike a forced unmount, it is open to the user who
// made the mount. It binds to the connection now: the number may be another's later.
func Aborter(device string) (abort func()) {
	_, minor, _ := strings.Cut(device, ":")
	control, err := os.OpenFile("/sys/fs/fuse/connections/"+minor+"/abort", os.O_WRONLY, 0)
	if err != nil {
		return func() {} // the daemon's exit does the same
	}
	return func() {
		_, _ = control.WriteString("1")
		_ = control.Close()
	}
}
