package nearby

import (
	"maps"
	"slices"
	"testing"
	"time"

	"github.com/prefetchfs/prefetchfs/predict"
)

var films = []string{
	"crime/Heat.mkv", "crime/Ronin.mkv", "crime/Thief.mkv", "crime/Collateral.mkv",
	"cartoons/Up.mkv", "cartoons/Coco.mkv", "space/Alien.mkv", "space/Aliens.mkv", "space/Moon.mkv",
}

// watch returns what is suggested after the last of the files.
func (r *rig) watch(uid uint32, files ...string) []string {
	r.client.UID = uid
	for _, file := range files {
		clear(r.ready)
		r.now = r.now.Add(time.Hour)
		r.read(file, mib)
	}
	return slices.Sorted(maps.Keys(r.ready))
}

func expectFiles(t *testing.T, got []string, want ...string) {
	t.Helper()
	if !slices.Equal(got, want) {
		t.Fatalf("got %q, want %q", got, want)
	}
}

func TestSimilarClientsSuggestTheirNextFiles(t *testing.T) {
	r := newRig(NewPeers(), 2*mib, films...)
	r.watch(1, "crime/Heat.mkv", "crime/Ronin.mkv", "space/Moon.mkv")
	r.watch(2, "cartoons/Up.mkv", "cartoons/Coco.mkv")
	expectFiles(t, r.watch(3, "crime/Ronin.mkv", "crime/Heat.mkv"), "space/Moon.mkv")
}

func TestANewTitleIsJudgedByItsFolderAndName(t *testing.T) {
	r := newRig(NewPeers(), 2*mib, films...)
	r.list("space")
	r.watch(1, "crime/Heat.mkv", "cartoons/Up.mkv")
	expectFiles(t, r.watch(2, "crime/Thief.mkv"), "cartoons/Up.mkv")
	expectFiles(t, r.watch(3, "space/Alien.mkv"), "space/Aliens.mkv")
}

func peersLesson() []byte {
	teacher := NewPeers()
	newRig(teacher, 2*mib, films...).watch(1, "crime/Heat.mkv", "space/Moon.mkv")
	return teacher.Teach()
}

func TestClientsOfAnotherHostSuggestToo(t *testing.T) {
	pupil := NewPeers()
	if err := pupil.Learn(predict.Lesson{Data: peersLesson(), Host: 7}); err != nil || pupil.Teach() != nil {
		t.Fatalf("want a lesson learned and not passed on: %v", err)
	}
	expectFiles(t, newRig(pupil, 2*mib, films...).watch(1, "crime/Heat.mkv"), "space/Moon.mkv")
}

func FuzzPeersLesson(f *testing.F) {
	f.Add(peersLesson())
	f.Fuzz(func(t *testing.T, data []byte) {
		pupil := NewPeers()
		_ = pupil.Learn(predict.Lesson{Data: data, Host: 7})
		if got := newRig(pupil, 2*mib, films...).watch(1, "crime/Heat.mkv"); len(got) > suggestions {
			t.Fatalf("suggested %q", got)
		}
	})
}
