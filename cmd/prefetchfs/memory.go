package main

import (
	"io/fs"
	"math"
	"os"
	"path"
	"runtime/debug"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"
)

func defaultPoolSize(memory int64) int64 {
	const mebibyte = 1 << 20
	return min(max(memory/10/mebibyte, 1), 1024) * mebibyte
}

// availableMemory returns the machine's memory, or our cgroup's limit if lower.
func availableMemory() int64 {
	limit := cgroupLimit(os.DirFS("/"))
	var info unix.Sysinfo_t
	if unix.Sysinfo(&info) != nil {
		return limit
	}
	return min(limit, int64(info.Totalram)*int64(info.Unit))
}

// cgroupLimit returns the lowest limit on this process's cgroup and those
// above it, in either version of the hierarchy.
func cgroupLimit(root fs.FS) int64 {
	limit := int64(math.MaxInt64)
	memberships, _ := fs.ReadFile(root, "proc/self/cgroup")
	for line := range strings.Lines(string(memberships)) {
		fields := strings.SplitN(strings.TrimSpace(line), ":", 3)
		switch {
		case len(fields) < 3:
		case fields[1] == "":
			limit = min(limit, lowestOnPath(root, "sys/fs/cgroup", fields[2], "memory.max"))
		case slices.Contains(strings.Split(fields[1], ","), "memory"):
			limit = min(limit, lowestOnPath(root, "sys/fs/cgroup/memory", fields[2], "memory.limit_in_bytes"))
		}
	}
	return limit
}

func lowestOnPath(root fs.FS, hierarchy, group, name string) int64 {
	content, _ := fs.ReadFile(root, path.Join(hierarchy, group, name))
	limit, err := strconv.ParseInt(strings.TrimSpace(string(content)), 10, 64)
	if err != nil {
		limit = math.MaxInt64 // "max", or a group that a container cannot see
	}
	if parent := path.Dir(group); parent != group {
		return min(limit, lowestOnPath(root, hierarchy, parent, name))
	}
	return limit
}

// ballast is never touched, so it counts towards the collector's goal without
// taking any memory.
var ballast []byte

// keepHeapSmall lets garbage grow to 19 MiB plus 15% of the live heap.
// Go's default doubles a large heap, and collects a small one all the time.
func keepHeapSmall() {
	if os.Getenv("GOGC") == "" && ballast == nil {
		ballast = make([]byte, 128<<20)
		debug.SetGCPercent(15)
	}
}
