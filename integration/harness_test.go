package integration

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"runtime/debug"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/moby/sys/mountinfo"
	"golang.org/x/sys/unix"

	"github.com/prefetchfs/prefetchfs/integration/slowstore"
)

const (
	KiB = 1 << 10
	MiB = 1 << 20
	GiB = 1 << 30

	// patience bounds each wait. It is long because it must hold on a loaded
	// machine under the race detector; no test passes by waiting it out.
	patience = 60 * time.Second
)

var binaryDir string

func TestMain(m *testing.M) {
	slowstore.ServeIfChild()
	serveBaselineIfChild()
	defer func() { _ = os.RemoveAll(binaryDir) }()
	m.Run()
}

var buildBinary = sync.OnceValues(func() (path string, err error) {
	if binaryDir, err = makeOpenDir(); err != nil {
		return "", err
	}
	path = filepath.Join(binaryDir, "prefetchfs")
	build := exec.Command("go", "build", fmt.Sprint("-race=", raceEnabled()), "-ldflags=-w", "-o", path, "../cmd/prefetchfs")
	if output, err := build.CombinedOutput(); err != nil {
		return "", fmt.Errorf("build prefetchfs: %w\n%s", err, output)
	}
	return path, nil
})

func raceEnabled() bool {
	info, _ := debug.ReadBuildInfo()
	return slices.Contains(info.Settings, debug.BuildSetting{Key: "-race", Value: "true"})
}

// binary returns the path of prefetchfs, built with -race if the test was.
func binary(t testing.TB) string {
	t.Helper()
	path, err := buildBinary()
	check(t, err)
	return path
}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// unavailable skips a test that this machine cannot run, but fails it in CI.
func unavailable(t testing.TB, reason string) {
	t.Helper()
	if os.Getenv("CI") == "true" {
		t.Fatal(reason)
	}
	t.Skip(reason)
}

// requireProgram returns the path of an outside program. It also looks where
// Debian keeps PostgreSQL's.
func requireProgram(t testing.TB, name string) string {
	t.Helper()
	if paths, _ := filepath.Glob("/usr/lib/postgresql/*/bin/" + name); len(paths) > 0 {
		return paths[len(paths)-1]
	}
	path, err := exec.LookPath(name)
	if err != nil {
		unavailable(t, name+" is not installed")
	}
	return path
}

func requireRoot(t testing.TB) {
	t.Helper()
	if os.Geteuid() != 0 {
		unavailable(t, "needs root")
	}
}

func requireFUSE(t testing.TB) {
	t.Helper()
	if err := unix.Access("/dev/fuse", unix.R_OK|unix.W_OK); err != nil {
		unavailable(t, "/dev/fuse: "+err.Error())
	}
}

func makeOpenDir() (string, error) {
	dir, err := os.MkdirTemp("", "prefetchfs-test-")
	if err != nil {
		return "", err
	}
	return dir, os.Chmod(dir, 0o755)
}

// tempDir returns a directory that other users can enter too. When the test
// ends, it is removed with whatever is still mounted in it.
func tempDir(t testing.TB) string {
	t.Helper()
	dir, err := makeOpenDir()
	check(t, err)
	t.Cleanup(func() {
		mounts, _ := mountinfo.GetMounts(mountinfo.PrefixFilter(dir))
		for _, mount := range slices.Backward(mounts) {
			check(t, slowstore.Detach(mount.Mountpoint))
		}
		check(t, os.RemoveAll(dir))
	})
	return dir
}

// topMount returns the uppermost mount at path, or nil, without touching it.
func topMount(path string) *mountinfo.Info {
	mounts, _ := mountinfo.GetMounts(func(m *mountinfo.Info) (skip, stop bool) { return m.Mountpoint != path, false })
	if len(mounts) == 0 {
		return nil
	}
	return mounts[len(mounts)-1]
}

// isMounted reports whether prefetchfs, alive or dead, is mounted at path.
func isMounted(path string) bool {
	mount := topMount(path)
	return mount != nil && mount.FSType == "fuse.prefetchfs"
}

