package prefetch

import (
	"strings"
	"time"

	"github.com/prefetchfs/prefetchfs/monitor"
	"github.com/prefetchfs/prefetchfs/pool"
)

// A revision is a settled version, with a path that the file had at that
// version. Under a later name, it could be taken for another file's.
type revision struct {
	Version
	path string
}

// An extent is part of one version of a file. The tiers serve only settled
// versions, so they need no invalidation; for any other, version is nil.
type extent struct {
	file    *File
	version *revision
	span    monitor.Range
}

// fetch completes a fill from the nearest tier that has it, or else from the store.
func (f *File) fetch(fill *pool.Fill, demand bool) error {
	if fill = f.engine.disk.serve(f, fill); fill == nil {
		return nil
	}
	err := f.fetchFar(fill, demand)
	if err == nil {
		f.engine.disk.fetched(f, fill.Range())
	}
	return err
}

// fetchFar is fetch for what this host does not have.
func (f *File) fetchFar(fill *pool.Fill, demand bool) error {
	n, err := extent{f, f.version.Load(), fill.Range()}.readShared(fill.Buffers(), demand)
	fill.Finish(n)
	return err
}

// provesContent reports whether the version's ctime is a real one, which no
// program can set back, and not a copy of the mtime.
func provesContent(storeTypes []string, v Version) bool {
	for _, name := range storeTypes {
		switch subtype := strings.TrimPrefix(name, "fuse."); subtype {
		case "vfat", "msdos", "exfat":
			return false
		case "sshfs", "rclone", "s3fs", "gcsfuse", "goofys", "geesefs", "blobfuse2", "gvfsd-fuse", "curlftpfs",
			"fuse", "fuseblk", "cifs", "smb3", "autofs":
			if v.ChangeTime == v.ModTime {
				return false
			}
		default:
			// The times of a file that was last changed by a write are equal on any store.
			// Whole seconds give away an unknown filesystem that speaks SFTP, FTP or HTTP.
			if subtype != name && v.ChangeTime == v.ModTime && v.ModTime%int64(time.Second) == 0 {
				return false
			}
		}
	}
	return true
}

func keepsChangeTimes(storeTypes []string) bool {
	return provesContent(storeTypes, Version{ModTime: 1, ChangeTime: 1})
}
