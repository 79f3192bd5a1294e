package mounts

import (
	"slices"

	"github.com/moby/sys/mountinfo"
)

// Types returns the types of the filesystem that holds dir and of those beneath
// it, leaving out our own. What cannot be told counts as plain "fuse".
func Types(dir string) []string {
	all, _ := mountinfo.GetMounts(nil)
	all = slices.DeleteFunc(all, func(m *mountinfo.Info) bool { return m.FSType == fsType })
	dir = Resolve(dir)
	top := holder(all, dir)
	if top == nil {
		return []string{"fuse"}
	}
	types := []string{top.FSType}
	for _, m := range all {
		if m.Mountpoint != dir && Within(m.Mountpoint, dir) {
			types = append(types, m.FSType)
		}
	}
	return types
}
