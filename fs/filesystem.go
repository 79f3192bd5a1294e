package fs

import (
	"errors"
	"log/slog"
	"runtime/debug"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"
	"golang.org/x/time/rate"

	"github.com/prefetchfs/prefetchfs/fs/internal/backing"
	"github.com/prefetchfs/prefetchfs/fs/internal/locks"
	"github.com/prefetchfs/prefetchfs/fs/internal/process"
	"github.com/prefetchfs/prefetchfs/fs/internal/tree"
	"github.com/prefetchfs/prefetchfs/monitor"
	"github.com/prefetchfs/prefetchfs/prefetch"
)

// fileSystem turns FUSE requests into calls on the tree. The kernel has checked
// permissions before any request arrives.
type fileSystem struct {
	fuse.RawFileSystem
	tree       *tree.Tree
	engine     *prefetch.Engine
	kernel     kernel
	log        *slog.Logger
	localLocks bool

	files       handleTable[tree.Handle]
	dirs        handleTable[openDir]
	locks       locks.Table
	clients     process.Clients
	lastOffline atomic.Int64 // when it was last logged, in seconds since 1970
}

func (f *fileSystem) String() string { return fsName }

func (f *fileSystem) Init(server *fuse.Server) { f.kernel.server.Store(server) }

// onNode runs a request on the node that it names.
func (f *fileSystem) onNode(id uint64, op func(*tree.Node) error) fuse.Status {
	if n := f.tree.Node(id); n != nil {
		return f.status(op(n))
	} else if isControl(id) {
		return fuse.EPERM
	}
	return fuse.Status(unix.ESTALE)
}

// status passes the store's errors on as they are, but for ENOSYS, after which
// the kernel would never send such a request again.
func (f *fileSystem) status(err error) fuse.Status {
	if err == nil {
		return fuse.OK
	}
	errno, ok := errors.AsType[syscall.Errno](err)
	switch {
	case errors.Is(err, backing.ErrOffline):
		f.logOffline(err)
		return fuse.EIO
	case !ok:
		return fuse.EIO
	case errno == unix.ENOSYS:
		return fuse.ENOTSUP
	}
	return fuse.Status(errno)
}

func (f *fileSystem) logOffline(err error) {
	const everySeconds = 60
	if last, now := f.lastOffline.Load(), time.Now().Unix(); now-last >= everySeconds && f.lastOffline.CompareAndSwap(last, now) {
		f.log.Warn("failing requests until the store returns", "cause", err)
	}
}

func (f *fileSystem) client(caller *fuse.Caller) monitor.Client {
	return f.clients.Identify(caller.Pid, caller.Uid)
}

func panicHandler(log *slog.Logger) func(any) fuse.Status {
	sometimes := &rate.Sometimes{Interval: time.Minute}
	return func(cause any) fuse.Status {
		sometimes.Do(func() { log.Error("a request failed on a bug", "panic", cause, "stack", string(debug.Stack())) })
		return fuse.EIO
	}
}

// kernel is the tree's way to the kernel's caches. Its errors say only that
// the kernel has forgotten a node already, or that the mount is gone.
type kernel struct{ server atomic.Pointer[fuse.Server] }

func (k *kernel) DropPages(id uint64) {
	if server := k.server.Load(); server != nil {
		server.InodeNotify(id, 0, 0)
	}
}

func (k *kernel) DropAttributes(id uint64) {
	if server := k.server.Load(); server != nil {
		server.InodeNotify(id, -1, 0)
	}
}

func (k *kernel) DropName(parent uint64, name string) {
	if server := k.server.Load(); server != nil {
		server.EntryNotify(parent, name)
	}
}

func (k *kernel) Prune(nodes []tree.Named) {
	server := k.server.Load()
	ids := make([]uint64, len(nodes))
	for i, n := range nodes {
		ids[i] = n.ID
	}
	if server == nil || server.PruneNotify(ids) != fuse.ENOSYS {
		return
	}
	for _, n := range nodes { // before Linux 6.18
		if n.Name != "" && !n.IsDir { // a directory may be someone's working directory, or a mountpoint
			server.EntryNotify(n.Parent, n.Name)
		}
	}
}
