package demo

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"time"

	"github.com/prefetchfs/prefetchfs/integration/slowstore"
)

const containerAdvice = "in a container, add --device /dev/fuse --cap-add SYS_ADMIN --security-opt apparmor=unconfined"

func checkFUSE() error {
	device, err := os.OpenFile("/dev/fuse", os.O_RDWR, 0)
	switch {
	case errors.Is(err, os.ErrNotExist):
		return errors.New("FUSE is unusable: there is no /dev/fuse; run `sudo modprobe fuse`, or " + containerAdvice)
	case err != nil:
		return fmt.Errorf("FUSE is unusable: %w; run `sudo chmod 666 /dev/fuse`, or %s", err, containerAdvice)
	}
	_ = device.Close()
	if _, err := exec.LookPath("fusermount3"); err != nil && os.Geteuid() != 0 {
		return errors.New("FUSE is unusable: fusermount3 is missing; install the fuse3 package, or run as root")
	}
	return nil
}

// rig is the temporary folder, with the store's files and the mountpoints.
type rig struct {
	dir   string
	store slowstore.Config
}

// A subject lends a workload the store's files, with every cache cold.
type subject func(ctx context.Context, use func(root string) error) error

func newRig() (*rig, error) {
	dir, err := os.MkdirTemp("", "prefetchfs-demo-")
	if err != nil {
		return nil, err
	}
	r := &rig{dir: dir, store: slowstore.NAS()}
	r.store.Data, r.store.Path = r.path("data"), r.path("store")
	for _, name := range []string{"data", "store", "mount"} {
		if err := os.Mkdir(r.path(name), 0o700); err != nil {
			return nil, errors.Join(err, r.remove())
		}
	}
	return r, nil
}

func (r *rig) path(name string) string { return filepath.Join(r.dir, name) }

func (r *rig) remove() error { return os.RemoveAll(r.dir) }

func (r *rig) direct(_ context.Context, use func(string) error) error {
	store, err := slowstore.Start(r.store)
	if err != nil {
		return fmt.Errorf("FUSE is unusable: %w; install the fuse3 package, or %s", err, containerAdvice)
	}
	return errors.Join(use(store.Path), store.Drop())
}

func (r *rig) mounted(ctx context.Context, use func(string) error) error {
	return r.direct(ctx, func(backing string) error {
		mountpoint := r.path("mount")
		var log bytes.Buffer
		daemon := exec.Command("/proc/self/exe", "mount", "--log-level=error", "--state-dir", r.path("state"), backing, mountpoint)
		daemon.Env = []string{"PATH=" + os.Getenv("PATH")} // none of the user's settings
		daemon.Stderr = &log
		daemon.SysProcAttr = &syscall.SysProcAttr{Setpgid: true, Pdeathsig: syscall.SIGTERM}
		if err := daemon.Start(); err != nil {
			return err
		}
		alive, exited := context.WithCancelCause(context.Background())
		go func() { exited(daemon.Wait()) }()
		var err error
		if awaitMount(alive, mountpoint) {
			err = use(mountpoint)
		}
		_ = daemon.Process.Signal(syscall.SIGTERM) // it may have ended already
		<-alive.Done()
		if !daemon.ProcessState.Success() {
			_ = slowstore.Detach(mountpoint) // if it got that far
			return fmt.Errorf("the mount failed (%w): %s", context.Cause(alive), strings.TrimSpace(log.String()))
		}
		return err
	})
}

// awaitMount reports whether the mount came up while its daemon was alive.
func awaitMount(alive context.Context, mountpoint string) bool {
	for ; alive.Err() == nil; time.Sleep(10 * time.Millisecond) {
		if _, err := os.ReadFile(filepath.Join(mountpoint, ".prefetchfs", "stats")); err == nil {
			return true
		}
	}
	return false
}
