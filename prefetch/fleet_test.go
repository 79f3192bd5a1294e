package prefetch

import (
	"strings"
	"testing"

	"github.com/prefetchfs/prefetchfs/pool/fleet"
)

func objectOf(f *File, storeTypes ...string) fleet.Object {
	m := membership{config: fleet.Config{StoreTypes: storeTypes}}
	return m.request(extent{file: f, version: f.version.Load()}, true).Object
}

// Files that were written within one tick of the clock have equal timestamps.
func TestAFileRenamedOverItsTwinDoesNotTakeItsKey(t *testing.T) {
	e, old := start(t, Config{Settings: Settings{PoolSize: mib}}, kib, 0)
	twin := e.NewFile("twin", kib, nil)
	old.Settle(Version{Size: kib, ModTime: 1, ChangeTime: 1, Inode: 1})
	twin.Settle(Version{Size: kib, ModTime: 1, ChangeTime: 1, Inode: 2})
	if twin.Rename("file"); objectOf(twin) == objectOf(old.File) {
		t.Fatalf("both are %+v", objectOf(twin))
	}
}

func TestInodeNumbersAreInTheKeyOnlyWhereHostsAgreeOnThem(t *testing.T) {
	_, store := start(t, Config{Settings: Settings{PoolSize: mib}}, kib, 0)
	store.Settle(Version{Size: kib, Inode: 7})
	for types, want := range map[string]uint64{"nfs4": 7, "nfs ceph": 7, "nfs4 ext4": 0, "fuse.sshfs": 0, "cifs": 0, "": 0} {
		if got := objectOf(store.File, strings.Fields(types)...).Inode; got != want {
			t.Errorf("%q: %d, want %d", types, got, want)
		}
	}
}

func TestHostsShareOnlyWhatTimestampsProve(t *testing.T) {
	copied, apart := &revision{Version: Version{ModTime: 1, ChangeTime: 1}}, &revision{Version: Version{ModTime: 1, ChangeTime: 2}}
	m := membership{config: fleet.Config{StoreTypes: []string{"fuse.rclone"}}}
	if m.shares(nil) || m.shares(copied) || !m.shares(apart) {
		t.Error("want only the version with a ctime of its own")
	}
	if m.config.TrustModTime = true; m.shares(nil) || !m.shares(copied) {
		t.Error("want each settled version, once mtimes are trusted")
	}
}
