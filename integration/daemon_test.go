package integration

import (
	"encoding/json"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"
	"time"
)

// daemon is a `prefetchfs mount` that a test can stop and start again. The
// exported fields may be changed before each start.
type daemon struct {
	Backing    string
	Mountpoint string // the same as Backing for a mount in place
	StateDir   string
	Flags      []string
	Env        []string
	Wrapper    []string // goes before the command line: prlimit, setpriv

	t       testing.TB
	logPath string
	process *exec.Cmd
	exited  chan struct{}
}

// mount starts a daemon on a fresh mountpoint with a fresh state folder.
func mount(t testing.TB, backing string, flags ...string) *daemon {
	t.Helper()
	d := newDaemon(t, backing, flags...)
	d.start()
	return d
}

// newDaemon is mount without the start. When the test ends, the daemon must
// stop cleanly and have logged no data race or panic.
func newDaemon(t testing.TB, backing string, flags ...string) *daemon {
	t.Helper()
	requireFUSE(t)
	home := tempDir(t)
	d := &daemon{
		Backing: backing, Mountpoint: filepath.Join(home, "mnt"), StateDir: filepath.Join(home, "state"), Flags: flags,
		t: t, logPath: filepath.Join(home, "log"),
	}
	check(t, os.Mkdir(d.Mountpoint, 0o755))
	t.Cleanup(d.inspectLog)
	t.Cleanup(func() {
		healStore(d.Backing)
		d.stop()
	})
	return d
}

func (d *daemon) commandLine() []string {
	line := append([]string{}, d.Wrapper...)
	line = append(line, binary(d.t), "mount", "--state-dir", d.StateDir)
	line = append(append(line, d.Flags...), d.Backing)
	if d.Mountpoint != d.Backing {
		line = append(line, d.Mountpoint)
	}
	return line
}

// start returns once the mount serves.
func (d *daemon) start() {
	d.t.Helper()
	log, err := os.OpenFile(d.logPath, os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o644)
	check(d.t, err)
	defer log.Close()
	line := d.commandLine()
	process, exited := exec.Command(line[0], line[1:]...), make(chan struct{})
	process.Env, process.Stdout, process.Stderr = append(cleanEnv(), d.Env...), log, log
	process.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGTERM} // for a test binary that crashes
	check(d.t, process.Start())
	d.process, d.exited = process, exited
	go func() { _ = process.Wait(); close(exited) }()
	eventually(d.t, "the mount is ready", func() bool {
		if !d.running() {
			d.t.Fatalf("prefetchfs did not mount: %v", process.ProcessState)
		}
		return isMounted(d.Mountpoint) && d.answers()
	})
}

// answers tells a live mount from the dead one that a killed daemon leaves.
func (d *daemon) answers() bool {
	_, err := os.ReadFile(d.path(".prefetchfs/stats"))
	return err == nil || os.IsPermission(err) // another user's private mount
}

func (d *daemon) running() bool {
	select {
	case <-d.exited:
		return false
	default:
		return d.process != nil
	}
}

func (d *daemon) pid() int { return d.process.Process.Pid }

func (d *daemon) signal(signal syscall.Signal) { _ = d.process.Process.Signal(signal) }

// wait returns the daemon's exit status once it has ended.
func (d *daemon) wait() int {
	d.t.Helper()
	process := d.process
	d.process = nil
	select {
	case <-d.exited:
	case <-time.After(patience):
		_ = process.Process.Signal(syscall.SIGQUIT) // its stacks go to the log
		time.Sleep(time.Second)
		d.t.Fatal("prefetchfs did not exit")
	}
	return process.ProcessState.ExitCode()
}

// stop sends SIGTERM, and expects a clean exit that leaves nothing mounted.
func (d *daemon) stop() {
	d.t.Helper()
	if d.process == nil {
		return
	}
	d.signal(syscall.SIGTERM)
	if code := d.wait(); code != 0 || isMounted(d.Mountpoint) {
		d.t.Errorf("after SIGTERM: exit status %d, still mounted: %v", code, isMounted(d.Mountpoint))
	}
}

// kill sends SIGKILL, which leaves a dead mount.
func (d *daemon) kill() {
	d.t.Helper()
	d.signal(syscall.SIGKILL)
	d.wait()
}

// restart keeps the state folder and nothing else.
func (d *daemon) restart() {
	d.t.Helper()
	d.stop()
	d.start()
}

// path returns the place of a file in the mount.
func (d *daemon) path(name ...string) string {
	return filepath.Join(d.Mountpoint, filepath.Join(name...))
}

// log returns what the daemon has printed in all its runs.
func (d *daemon) log() string {
	log, _ := os.ReadFile(d.logPath)
	return string(log)
}

var crash = regexp.MustCompile(`DATA RACE|(?m)^(panic|fatal error): |goroutine \d+ \[running\]`)

func (d *daemon) inspectLog() {
	log := d.log()
	if crash.MatchString(log) {
		d.t.Error("prefetchfs raced or panicked")
	}
	if d.t.Failed() {
		d.t.Logf("log of prefetchfs:\n%s", log[:min(len(log), 64*KiB)])
	}
}

// snapshot is one reading of the stats file. Its methods take dotted names,
// such as "reads.hit_bytes", and fail the test if the field is missing.
type snapshot struct {
	t    testing.TB
	json []byte
}

func (d *daemon) stats() snapshot {
	d.t.Helper()
	return snapshot{d.t, readFile(d.t, d.path(".prefetchfs/stats"))}
}

func (s snapshot) decode(name string, into any) {
	s.t.Helper()
	value := json.RawMessage(s.json)
	for key := range strings.SplitSeq(name, ".") {
		var object map[string]json.RawMessage
		check(s.t, json.Unmarshal(value, &object))
		if value = object[key]; value == nil {
			s.t.Fatalf("the stats have no %s:\n%s", name, s)
		}
	}
	check(s.t, json.Unmarshal(value, into))
}

func (s snapshot) float(name string) (value float64) {
	s.t.Helper()
	s.decode(name, &value)
	return value
}

func (s snapshot) int(name string) int64 {
	s.t.Helper()
	return int64(s.float(name))
}

func (s snapshot) String() string { return string(s.json) }
