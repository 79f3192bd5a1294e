package prefetch

import (
	"testing"

	"github.com/prefetchfs/prefetchfs/pool/fleet"
)

func objectOf(f *File) fleet.Object {
	return extent{file: f, version: f.version.Load()}.request(true).Object
}

// Files that were written within one tick of the clock have equal timestamps.
func TestAFileRenamedOverItsTwinDoesNotTakeItsKey(t *testing.T) {
	e, old := start(t, Config{PoolSize: mib}, kib, 0)
	twin := e.NewFile("twin", kib, nil)
	old.Settle(Version{Size: kib, ModTime: 1, ChangeTime: 1, Inode: 1})
	twin.Settle(Version{Size: kib, ModTime: 1, ChangeTime: 1, Inode: 2})
	if twin.Rename("file"); objectOf(twin) == objectOf(old.File) {
		t.Fatalf("both are %+v", objectOf(twin))
	}
}
