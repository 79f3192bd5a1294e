package gate

import (
	"fmt"
	"math"
	"testing"
	"time"

	"github.com/prefetchfs/prefetchfs/monitor"
	"github.com/prefetchfs/prefetchfs/predict"
)

const MiB = 1 << 20

// rig is a gate before a pool that never holds anything, on a 10 ms gigabit link.
type rig struct {
	*Gate
	now   time.Time
	files int
}

func newRig() *rig {
	r := &rig{now: time.Unix(1e9, 0)}
	r.Gate = New(r)
	r.Terms = Terms{TripBytes: 1.25e6, LinkPrice: 0.2, RequestPrice: 0.05, PoolBytes: 1 << 30, Smoothing: 2}
	r.pass(0)
	return r
}

func (*rig) Missing(dst []monitor.Range, _ monitor.FileID, r monitor.Range) []monitor.Range {
	return append(dst, r)
}

func (r *rig) pass(d time.Duration) {
	r.now = r.now.Add(d)
	r.Observe(&monitor.Event{Time: r.now, Op: monitor.Timer}, false)
}

// guess returns a guess at the start of a new file.
func (r *rig) guess(want predict.Want, length int64) predict.Prediction {
	r.files++
	return predict.Prediction{File: monitor.FileAt(fmt.Sprint(r.files), monitor.UnknownSize), Want: want, Range: monitor.Span(0, length), Confidence: 0.9}
}

func (r *rig) admits(p predict.Prediction) bool { return r.Decide(&p) == Admitted }

func (r *rig) access(op monitor.Op, p predict.Prediction) bool {
	return r.Observe(&monitor.Event{Time: r.now, Op: op, File: p.File, Range: p.Range, Waited: true}, true)
}

// play makes a hundred guesses a second, each followed by op, and returns whether the last was admitted.
func (r *rig) play(seconds int, want predict.Want, length int64, op monitor.Op) (admitted bool) {
	for range 100 * seconds {
		p := r.guess(want, length)
		admitted = r.admits(p)
		r.access(op, p)
		r.pass(10 * time.Millisecond)
	}
	return admitted
}

func TestAClassIsShutOutAndEarnsItsWayBack(t *testing.T) {
	for _, c := range []struct {
		want         predict.Want
		length       int64
		right, wrong monitor.Op
	}{
		{predict.Data, monitor.PageSize, monitor.Read, monitor.Open},
		{predict.Data, 8 * MiB, monitor.Read, monitor.Open},
		{predict.Attributes, 0, monitor.Stat, monitor.Close},
		{predict.Descriptor, 0, monitor.Open, monitor.Stat},
		{predict.Listing, 0, monitor.List, monitor.Stat},
		{predict.Refresh, 1, monitor.Read, monitor.Close},
	} {
		r := newRig()
		got := [...]bool{
			r.admits(r.guess(c.want, c.length)), r.play(10, c.want, c.length, c.right),
			r.play(4, c.want, c.length, c.wrong), r.play(4, c.want, c.length, c.right),
		}
		if got != [...]bool{true, true, false, true} {
			t.Errorf("%+v: admitted at first, when right, when wrong, and when right again: %v", c, got)
		}
	}
}

func TestConfidenceIsThePrior(t *testing.T) {
	for confidence, want := range map[float64]bool{0: false, 0.01: false, math.NaN(): false, 0.5: true, 7: true} {
		r := newRig()
		p := r.guess(predict.Data, monitor.PageSize)
		if p.Confidence = confidence; r.admits(p) != want {
			t.Errorf("confidence %v: want admitted %v", confidence, want)
		}
	}
}

func TestAGuessIsNotJudgedBeforeItsTime(t *testing.T) {
	r := newRig()
	distant := func() predict.Prediction {
		p := r.guess(predict.Data, monitor.PageSize)
		p.In = 3 * time.Hour
		return p
	}
	for range 2 * laterRing {
		r.admits(distant())
	}
	if r.pass(3 * time.Hour); !r.admits(distant()) {
		t.Error("refused before any guess had failed")
	}
	if r.pass(48 * time.Hour); r.admits(distant()) {
		t.Error("admitted after all had failed")
	}
}

func TestARepeatedOfferCountsOnce(t *testing.T) {
	r := newRig()
	p := r.guess(predict.Data, 200*MiB)
	for i := range 1000 {
		if r.admits(p) != (i == 0) {
			t.Fatalf("offer %d", i)
		}
	}
	p.Range = monitor.Span(199*MiB, MiB)
	if !r.access(monitor.Read, p) || r.Ledger.Unused != 199*MiB {
		t.Errorf("after a read at its end: %+v", r.Ledger)
	}
	if r.access(monitor.Close, p); r.Observe(&monitor.Event{Time: r.now, File: p.File, Range: p.Range}, true) || r.Ledger.Unused != 199*MiB {
		t.Errorf("after a hit on the same bytes: %+v", r.Ledger)
	}
}

func TestBytesBeyondTheEndAreNoWaste(t *testing.T) {
	r := newRig()
	p := r.guess(predict.Data, MiB)
	r.admits(p)
	p.File.Size, p.Range = 5000, monitor.Span(0, 5000)
	if r.access(monitor.Read, p); r.Ledger.Unused != 0 {
		t.Errorf("%+v", r.Ledger)
	}
}

func TestNewClassesCannotOutrunTheWastePrice(t *testing.T) {
	r := newRig()
	for i := range 3 * maxClasses {
		p := r.guess(predict.Data, MiB)
		p.Class = uint16(i)
		r.admits(p)
		r.access(monitor.Read, r.guess(predict.Data, 64<<10))
	}
	if r.Ledger.Unused > r.Ledger.Needed || len(r.classes) > maxClasses+1 {
		t.Errorf("%+v in %d classes", r.Ledger, len(r.classes))
	}
}
