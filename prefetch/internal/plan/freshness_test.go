package plan

import (
	"path"
	"slices"
	"testing"
	"time"

	"github.com/prefetchfs/prefetchfs/monitor"
	"github.com/prefetchfs/prefetchfs/predict"
	"github.com/prefetchfs/prefetchfs/predict/lifespan"
)

var (
	firstMonday = time.Date(2024, 1, 1, 0, 0, 0, 0, time.UTC)
	defaultTTLs = lifespan.Bounds{Min: time.Second, Max: 30 * time.Second}
)

// freshness is what a policy did with a workload.
type freshness struct{ reads, waits, stale, checks int }

// inode is what a mount knows of one file.
type inode struct {
	*history
	record           lifespan.Record
	known            bool
	checked, expires time.Duration
	version          time.Duration // the time of the change that was last seen
}

// clockedMount is the tree's part, on a virtual clock, around the real model and planner.
type clockedMount struct {
	freshness
	bounds  lifespan.Bounds
	model   lifespan.Model
	planner *Planner
	inodes  map[string]*inode
	now     time.Duration
	pending []monitor.Event // alarms and changes, earliest first
}

// play runs a workload with the given predictors.
func (w *weeks) play(t testing.TB, bounds lifespan.Bounds, predictors ...string) freshness {
	m := &clockedMount{bounds: bounds, inodes: map[string]*inode{}}
	for i := range w.files {
		m.inodes[w.files[i].path] = &inode{history: &w.files[i]}
	}
	var err error
	if m.planner, err = New(Config{Predictors: append([]string{}, predictors...)}, m); err != nil {
		t.Fatal(err)
	}
	for _, r := range w.reads {
		m.advance(r.at)
		m.read(m.inodes[w.files[r.file].path])
	}
	return m.freshness
}

func (m *clockedMount) advance(to time.Duration) {
	for len(m.pending) > 0 && m.pending[0].Time.Sub(firstMonday) <= to {
		event := m.pending[0]
		m.pending = slices.Delete(m.pending, 0, 1)
		m.now = event.Time.Sub(firstMonday)
		m.planner.Observe(&event)
	}
	m.now = to
}

func (m *clockedMount) read(n *inode) {
	m.reads++
	waited := m.now >= n.expires
	if waited {
		m.waits++
		m.check(n)
	} else if n.changedAt(m.now) != n.version {
		m.stale++
	}
	m.planner.Observe(&monitor.Event{Time: firstMonday.Add(m.now), Op: monitor.Open, File: monitor.FileAt(n.path, 1), Waited: waited})
}

func (m *clockedMount) check(n *inode) {
	m.checks++
	version := n.changedAt(m.now)
	c := lifespan.Check{Time: firstMonday.Add(m.now), Since: m.now - n.checked, Age: m.now - version}
	if n.known && version != n.version {
		c.Found = lifespan.Changed
		m.post(monitor.Changed, monitor.FileAt(n.path, 1), c.Time)
	}
	var ttl time.Duration
	if dir, name := path.Split(n.path); n.known {
		ttl = m.model.Observe(&n.record, c, m.bounds)
	} else {
		n.record, ttl = m.model.Meet(lifespan.Place(0).Child(dir), name, false, c.Age, c.Time, m.bounds)
	}
	n.known, n.version, n.checked, n.expires = true, version, m.now, m.now+ttl
}

func (m *clockedMount) post(op monitor.Op, file monitor.File, at time.Time) {
	i, _ := slices.BinarySearchFunc(m.pending, at, func(e monitor.Event, at time.Time) int { return e.Time.Compare(at) })
	m.pending = slices.Insert(m.pending, i, monitor.Event{Time: at, Op: op, File: file})
}

func (m *clockedMount) WakeAt(file monitor.File, at time.Time) { m.post(monitor.Timer, file, at) }

func (m *clockedMount) Fetch(p predict.Prediction) {
	if p.Want == predict.Refresh {
		m.check(m.inodes[p.File.Path])
	}
}

