package lifespan

import (
	"math/rand/v2"
	"testing"
	"time"
)

var (
	usual  = Bounds{time.Second, 30 * time.Second}
	wide   = Bounds{0, time.Hour}
	monday = time.Date(2024, 1, 1, 0, 0, 0, 0, time.UTC)
	here   = Place(0).Child("here")
)

// entry is a file that is checked every few seconds.
type entry struct {
	model        *Model
	bounds       Bounds
	record       Record
	now, changed time.Time
	skew, ttl    time.Duration
	random       *rand.Rand
}

func meet(m *Model, in Place, name string, age time.Duration, b Bounds) *entry {
	e := &entry{model: m, bounds: b, now: monday, changed: monday.Add(-age), random: rand.New(rand.NewPCG(1, 2))}
	e.record, e.ttl = m.Meet(in, name, false, age, monday, b)
	return e
}

// live lets time pass, in which the file has the given mean lifespan, or with 0 never changes.
func (e *entry) live(span, lifespan time.Duration) *entry {
	const step = 5 * time.Second
	for range span / step {
		e.now = e.now.Add(step)
		found := Unchanged
		if back := time.Duration(e.random.ExpFloat64() * float64(lifespan)); lifespan > 0 && back < step {
			found, e.changed = Changed, e.now.Add(-back)
		}
		e.ttl = e.model.Observe(&e.record, Check{e.now, step, e.now.Sub(e.changed) + e.skew, found}, e.bounds)
	}
	return e
}

func expectTTL(t *testing.T, what string, got, least, most time.Duration) {
	t.Helper()
	if got < least || got > most {
		t.Errorf("%s: a TTL of %v, and not from %v to %v", what, got, least, most)
	}
}

func TestFirstLookup(t *testing.T) {
	busy := new(Model)
	meet(busy, here, "other.mkv", 0, usual).live(time.Hour, time.Second)
	for _, m := range []*Model{new(Model), busy} {
		expectTTL(t, "just changed", meet(m, here, "a.mkv", time.Second, usual).ttl, usual.Min, usual.Min)
		expectTTL(t, "from the future", meet(m, here, "a.mkv", -time.Hour, usual).ttl, usual.Min, usual.Min)
		expectTTL(t, "two minutes old", meet(m, here, "a.mkv", 2*time.Minute, usual).ttl, 12*time.Second, usual.Max)
		expectTTL(t, "a day old", meet(m, here, "a.mkv", 24*time.Hour, usual).ttl, usual.Max, usual.Max)
	}
}

func TestTTLFollowsRecentHistory(t *testing.T) {
	for _, skew := range []time.Duration{0, time.Hour, -time.Hour} {
		e := meet(new(Model), here, "file", 365*24*time.Hour, usual)
		e.skew = skew
		expectTTL(t, "long quiet", e.live(24*time.Hour, 0).ttl, usual.Max, usual.Max)
		expectTTL(t, "turned busy", e.live(5*time.Minute, 10*time.Second).ttl, usual.Min, 2*usual.Min)
		expectTTL(t, "a short lull", e.live(time.Minute, 0).ttl, usual.Min, 5*time.Second)
		expectTTL(t, "quiet again", e.live(2*time.Hour, 0).ttl, usual.Max, usual.Max)
	}
}

func TestOurOwnChangesTeachNothing(t *testing.T) {
	e := meet(new(Model), here, "file", time.Hour, usual)
	for range 100 {
		e.ttl = e.model.Observe(&e.record, Check{monday, time.Second, 0, ChangedByUs}, usual)
	}
	expectTTL(t, "just written", e.ttl, usual.Min, usual.Min)
	expectTTL(t, "soon after", e.live(2*time.Minute, 0).ttl, usual.Max, usual.Max)
}

func TestPriorsComeFromTypeAndDirectory(t *testing.T) {
	m, elsewhere := new(Model), Place(0).Child("elsewhere")
	first := func(in Place, name string) time.Duration { return meet(m, in, name, time.Minute, wide).ttl }
	if log, film := first(here, "a.LOG"), first(here, "a.mkv"); 2*log > film {
		t.Errorf("a log starts with %v, and a film with %v", log, film)
	}
	before := first(elsewhere, "a.txt")
	meet(m, here, "b.csv", 0, wide).live(time.Hour, 2*time.Second)
	expectTTL(t, "of the same type", first(elsewhere, "c.csv"), 0, before/2)
	expectTTL(t, "in the same directory", first(here, "a.txt"), 0, before/2)
	expectTTL(t, "unrelated", first(elsewhere, "a.txt"), before, before)
}

// officeWeeks has a file change from 9 to 17 on weekdays.
func officeWeeks(m *Model) {
	e := meet(m, here, "sheet", 0, usual)
	for range 14 * 24 {
		lifespan := time.Duration(0)
		if hour, day := e.now.Hour(), e.now.Weekday(); hour >= 9 && hour < 17 && day != time.Saturday && day != time.Sunday {
			lifespan = time.Minute
		}
		e.live(time.Hour, lifespan)
	}
}

func TestTimeOfDayAndWeekIsLearnedAndKept(t *testing.T) {
	learned, restored := new(Model), new(Model)
	officeWeeks(learned)
	saved, err := learned.MarshalBinary()
	if err != nil || restored.UnmarshalBinary(saved) != nil {
		t.Fatal("cannot save and restore", err)
	}
	for _, m := range []*Model{learned, restored} {
		at := func(day, hour int) time.Duration {
			_, ttl := m.Meet(here, "new", false, 2*time.Minute, monday.AddDate(0, 0, 14+day).Add(time.Duration(hour)*time.Hour), wide)
			return ttl
		}
		expectTTL(t, "a working hour against the night", at(1, 11), 0, at(1, 3)/2)
		expectTTL(t, "a working hour against Sunday's", at(1, 11), 0, at(6, 11)/2)
	}
}

func TestPredictedLifespanIsNearTheObserved(t *testing.T) {
	for _, lifespan := range []time.Duration{time.Second, time.Minute, 10 * time.Minute} {
		stats := meet(new(Model), here, "file", 0, usual).live(48*time.Hour, lifespan).model.Stats()
		observed, predicted := stats.ObservedSeconds/lifespan.Seconds(), stats.PredictedSeconds/lifespan.Seconds()
		if observed < 0.85 || observed > 1.15 || predicted < 0.5 || predicted > 1.5 {
			t.Errorf("a lifespan of %v gave %+v", lifespan, stats)
		}
	}
}

func FuzzSavedModel(f *testing.F) {
	m := new(Model)
	meet(m, here, "file", 0, usual).live(time.Minute, time.Second)
	saved, _ := m.MarshalBinary()
	f.Add(saved, int64(0), int64(1), uint8(0))
	f.Add(saved[:len(saved)-1], int64(-1<<63), int64(1<<63-1), uint8(2))
	f.Add([]byte{2}, int64(1<<63-1), int64(-1), uint8(1))
	f.Fuzz(func(t *testing.T, data []byte, age, since int64, found uint8) {
		m := new(Model)
		_ = m.UnmarshalBinary(data)
		r, ttl := m.Meet(here, "file", false, time.Duration(age), monday, usual)
		expectTTL(t, "at first", ttl, usual.Min, usual.Max)
		c := Check{monday, time.Duration(since), time.Duration(age), Finding(found % 3)}
		expectTTL(t, "after a check", m.Observe(&r, c, usual), usual.Min, usual.Max)
		expectTTL(t, "with no TTL", m.Observe(&r, c, Bounds{}), 0, 0)
	})
}
