// Package process finds out who is behind a request. It reads only
// /proc/PID/status: cmdline and exe can block on a process that waits for us.
package process

import (
	"os"
	"strconv"
	"strings"
	"sync/atomic"
	"time"

	"github.com/prefetchfs/prefetchfs/monitor"
)

// cacheLife bounds how long an exec or a reused id goes unnoticed.
const cacheLife = time.Second

// Clients remembers the programs behind recent threads. Its zero value is ready.
type Clients struct {
	slots [512]atomic.Pointer[sighting]
}

type sighting struct {
	thread  uint32
	pid     uint32
	program string
	at      time.Time
}

// Identify returns the client that a thread belongs to.
func (c *Clients) Identify(thread, uid uint32) monitor.Client {
	slot := c.slot(thread)
	seen := slot.Load()
	if seen == nil || seen.thread != thread || time.Since(seen.at) > cacheLife {
		seen = identify(thread)
		slot.Store(seen)
	}
	return monitor.Client{UID: uid, PID: seen.pid, Program: seen.program}
}

// Forget is for a thread that is about to become another program.
func (c *Clients) Forget(thread uint32) { c.slot(thread).Store(nil) }

func (c *Clients) slot(thread uint32) *atomic.Pointer[sighting] {
	return &c.slots[thread%uint32(len(c.slots))]
}

func identify(thread uint32) *sighting {
	seen := &sighting{thread: thread, pid: thread, at: time.Now()}
	status := statusOf(thread)
	if pid, err := strconv.ParseUint(field(status, "Tgid"), 10, 32); err == nil && uint32(pid) != thread {
		seen.pid = uint32(pid)
		status = statusOf(seen.pid) // threads have names of their own
	}
	seen.program = strings.Clone(field(status, "Name"))
	return seen
}

// Groups returns the supplementary groups of a thread, or none if it cannot be seen.
func Groups(thread uint32) []int {
	var groups []int
	for word := range strings.FieldsSeq(field(statusOf(thread), "Groups")) {
		if group, err := strconv.Atoi(word); err == nil {
			groups = append(groups, group)
		}
	}
	return groups
}

// Umask returns the umask of this process, without the race of setting it to find out.
func Umask() uint32 {
	status, _ := os.ReadFile("/proc/self/status")
	umask, _ := strconv.ParseUint(field(string(status), "Umask"), 8, 32)
	return uint32(umask)
}

// statusOf is empty for a thread that has ended or lives in another namespace.
func statusOf(thread uint32) string {
	status, _ := os.ReadFile("/proc/" + strconv.FormatUint(uint64(thread), 10) + "/status")
	return string(status)
}

func field(status, name string) string {
	for line := range strings.Lines(status) {
		if key, value, _ := strings.Cut(line, ":"); key == name {
			return strings.TrimSpace(value)
		}
	}
	return ""
}
