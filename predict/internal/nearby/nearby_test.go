package nearby

import (
	"fmt"
	"math/rand/v2"
	"path"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/prefetchfs/prefetchfs/monitor"
	"github.com/prefetchfs/prefetchfs/predict"
)

const kib, mib = 1 << 10, 1 << 20

// rig is a tree in memory. It admits every guess, and has it ready at once.
type rig struct {
	predict.World
	predictor predict.Predictor
	monitor   *monitor.Monitor
	activity  *monitor.Activity
	foreseen  bool
	now       time.Time
	client    monitor.Client

	dirs    map[string][]predict.Entry
	sizes   map[string]int64
	listed  map[string]bool
	pending []string
	ready   map[string]int64 // the bytes fetched of each file that a guess has opened
	waits   int
}

func newRig(p predict.Predictor, size int64, files ...string) *rig {
	r := &rig{
		predictor: p, monitor: monitor.New(), now: time.Unix(1e9, 0),
		dirs: map[string][]predict.Entry{}, sizes: map[string]int64{}, listed: map[string]bool{}, ready: map[string]int64{},
	}
	r.add(size, files...)
	return r
}

func (r *rig) add(size int64, files ...string) {
	for _, file := range files {
		r.sizes[file] = size
		entry := predict.Entry{Name: path.Base(file), Size: size, Regular: true}
		for dir := path.Dir(file); !slices.Contains(r.dirs[dir], entry) && entry.Name != "."; dir = path.Dir(dir) {
			r.dirs[dir] = append(r.dirs[dir], entry)
			entry = predict.Entry{Name: path.Base(dir), Dir: true}
		}
	}
}

func (r *rig) Horizon() predict.Horizon {
	return predict.Horizon{Latency: 10 * time.Millisecond, Bandwidth: 125e6, StreamBytes: 4 * mib, Steps: 256, PoolBytes: 256 * mib}
}

func (r *rig) Foreseen() bool { return r.foreseen }

func (r *rig) Activity() *monitor.Activity                { return r.activity }
func (r *rig) Listing(dir string) ([]predict.Entry, bool) { return r.dirs[dir], r.listed[dir] }

func (r *rig) Offer(p predict.Prediction) bool {
	if name := p.File.Path; p.Want == predict.Listing {
		r.pending = append(r.pending, name)
	} else if size, exists := r.sizes[name]; exists {
		r.ready[name] = max(r.ready[name], min(p.Range.End, size))
	}
	return true
}

func (r *rig) show(op monitor.Op, name string, span monitor.Range) {
	r.now = r.now.Add(time.Millisecond)
	e := monitor.Event{Time: r.now, Op: op, File: monitor.FileAt(name, r.sizes[name]), Range: span, Client: r.client, Waited: true}
	r.activity = r.monitor.Observe(&e)
	_, r.foreseen = r.ready[name]
	r.predictor.Observe(&e, r)
	for len(r.pending) > 0 {
		dir := r.pending[0]
		if r.pending = r.pending[1:]; !r.listed[dir] {
			r.listed[dir] = true
			r.show(monitor.Listed, dir, monitor.Range{})
		}
	}
}

func (r *rig) list(dir string) []predict.Entry {
	if !r.listed[dir] {
		r.waits++
	}
	r.listed[dir] = true
	r.show(monitor.List, dir, monitor.Range{})
	return slices.Clone(r.dirs[dir])
}

func (r *rig) read(name string, bytes int64) {
	bytes = min(bytes, r.sizes[name])
	if ready, ok := r.ready[name]; !ok || ready < min(bytes, 4*mib) {
		r.waits++
	}
	r.show(monitor.Open, name, monitor.Range{})
	for at := int64(0); at < bytes; at += 128 * kib {
		r.show(monitor.Read, name, monitor.Span(at, min(128*kib, bytes-at)))
	}
	r.show(monitor.Close, name, monitor.Range{})
}

