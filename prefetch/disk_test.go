package prefetch

import "testing"

func TestWhichTimestampsProveContent(t *testing.T) {
	const second = 1e9
	whole, fine, apart := Version{ModTime: second, ChangeTime: second}, Version{ModTime: 1, ChangeTime: 1}, Version{ChangeTime: second}
	for storeType, want := range map[string][3]bool{
		"nfs4":          {true, true, true},
		"fuse.mergerfs": {false, true, true},
		"fuse.rclone":   {false, false, true},
		"cifs":          {false, false, true},
		"vfat":          {false, false, false},
	} {
		c := DiskConfig{StoreTypes: []string{"ext4", storeType}}
		if got := [3]bool{c.provesContent(whole), c.provesContent(fine), c.provesContent(apart)}; got != want {
			t.Errorf("%s: %v, want %v", storeType, got, want)
		}
	}
}
