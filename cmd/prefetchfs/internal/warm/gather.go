package warm

import (
	"cmp"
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

const lookupsAtOnce = 16

// batch is the files of one mount.
type batch struct {
	mount  mounts.Mount
	client *control.Client

	mu     sync.Mutex
	files  []control.File
	inodes map[uint64]bool // so that nothing counts twice
}

func (j *job) gather(paths []string) (batches []*batch, err error) {
	for _, path := range paths {
		mount, err := mounts.Find(path)
		if err != nil {
			return nil, err
		}
		i := slices.IndexFunc(batches, func(b *batch) bool { return b.mount.Path == mount.Path })
		if i < 0 {
			client, err := control.Connect(mount)
			if err != nil {
				return nil, err
			}
			i, batches = len(batches), append(batches, &batch{mount: mount, client: client, inodes: map[uint64]bool{}})
		}
		if err := j.walk(batches[i], mounts.Resolve(path)); err != nil {
			return nil, err
		}
	}
	for _, b := range batches {
		slices.SortFunc(b.files, func(x, y control.File) int { return strings.Compare(x.Name, y.Name) })
	}
	return batches, nil
}

// walk looks up several files at once, since each may cost a round trip. It
// follows no symlink.
func (j *job) walk(b *batch, root string) error {
	var lookups errgroup.Group
	lookups.SetLimit(lookupsAtOnce)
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
		b.files = append(b.files, control.File{Name: b.mount.Name(path), Size: info.Size()})
		j.files.Add(1)
		j.bytes.Add(info.Size())
	}
	return nil
}
