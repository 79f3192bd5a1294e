package prefetch

import (
	"container/list"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/prefetchfs/prefetchfs/monitor"
	"github.com/prefetchfs/prefetchfs/predict"
	"github.com/prefetchfs/prefetchfs/predict/shape"
)

func TestWhatAReservationCovers(t *testing.T) {
	paths := []string{"a.db", "db/a.db", "db/x/log", "old/db/log"}
	for pattern, want := range map[string]string{
		"*.db": "xx..", "/*.db": "x...", "db": ".xxx", "db/": ".xxx", "/db": ".xx.", "./db": ".xx.", "db/*": ".xx.", "db/**": ".xx.",
		"**/log": "..xx", "*.{db,wal}": "xx..", "/": "xxxx", "d": "....",
	} {
		for i, path := range paths {
			if got := (Reservation{Pattern: pattern}).covers(path); got != (want[i] == 'x') {
				t.Errorf("%q covers %q: %v", pattern, path, got)
			}
		}
	}
}

// A visit is one read in a simulated fortnight.
type visit struct {
	at            time.Duration
	program, path string
	span          monitor.Range
	peak          bool // in the first five minutes of one
}

const (
	simulatedPool = 16 * mib
	simulatedFile = 1 << 30
)

// A fortnight is a synthetic server's two weeks. In the second week the report
// runs at another hour on other tables, and the evening brings other files.
type fortnight struct {
	*rand.Rand
	visits []visit
}

func newFortnight(seed uint64) []visit {
	f := &fortnight{Rand: rand.New(rand.NewPCG(seed, 0))}
	for day := range 14 {
		midnight, week := time.Duration(day)*24*time.Hour, day/7
		f.peak(f.around(midnight+time.Duration(2+4*week)*time.Hour), "report", fmt.Sprint("warehouse/", week), 6)
		f.pass(f.around(midnight+4*time.Hour), "backup", "archive/all", 48)
		if day%7 < 5 {
			f.office(f.around(midnight + 9*time.Hour))
		}
		evening := f.around(midnight + 20*time.Hour)
		f.peak(evening, "player", fmt.Sprint("media/library", week), 5)
		f.pass(evening+6*time.Minute, "player", fmt.Sprint("media/film", day), 24)
		for range 200 {
			f.add(midnight+f.within(24*time.Hour), "stray", fmt.Sprint("home/", f.IntN(50)), f.Int64N(256), 64*kib, false)
		}
	}
	slices.SortStableFunc(f.visits, func(a, b visit) int { return int(a.at - b.at) })
	return f.visits
}

func (f *fortnight) within(d time.Duration) time.Duration { return time.Duration(f.Int64N(int64(d))) }

func (f *fortnight) around(at time.Duration) time.Duration {
	return at - 10*time.Minute + f.within(20*time.Minute)
}

func (f *fortnight) add(at time.Duration, program, path string, block, size int64, peak bool) {
	f.visits = append(f.visits, visit{at, program, path, monitor.Span(block*size, size), peak})
}

// peak reads the same MiBs each day, but for one read in ten, which goes anywhere.
func (f *fortnight) peak(start time.Duration, program, path string, mibs int64) {
	for block := range mibs * 16 {
		if f.IntN(10) == 0 {
			block = f.Int64N(simulatedFile / (64 * kib))
		}
		f.add(start+f.within(5*time.Minute), program, path, block, 64*kib, true)
	}
}

func (f *fortnight) pass(start time.Duration, program, path string, mibs int64) {
	for block := range mibs * 4 {
		f.add(start+time.Duration(block)*10*time.Second, program, path, block, 256*kib, false)
	}
}

// office reads a database for eight hours, some parts far more than others, and most busily at the start.
func (f *fortnight) office(start time.Duration) {
	popular := rand.NewZipf(f.Rand, 1.1, 8, 255)
	for i := range 700 {
		at := f.within(8 * time.Hour)
		if i < 100 {
			at = f.within(5 * time.Minute)
		}
		f.add(start+at, "database", "db/main", int64(popular.Uint64())*37%256, 32*kib, at < 5*time.Minute)
	}
}

