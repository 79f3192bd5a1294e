// Package fs serves a backing directory through FUSE. Writes go through to the
// store; reads go through the prefetch engine.
package fs

import (
	"fmt"
	"log/slog"
	"sync"
	"time"

	"github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"

	"github.com/prefetchfs/prefetchfs/fs/internal/backing"
	"github.com/prefetchfs/prefetchfs/fs/internal/mountpoint"
	"github.com/prefetchfs/prefetchfs/fs/internal/tree"
	"github.com/prefetchfs/prefetchfs/prefetch"
)

const (
	fsName = "prefetchfs"
	// How long each step of an unmount may take before the next, harder one.
	cleanPatience = 2 * time.Second
	syncPatience  = 3 * time.Second
	exitPatience  = time.Second
)

// Config describes a mount.
type Config struct {
	Backing        string
	Mountpoint     string // "" mounts over Backing in place
	MinTTL, MaxTTL time.Duration
	AllowOther     bool
	ReadOnly       bool
	LocalLocks     bool     // locks hold on this host only
	Options        []string // generic mount options: suid, dev, noexec and so on
	ControlFiles   []ControlFile
	Log            *slog.Logger
}

// Server is a live mount.
type Server struct {
	path   string
	device string
	done   chan struct{}
	finish func()
}

// Mount returns once the mount serves. It first clears a dead mount of ours at the mountpoint.
func Mount(c Config, engine *prefetch.Engine) (*Server, error) {
	if c.Log == nil {
		c.Log = slog.New(slog.DiscardHandler)
	}
	paths, err := mountpoint.Prepare(c.Backing, c.Mountpoint, "fuse."+fsName)
	if err != nil {
		return nil, err
	}
	options, err := mountOptions(c, paths.Backing)
	if err != nil {
		return nil, err
	}
	files, err := openFileSystem(c, paths, engine)
	if err != nil {
		return nil, fmt.Errorf("backing directory %q: %w", c.Backing, err)
	}
	engine.Start(tree.Guesses{Tree: files.tree})
	return serve(files, newControlFS(files, c.ControlFiles), paths.Mountpoint, options)
}

func openFileSystem(c Config, paths mountpoint.Paths, engine *prefetch.Engine) (*fileSystem, error) {
	store, err := backing.OpenRoot(paths.Backing, paths.Hidden())
	if err != nil {
		return nil, err
	}
	f := &fileSystem{RawFileSystem: fuse.NewDefaultRawFileSystem(), engine: engine, log: c.Log, localLocks: c.LocalLocks}
	f.tree, err = tree.New(tree.Config{Store: store, Engine: engine, Kernel: &f.kernel, MinTTL: c.MinTTL, MaxTTL: c.MaxTTL})
	if err != nil {
		store.Close()
	}
	return f, err
}

func serve(files *fileSystem, handler fuse.RawFileSystem, path string, options *fuse.MountOptions) (*Server, error) {
	server, err := fuse.NewServer(handler, path, options)
	if err != nil {
		files.tree.Close()
		return nil, mountError(path, err)
	}
	s := &Server{path: path, device: mountpoint.Device(path), done: make(chan struct{})}
	abort := mountpoint.Aborter(s.device)
	s.finish = sync.OnceFunc(func() {
		abort()
		close(s.done)
	})
	go func() {
		server.Serve()
		finishes(func() { files.engine.Drain(); files.tree.Close() }, exitPatience)
		s.finish()
	}()
	// This opens a file in the root, which the mount's owner may have no right to.
	if err := server.WaitMount(); err != nil && err != unix.EACCES {
		_ = s.Unmount() // the first error says more
		return nil, mountError(path, err)
	}
	return s, nil
}

// Done is closed when the mount has ended, whoever ended it.
func (s *Server) Done() <-chan struct{} { return s.done }

// Unmount removes the mount: cleanly if it can, and otherwise by force within
// seconds, which fails the requests of programs that still use it.
func (s *Server) Unmount() error {
	select {
	case <-s.done:
		return nil
	default:
	}
	defer s.finish()
	var err error
	if !finishes(s.unmountWhenFree, cleanPatience+exitPatience) || s.isMounted() {
		finishes(s.writeBack, syncPatience)
		err = s.detach()
	}
	closes(s.done, exitPatience)
	return err
}

// isMounted is false once the path shows another mount, which is not ours to remove.
func (s *Server) isMounted() bool { return mountpoint.Device(s.path) == s.device }

func (s *Server) unmountWhenFree() {
	deadline := time.Now().Add(cleanPatience)
	for s.isMounted() && mountpoint.Unmount(s.path) != nil && time.Now().Before(deadline) {
		time.Sleep(cleanPatience / 40)
	}
}

// writeBack saves the dirty pages of mappings, which a forced unmount would lose.
func (s *Server) writeBack() {
	if fd, err := unix.Open(s.path, unix.O_RDONLY|unix.O_DIRECTORY|unix.O_CLOEXEC, 0); err == nil {
		_ = unix.Syncfs(fd)
		_ = unix.Close(fd)
	}
}

func (s *Server) detach() error {
	if !s.isMounted() {
		return nil
	}
	if err := mountpoint.Detach(s.path); err != nil {
		return fmt.Errorf("cannot unmount %q: %w", s.path, err)
	}
	return nil
}

// finishes reports whether call returned in time. If not, it is left running.
func finishes(call func(), patience time.Duration) bool {
	done := make(chan struct{})
	go func() {
		defer close(done)
		call()
	}()
	return closes(done, patience)
}

func closes(done <-chan struct{}, patience time.Duration) bool {
	select {
	case <-done:
		return true
	case <-time.After(patience):
		return false
	}
}