func (r *rig) fetched() (files int, bytes int64) {
	for _, n := range r.ready {
		bytes += n
	}
	return len(r.ready), bytes
}

// albums returns 30 directories on two levels, with 300 files, in no order.
func albums() (files []string) {
	for i := range 300 {
		files = append(files, fmt.Sprintf("top/%c/%s/%x%s", 'a'+i%10, []string{"x", "y", "."}[i/10%3], i*7919, []string{".jpg", ".raw"}[i/30%2]))
		files[i] = path.Clean(files[i])
	}
	rand.New(rand.NewPCG(1, 1)).Shuffle(len(files), func(i, j int) { files[i], files[j] = files[j], files[i] })
	return files
}

func (r *rig) walk(dir string, arrange func([]predict.Entry), visit func(string)) {
	entries := r.list(dir)
	arrange(entries)
	for _, entry := range entries {
		if name := path.Join(dir, entry.Name); entry.Dir {
			r.walk(name, arrange, visit)
		} else {
			visit(name)
		}
	}
}

func unsorted([]predict.Entry) {}

func byName(entries []predict.Entry) {
	slices.SortFunc(entries, func(a, b predict.Entry) int { return strings.Compare(a.Name, b.Name) })
}

func filesFirst(entries []predict.Entry) {
	slices.SortStableFunc(entries, func(a, b predict.Entry) int { return int(b.Size - a.Size) })
}

func TestAWalkWaitsOnlyAtItsStartAndStaysInItsTree(t *testing.T) {
	for name, arrange := range map[string]func([]predict.Entry){"listed": unsorted, "sorted": byName, "files first": filesFirst} {
		r := newRig(NewWalk(), 50*kib, append(albums(), "other/file", "zebra")...)
		r.listed["."] = true
		r.walk("top", arrange, func(file string) { r.read(file, mib) })
		if files, _ := r.fetched(); r.waits > 6 || files > 300 || r.listed["other"] {
			t.Errorf("%s: %d waits, %d files fetched", name, r.waits, files)
		}
	}
}

func TestAWalkThatListsEverythingFirst(t *testing.T) {
	r := newRig(NewWalk(), 50*kib, albums()...)
	var files []string
	r.walk("top", byName, func(file string) { files = append(files, file) })
	if len(r.ready) != 0 || r.waits > 2 {
		t.Fatalf("listing alone: %d waits, %d files fetched", r.waits, len(r.ready))
	}
	for _, file := range files {
		r.read(file, mib)
	}
	if r.waits > 8 {
		t.Fatalf("%d waits", r.waits)
	}
}

func TestAWalkGetsOnlyTheHeadersAndKindsThatItReads(t *testing.T) {
	r := newRig(NewWalk(), 8*mib, albums()...)
	r.walk("top", byName, func(file string) {
		if path.Ext(file) == ".jpg" {
			r.read(file, 16*kib)
		}
	})
	if files, bytes := r.fetched(); r.waits > 10 || files > 170 || bytes > 170*16*kib {
		t.Fatalf("%d waits, %d bytes of %d files fetched", r.waits, bytes, files)
	}
}

func TestSlowLookupsBringTheListing(t *testing.T) {
	r := newRig(NewWalk(), kib, "dir/a")
	for _, name := range []string{"dir/x", "dir/y", "dir/z"} {
		if r.listed["dir"] {
			t.Fatal("listed too soon")
		}
		r.show(monitor.Stat, name, monitor.Range{})
	}
	if !r.listed["dir"] {
		t.Fatal("not listed")
	}
}