// A tally counts the reads that had to wait, and the bytes that were fetched.
type tally struct{ peak, all, fetched int64 }

func (t *tally) count(v visit, missed bool) {
	if missed {
		if t.all++; v.peak {
			t.peak++
		}
	}
}

func plainLRU(visits []visit) (t tally) {
	type page struct {
		path  string
		index int64
	}
	order, held := list.New(), map[page]*list.Element{}
	for _, v := range visits {
		before := t.fetched
		for index, end := v.span.Pages(); index < end; index++ {
			if p := (page{v.path, index}); held[p] != nil {
				order.MoveToBack(held[p])
			} else {
				held[p] = order.PushBack(p)
				t.fetched += monitor.PageSize
			}
			if order.Len() > simulatedPool/monitor.PageSize {
				delete(held, order.Remove(order.Front()).(page))
			}
		}
		t.count(v, t.fetched > before)
	}
	return t
}

// anyFiles is a store on which every path is a large file of no particular content.
type anyFiles struct {
	engine *Engine
	mu     sync.Mutex
	files  map[string]*File
}

func (s *anyFiles) Open(path string) (*File, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.files[path] == nil {
		s.files[path] = s.engine.NewFile(path, simulatedFile, s)
	}
	return s.files[path], nil
}

func (*anyFiles) ReadAt(buffers [][]byte, _ int64) (n int, err error) {
	for _, buffer := range buffers {
		n += len(buffer)
	}
	time.Sleep(roundTrip + time.Duration(n)*8) // a gigabit link
	return n, nil
}

func (*anyFiles) Stat(string) error                      { return nil }
func (*anyFiles) Refresh(string) error                   { return nil }
func (*anyFiles) List(string) error                      { return fs.ErrNotExist }
func (*anyFiles) Listing(string) ([]predict.Entry, bool) { return nil, false }

// shaped plays the visits through an engine. No other predictor runs, so readahead gets none of the credit.
func shaped(t *testing.T, visits []visit) (result tally) {
	e, err := New(Config{Settings: Settings{PoolSize: simulatedPool, Predictors: []string{shape.Name}}})
	if err != nil {
		t.Fatal(err)
	}
	defer e.Close()
	store := &anyFiles{engine: e, files: map[string]*File{}}
	e.Start(store)
	monday, buffer := time.Date(2000, time.January, 3, 0, 0, 0, 0, time.Local), make([]byte, mib)
	for _, v := range visits {
		time.Sleep(time.Until(monday.Add(v.at)))
		f, _ := store.Open(v.path)
		waits := f.activity.waits.Load()
		reply, err := f.Read(monitor.Client{Program: v.program}, buffer[:v.span.Len()], v.span.Start)
		if err != nil {
			t.Fatal(err)
		}
		reply.Release()
		result.count(v, f.activity.waits.Load() > waits)
	}
	time.Sleep(time.Second) // for the fetches in flight
	result.fetched = e.Stats().Backing.ReadBytes
	return result
}

// This benchmark is a test because only tests get a virtual clock. It counts
// every day, also those on which a habit is still being learned.
func TestTwoWeeksAgainstPlainLRU(t *testing.T) {
	for seed := range uint64(3) {
		synctest.Test(t, func(t *testing.T) {
			visits := newFortnight(seed)
			plain, ours := plainLRU(visits), shaped(t, visits)
			t.Logf("seed %d, %d reads: misses early in a peak %d against %d, in all %d against %d; MiB fetched %d against %d",
				seed, len(visits), ours.peak, plain.peak, ours.all, plain.all, ours.fetched/mib, plain.fetched/mib)
			if 2*ours.peak > plain.peak || ours.all > plain.all {
				t.Error("shaping must halve the first and not raise the second")
			}
		})
	}
}
