package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"syscall"

	"golang.org/x/sys/unix"

	"github.com/prefetchfs/prefetchfs/cmd/prefetchfs/internal/logging"
)

// backgroundMark in the environment tells the copy that --daemon starts from
// the process that started it.
const backgroundMark = "_PREFETCHFS_BACKGROUND"

// errReported ends the process with a failure that has been printed already.
var errReported = errors.New("reported")

func inBackground() bool { return os.Getenv(backgroundMark) != "" }

// startInBackground runs this command line again in a session of its own, and
// relays its complaints until it says on standard output that it is ready.
func startInBackground(ctx context.Context) error {
	self, err := os.Executable()
	if err != nil {
		return err
	}
	child := &exec.Cmd{Path: self, Args: os.Args, Env: append(os.Environ(), backgroundMark+"=1")}
	child.SysProcAttr = &syscall.SysProcAttr{Setsid: true}
	ready, outErr := child.StdoutPipe()
	complaints, errErr := child.StderrPipe()
	if err := errors.Join(outErr, errErr); err != nil {
		return err
	}
	if err := child.Start(); err != nil {
		return err
	}
	defer context.AfterFunc(ctx, func() { _ = child.Process.Signal(syscall.SIGTERM) })()
	_, _ = io.Copy(os.Stderr, complaints)
	if n, _ := ready.Read(make([]byte, 1)); n > 0 && ctx.Err() == nil {
		return nil
	}
	switch err := child.Wait(); {
	case ctx.Err() != nil:
		return errors.New("interrupted")
	case child.ProcessState.ExitCode() == 1:
		return errReported
	default:
		return fmt.Errorf("the daemon ended before the mount was ready: %w", err)
	}
}

// leaveForeground lets the waiting parent go, and lets go of its pipes and its
// directory. From here on the log is a file in the state folder.
func leaveForeground(log *logging.Stderr, stateDir string) error {
	null, err := os.OpenFile(os.DevNull, os.O_WRONLY, 0)
	if err != nil {
		return err
	}
	defer null.Close()
	fmt.Println("ready")
	if stateDir == "" || log.MoveTo(filepath.Join(stateDir, "log")) != nil {
		err = unix.Dup3(int(null.Fd()), unix.Stderr, 0)
	}
	return errors.Join(err, unix.Dup3(int(null.Fd()), unix.Stdout, 0), os.Chdir("/"))
}
