package shape

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/prefetchfs/prefetchfs/monitor"
	"github.com/prefetchfs/prefetchfs/predict"
)

const mib = 1 << 20

var monday = time.Date(2024, time.January, 1, 0, 0, 0, 0, time.FixedZone("India", 19800))

func at(day, hour, minute int) time.Time {
	return monday.Add(time.Duration((day*24+hour)*60+minute) * time.Minute)
}

// A rig is a shaper with its host and its world.
type rig struct {
	*Shaper
	predict.World
	plan   Plan
	busy   bool
	offers []predict.Prediction
}

func newRig() *rig {
	r := &rig{Shaper: New()}
	r.Attach(r, Room{Pool: 32 * mib, Disk: 256 * mib, Preloads: true})
	return r
}

func (r *rig) Shape(plan Plan)                 { r.plan = plan }
func (r *rig) Assign(monitor.FileID, Class)    {}
func (r *rig) Spare() bool                     { return !r.busy }
func (r *rig) Horizon() predict.Horizon        { return predict.Horizon{Bandwidth: 100e6} }
func (r *rig) Offer(p predict.Prediction) bool { r.offers = append(r.offers, p); return true }

func (r *rig) read(now time.Time, program, path string, ranges ...monitor.Range) (class Class) {
	for _, span := range ranges {
		class = r.Learn(&monitor.Event{Time: now, File: monitor.FileAt(path, 1<<40), Range: span, Client: monitor.Client{Program: program}}, monitor.Other)
	}
	return class
}

// preloaded returns the ranges that are offered in the minute from now.
func (r *rig) preloaded(now time.Time) (ranges []monitor.Range) {
	r.offers = nil
	for end := now.Add(time.Minute); !now.IsZero() && now.Before(end); now = r.Next() {
		if r.Advance(now) {
			r.Observe(&monitor.Event{Time: now, Op: monitor.Timer, File: Alarm}, r)
		}
	}
	for _, p := range r.offers {
		ranges = append(ranges, p.Range)
	}
	return ranges
}

var firstMiB = monitor.Span(0, mib)

func TestWhichHistoriesAreHabits(t *testing.T) {
	for history, want := range map[string]bool{ // ending with yesterday
		"x":              false,
		"xx":             true,
		"xxx.":           true,
		"xxxx..":         false,
		"x......":        false,
		"x......x......": true,  // weekly
		"xxxxx..":        true,  // the second Monday
		"xxxxx..xxxxx":   false, // the second Saturday
		"xxxxxxxxxxx...": false, // given up
	} {
		var c calendar
		for i, mark := range history {
			if mark == 'x' {
				c.mark(1000 + hour(i)*day)
			}
		}
		if got := c.chance(1000 + hour(len(history))*day); got >= likely != want {
			t.Errorf("%s has a chance of %.2f", history, got)
		}
	}
}

func TestAPeakIsPreparedForAfterARestartByPageAndByRun(t *testing.T) {
	old := newRig()
	page := func(n int64) monitor.Range { return monitor.Span(n*monitor.PageSize, monitor.PageSize) }
	for d := range 3 {
		old.read(at(d, 2, 5), "report", "db/sales", page(7), page(100+int64(d)))
		old.read(at(d, 2, 6), "report", "db/intro.mkv", monitor.Span(0, 2*mib))
	}
	saved, err := old.MarshalBinary()
	r := newRig()
	if err != nil || r.UnmarshalBinary(saved) != nil {
		t.Fatal("the model was not kept", err)
	}
	if got := r.preloaded(at(2, 12, 0)); got != nil || !r.Next().Equal(at(3, 1, 50)) || r.plan[1].Pool != 0 || r.plan[1].Disk < 2*mib {
		t.Fatalf("at noon: preloads %v, next %v, plan %v", got, r.Next(), r.plan)
	}
	if r.busy = true; r.preloaded(r.Next()) != nil {
		t.Fatal("preloads on a busy link")
	}
	r.busy = false
	if got, want := r.preloaded(r.Next()), []monitor.Range{page(7), firstMiB, monitor.Span(mib, mib)}; !slices.Equal(got, want) || r.plan[1].Pool < 2*mib {
		t.Fatalf("preloads %v, want %v; plan %v", got, want, r.plan)
	}
	for wakes := 0; !r.Next().IsZero(); wakes++ {
		if r.preloaded(r.Next()); wakes > 10 {
			t.Fatal("an abandoned mount keeps waking")
		}
	}
}

