package nearby

import (
	"fmt"
	"math/rand/v2"
	"testing"
	"time"
)

func TestShuffledReads(t *testing.T) {
	for name, c := range map[string]struct {
		folders, files int
		size, read     int64
		pause          time.Duration
		followed       bool
	}{
		"one folder":             {1, 600, 40 * kib, mib, 0, true},
		"a folder for each kind": {20, 600, 40 * kib, mib, 0, true},
		"more than the pool":     {1, 600, mib, mib, 0, false},
		"headers only":           {1, 600, 200 * kib, 4 * kib, 0, false},
		"a listener":             {1, 600, 40 * kib, mib, time.Minute, false},
	} {
		t.Run(name, func(t *testing.T) {
			var names []string
			for _, i := range rand.New(rand.NewPCG(1, 1)).Perm(c.files) {
				names = append(names, fmt.Sprintf("train/%d/%d.jpg", i%c.folders, i))
			}
			r := newRig(NewShuffle(), c.size, names...)
			r.add(c.size, "other/a.jpg")
			for _, name := range names {
				r.read(name, c.read)
				r.now = r.now.Add(c.pause)
			}
			files, _ := r.fetched()
			if _, strayed := r.ready["other/a.jpg"]; strayed || c.followed && r.waits > 50 || !c.followed && files > c.files/10 {
				t.Fatalf("%d waits, %d files fetched", r.waits, files)
			}
		})
	}
}