// startStore mounts a slow store, in fresh directories unless config names them.
// Put files in its Data, and mount prefetchfs on its Path. Two stores on the
// same Data are two hosts' views of one share.
func startStore(t testing.TB, config slowstore.Config) *slowstore.Store {
	t.Helper()
	requireFUSE(t)
	if config.Data == "" {
		config.Data = tempDir(t)
	}
	if config.Path == "" {
		config.Path = tempDir(t)
	}
	store, err := slowstore.Start(config)
	check(t, err)
	stores.Store(config.Path, store)
	t.Cleanup(func() {
		stores.Delete(config.Path)
		check(t, store.Drop())
	})
	return store
}

// stores holds the running stores by Path, so that a test that ends with one
// hung does not leave its daemon hanging too.
var stores sync.Map

func healStore(path string) {
	value, _ := stores.Load(path)
	if store, ok := value.(*slowstore.Store); ok {
		store.Inject(slowstore.Healthy)
	}
}

// eventually polls until the condition holds.
func eventually(t testing.TB, what string, condition func() bool) {
	t.Helper()
	for deadline := time.Now().Add(patience); !condition(); time.Sleep(10 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("timed out waiting until %s", what)
		}
	}
}

// dropKernelCache sends the next reads of a file to its filesystem.
func dropKernelCache(t testing.TB, path string) {
	t.Helper()
	file, err := os.Open(path)
	check(t, err)
	defer file.Close()
	check(t, unix.Fadvise(int(file.Fd()), 0, 0, unix.FADV_DONTNEED))
}

// randomBytes returns the same bytes for the same seed.
func randomBytes(seed uint64, size int) []byte {
	var key [32]byte
	copy(key[:], fmt.Sprint(seed))
	data := make([]byte, size)
	_, _ = rand.NewChaCha8(key).Read(data)
	return data
}

// writeFile creates a file and its parents, and returns data.
func writeFile(t testing.TB, path string, data []byte) []byte {
	t.Helper()
	check(t, os.MkdirAll(filepath.Dir(path), 0o755))
	check(t, os.WriteFile(path, data, 0o644))
	return data
}

func readFile(t testing.TB, path string) []byte {
	t.Helper()
	data, err := os.ReadFile(path)
	check(t, err)
	return data
}

func expectContent(t testing.TB, path string, want []byte) {
	t.Helper()
	got := readFile(t, path)
	if bytes.Equal(got, want) {
		return
	}
	at := 0
	for at < min(len(got), len(want)) && got[at] == want[at] {
		at++
	}
	t.Fatalf("%q differs at byte %d; it has %d bytes and should have %d", path, at, len(got), len(want))
}

// command prepares a program that is killed if it outlasts the test or patience.
func command(t testing.TB, program string, args ...string) *exec.Cmd {
	t.Helper()
	ctx, cancel := context.WithTimeout(context.Background(), 2*patience)
	t.Cleanup(cancel)
	cmd := exec.CommandContext(ctx, requireProgram(t, program), args...)
	cmd.Env = cleanEnv()
	cmd.WaitDelay = time.Second
	return cmd
}

// cleanEnv keeps the user's own settings out of the tests.
func cleanEnv() []string {
	env := slices.DeleteFunc(os.Environ(), func(v string) bool {
		return strings.HasPrefix(v, "PREFETCHFS_") || strings.HasPrefix(v, "NOTIFY_SOCKET=")
	})
	return append(env, "GORACE=atexit_sleep_ms=0")
}

// outcome is how a program ended.
type outcome struct {
	stdout, stderr string
	code           int
}

// try runs a program that may fail.
func try(t testing.TB, cmd *exec.Cmd) outcome {
	t.Helper()
	var stdout, stderr strings.Builder
	cmd.Stdout, cmd.Stderr = &stdout, &stderr
	if err := cmd.Run(); err != nil && !errors.As(err, new(*exec.ExitError)) {
		t.Fatalf("%s: %v", cmd, err)
	}
	return outcome{stdout.String(), stderr.String(), cmd.ProcessState.ExitCode()}
}

// output runs a program that must succeed, and returns what it printed.
func output(t testing.TB, cmd *exec.Cmd) string {
	t.Helper()
	result := try(t, cmd)
	if result.code != 0 {
		t.Fatalf("%s: exit status %d\n%s%s", cmd, result.code, result.stdout, result.stderr)
	}
	return result.stdout
}

// run is output for a program that needs no preparing.
func run(t testing.TB, program string, args ...string) string {
	t.Helper()
	return output(t, command(t, program, args...))
}