func TestTheNextEpisodeIsReadyWithItsSubtitles(t *testing.T) {
	r := newRig(NewSeries(), 40*mib, "Show S1E10 - Ten.mkv", "Show S1E9 - Nine.mkv", "Show S1E11 - Eleven.mkv")
	r.add(50*kib, "Show S1E10 - Ten.en.srt", "Show S1E11 - Eleven.en.srt")
	if r.read("Show S1E9 - Nine.mkv", 30*mib); len(r.ready) != 0 {
		t.Fatalf("well before the end: %v", r.ready)
	}
	r.read("Show S1E9 - Nine.mkv", 40*mib)
	if got, want := fmt.Sprint(r.ready), "map[Show S1E10 - Ten.en.srt:51200 Show S1E10 - Ten.mkv:4194304]"; got != want {
		t.Fatalf("got %s, want %s", got, want)
	}
}

func TestNumberedFilesAreFollowedAtAnyStep(t *testing.T) {
	for _, step := range []int{1, 4, -1} {
		r := newRig(NewSeries(), 0)
		name := func(i int) string { return fmt.Sprintf("take2/frame.%04d.exr", 1000+i*step) }
		for i := range 200 {
			r.add(100*kib, name(i))
		}
		for i := range 200 {
			r.read(name(i), mib)
		}
		if r.waits > 4 {
			t.Errorf("step %d: %d waits", step, r.waits)
		}
	}
}

func TestCounting(t *testing.T) {
	for name, want := range map[string]string{
		"a1/track 9.mp3": "a1/track 10.mp3", "backup.7z.009": "backup.7z.010", "seg0.ts": "seg1.ts",
		"model-00003-of-00016.bin": "model-00004-of-00016.bin", "a1/film.mp4": "", "99999999999999999999999": "",
	} {
		got := ""
		if n, ok := parseNumbered(name); ok {
			got = n.plus(1)
		}
		if got != want {
			t.Errorf("after %q: %q, want %q", name, got, want)
		}
	}
}

func TestNaturalOrder(t *testing.T) {
	want := []string{"a", "A02", "a2", "a10", "a10b", "B1"}
	if got := slices.SortedFunc(slices.Values([]string{"a10b", "B1", "a10", "a2", "a", "A02"}), compareNatural); !slices.Equal(got, want) {
		t.Fatal(got)
	}
}

func lesson(t testing.TB) (files []string, model []byte) {
	files = albums()[:100]
	files = slices.Insert(files, 50, files[10]) // only order 2 tells its two successors apart
	habit := NewHabit()
	r := newRig(habit, 50*kib, files...)
	for _, file := range files {
		r.read(file, 8*kib)
	}
	model, err := habit.MarshalBinary()
	if err != nil {
		t.Fatal(err)
	}
	return files, model
}

func TestAHabitIsFollowedAfterALoad(t *testing.T) {
	files, model := lesson(t)
	habit := NewHabit()
	if err := habit.UnmarshalBinary(model); err != nil {
		t.Fatal(err)
	}
	r := newRig(habit, 50*kib, files...)
	for _, file := range files {
		r.read(file, 8*kib)
	}
	if _, bytes := r.fetched(); r.waits != 1 || bytes != 99*8*kib {
		t.Fatalf("%d waits, %d bytes fetched", r.waits, bytes)
	}
}

func FuzzHabitModel(f *testing.F) {
	files, model := lesson(f)
	f.Add(model)
	f.Add(model[:len(model)/2])
	f.Fuzz(func(t *testing.T, data []byte) {
		habit := NewHabit()
		if habit.UnmarshalBinary(data) != nil {
			return
		}
		newRig(habit, kib, files[0]).read(files[0], kib)
		saved, err := habit.MarshalBinary()
		if err != nil || NewHabit().UnmarshalBinary(saved) != nil {
			t.Fatalf("a model that loaded cannot be saved and loaded: %v", err)
		}
	})
}

func FuzzNames(f *testing.F) {
	f.Add("dir/e01-of-02.mkv", "E1")
	f.Fuzz(func(t *testing.T, a, b string) {
		if compareNatural(a, b) != -compareNatural(b, a) {
			t.Fatal("the order is not antisymmetric")
		}
		if n, ok := parseNumbered(a); ok && n.plus(0) != a {
			t.Fatalf("parsed as %q", n.plus(0))
		}
	})
}