func (m *clockedMount) Term(name string) (predict.Term, bool) {
	n := m.inodes[name]
	return predict.Term{Checked: firstMonday.Add(n.checked), Expires: firstMonday.Add(n.expires)}, n.known
}

func (*clockedMount) Load() Load {
	return Load{Latency: 10 * time.Millisecond, Bandwidth: 125e6, PoolCapacity: 1 << 30}
}

func (*clockedMount) Missing(dst []monitor.Range, _ monitor.FileID, _ monitor.Range) []monitor.Range {
	return dst
}
func (*clockedMount) Peek(monitor.FileID, []byte, int64) bool    { return false }
func (*clockedMount) Listing(string) ([]predict.Entry, bool)     { return nil, false }
func (*clockedMount) Recognise(monitor.FileID, monitor.FileType) {}

// withFixedTTL runs a workload as a cache that has one TTL and no refresh does.
func (w *weeks) withFixedTTL(ttl time.Duration) (f freshness) {
	for _, h := range w.files {
		var expires, version time.Duration
		for _, at := range h.reads {
			if f.reads++; at >= expires {
				f.waits++
				expires, version = at+ttl, h.changedAt(at)
			} else if h.changedAt(at) != version {
				f.stale++
			}
		}
	}
	f.checks = f.waits
	return f
}

// rival returns the fixed TTL that serves just as much stale data as f, or a little more.
func (w *weeks) rival(f freshness) (time.Duration, freshness) {
	low, high := time.Duration(0), time.Hour
	for high-low > 10*time.Millisecond {
		if middle := (low + high) / 2; w.withFixedTTL(middle).stale < f.stale {
			low = middle
		} else {
			high = middle
		}
	}
	return high, w.withFixedTTL(high)
}

func TestLifespansHalveTheWaitsOfAFixedTTL(t *testing.T) {
	w := newWeeks(day/2, 1)
	learned := w.play(t, defaultTTLs, "refresh")
	if ttl, fixed := w.rival(learned); 2*learned.waits > fixed.waits {
		t.Errorf("learned: %+v; a fixed %v: %+v", learned, ttl, fixed)
	}
}

// BenchmarkFreshness plays two synthetic weeks, against the fixed TTL that serves as much stale data.
func BenchmarkFreshness(b *testing.B) {
	w := newWeeks(14*day, 7)
	for _, predictors := range [][]string{{}, {"refresh"}} {
		b.Run(path.Join(append([]string{"lifespans"}, predictors...)...), func(b *testing.B) {
			var learned freshness
			for b.Loop() {
				learned = w.play(b, defaultTTLs, predictors...)
			}
			ttl, fixed := w.rival(learned)
			reads := float64(learned.reads)
			b.ReportMetric(reads, "reads")
			b.ReportMetric(100*float64(learned.stale)/reads, "%stale")
			b.ReportMetric(100*float64(learned.waits)/reads, "%wait")
			b.ReportMetric(float64(learned.checks)/reads, "checks/read")
			b.ReportMetric(ttl.Seconds(), "fixed-ttl-s")
			b.ReportMetric(100*float64(fixed.waits)/reads, "fixed-%wait")
		})
	}
}

func TestRefreshThresholdRisesWithLoad(t *testing.T) {
	p, err := New(Config{RefreshThreshold: 0.3}, new(clockedMount))
	if err != nil {
		t.Fatal(err)
	}
	var thresholds []float64
	for _, utilisation := range []float64{0, 0.5, 1} {
		p.world.tuner.tune(Load{Utilisation: utilisation}, firstMonday)
		thresholds = append(thresholds, p.Tuning().RefreshThreshold)
	}
	if thresholds[0] != 0.3 || thresholds[1] < 0.4 || thresholds[2] < 0.9 {
		t.Errorf("on an idle, a half-full and a full link: %v", thresholds)
	}
}