func TestABackupGetsNextToNothingAndDisplacesNoHabit(t *testing.T) {
	r := newRig()
	var report Class
	for d := range 3 {
		report = r.read(at(d, 2, 0), "report", "db/sales", firstMiB)
		for dir := range 6 {
			r.read(at(d, 4, dir), "backup", fmt.Sprint(dir, "/archive"), monitor.Span(0, 5000*mib))
		}
	}
	if got := r.preloaded(at(3, 1, 50)); !slices.Equal(got, []monitor.Range{firstMiB}) || r.plan[report].Pool < mib {
		t.Fatalf("before the report: preloads %v, plan %v", got, r.plan)
	}
	if got := r.preloaded(at(3, 3, 50)); got != nil || r.extents > maxExtents {
		t.Fatalf("before the backup: %d preloads, %d extents", len(got), r.extents)
	}
}

func TestAClassThatRereadsGetsRoomWhateverItsFiles(t *testing.T) {
	r := newRig()
	var build Class
	for d := range 3 {
		build = r.read(at(d, 9, 0), "cc", fmt.Sprint("build/", d), monitor.Span(0, 8*mib), monitor.Span(0, 8*mib))
	}
	if got := r.preloaded(at(3, 8, 55)); got != nil || r.plan[build].Pool != 10*mib {
		t.Fatalf("preloads %v, plan %v", got, r.plan)
	}
}

func TestClassesMergeSplitAndAreBounded(t *testing.T) {
	r := newRig()
	var a, b Class
	for d := range 3 {
		a, b = r.read(at(d, 9, 0), "a", "file", firstMiB), r.read(at(d, 9, 0), "b", "file", firstMiB)
	}
	if a != b || r.merges != 1 {
		t.Fatalf("two that behave alike are in classes %d and %d, after %d merges", a, b, r.merges)
	}
	for d := 3; d < 7; d++ {
		a, b = r.read(at(d, 9, 0), "a", "file", firstMiB), r.read(at(d, 21, 0), "b", "file", firstMiB)
	}
	if a == b || r.splits != 1 {
		t.Fatalf("two that differ are in classes %d and %d, after %d splits", a, b, r.splits)
	}
	for i := range 2000 {
		if class := r.read(at(8, i/100, 0), fmt.Sprint(i), "file", firstMiB); class >= Classes || len(r.sources) > maxSources {
			t.Fatalf("class %d, with %d sources", class, len(r.sources))
		}
	}
	if got := r.read(at(9, 9, 0), "a", "file", firstMiB); got == 0 || r.latest.Volume.Hours.count() != 8 {
		t.Fatal("a crowd of newcomers displaced a regular")
	}
}

func TestSharesMeetSmallWantsFirst(t *testing.T) {
	if got := (wants{10, 100, 200}).share(120); got != [Classes]int64{10, 40, 40} {
		t.Fatal(got)
	}
}

func FuzzUnmarshal(f *testing.F) {
	r := newRig()
	r.read(at(0, 2, 0), "report", "db/sales", firstMiB)
	r.read(at(1, 2, 0), "report", "db/sales", firstMiB)
	saved, _ := r.MarshalBinary()
	f.Add(saved)
	f.Fuzz(func(t *testing.T, data []byte) {
		r := newRig()
		if r.UnmarshalBinary(data) != nil {
			return
		}
		r.preloaded(at(2, 1, 50))
		r.read(at(2, 2, 0), "report", "db/sales", firstMiB)
		for _, segment := range r.plan {
			if segment.Pool < 0 || segment.Pool > r.room.Pool {
				t.Fatalf("plan %v", r.plan)
			}
		}
	})
}
