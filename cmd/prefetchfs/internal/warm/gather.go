package warm

import (
	"cmp"
	"context"
	"errors"
	"io/fs"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"syscall"

	"golang.org/x/sync/errgroup"

	"github.com/prefetchfs/prefetchfs/cmd/prefetchfs/internal/control"
	"github.com/prefetchfs/prefetchfs/cmd/prefetchfs/internal/mounts"
)

type file struct {
	path string // for the user
	name string // for the daemon
	size int64
}

// batch is the files of one mount.
type batch struct {
	mount  mounts.Mount
	client *control.Client
	room   control.Room

	mu     sync.Mutex
	files  []file
	inodes map[uint64]bool // so that nothing counts twice
}

func (j *job) gather(ctx context.Context, paths []string) (batches []*batch, err error) {
	for _, path := range paths {
		mount, err := mounts.Find(path)
		if err != nil {
			return nil, err
		}
		i := slices.IndexFunc(batches, func(b *batch) bool { return b.mount.Path == mount.Path })
		if i < 0 {
			b, err := newBatch(ctx, mount)
			if err != nil {
				return nil, err
			}
			i, batches = len(batches), append(batches, b)
		}
		if err := j.walk(batches[i], mounts.Resolve(path)); err != nil {
			return nil, err
		}
	}
	for _, b := range batches {
		slices.SortFunc(b.files, func(x, y file) int { return strings.Compare(x.name, y.name) })
	}
	return batches, nil
}

func newBatch(ctx context.Context, mount mounts.Mount) (*batch, error) {
	client, err := control.Connect(mount)
	if err != nil {
		return nil, err
	}
	room, err := client.Room(ctx)
	return &batch{mount: mount, client: client, room: room, inodes: map[uint64]bool{}}, err
}

// walk looks up several files at once, since each may cost a round trip. It
// follows no symlink.
func (j *job) walk(b *batch, root string) error {
	var lookups errgroup.Group
	lookups.SetLimit(atOnce)
	err := filepath.WalkDir(root, func(path string, entry fs.DirEntry, err error) error {
		if err == nil && entry.Type().IsRegular() {
			lookups.Go(func() error { return j.add(b, path, entry) })
		}
		return err
	})
	return cmp.Or(lookups.Wait(), err)
}

func (j *job) add(b *batch, path string, entry fs.DirEntry) error {
	info, err := entry.Info()
	if errors.Is(err, fs.ErrNotExist) {
		return nil // deleted since the listing
	}
	if err != nil {
		return err
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	if stat, ok := info.Sys().(*syscall.Stat_t); ok && !b.inodes[stat.Ino] {
		b.inodes[stat.Ino] = true
		b.files = append(b.files, file{path, b.mount.Name(path), info.Size()})
		j.files.Add(1)
		j.bytes.Add(info.Size())
	}
	return nil
}
