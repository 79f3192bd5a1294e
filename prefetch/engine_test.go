package prefetch

import (
	"bytes"
	"errors"
	"io/fs"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/prefetchfs/prefetchfs/monitor"
	"github.com/prefetchfs/prefetchfs/predict"
)

const (
	kib = 1 << 10
	mib = 1 << 20
	// roundTrip passes on the virtual clock of package synctest.
	roundTrip = 10 * time.Millisecond
)

var reader = monitor.Client{PID: 1, Program: "reader"}

// oneFile is a store that holds one file in memory.
type oneFile struct {
	*File
	latency time.Duration
	failing atomic.Bool
	reads   atomic.Int64

	mu      sync.Mutex
	content []byte
}

func start(t testing.TB, config Config, size int, latency time.Duration) (*Engine, *oneFile) {
	t.Helper()
	e, err := New(config)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		if err := e.Close(); err != nil {
			t.Error(err)
		}
		time.Sleep(2 * latency) // for the fetches in flight
	})
	store := &oneFile{content: make([]byte, size), latency: latency}
	_, _ = rand.NewChaCha8([32]byte{}).Read(store.content)
	store.File = e.NewFile("file", int64(size), store)
	e.Start(store)
	store.Opened(reader, false)
	return e, store
}

// ReadAt takes its bytes before the delay, so that a write can overtake them.
func (s *oneFile) ReadAt(buffers [][]byte, offset int64) (n int, err error) {
	s.reads.Add(1)
	defer time.Sleep(s.latency)
	if s.failing.Load() {
		return 0, syscall.EIO
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, buffer := range buffers {
		n += copy(buffer, s.content[min(int(offset)+n, len(s.content)):])
	}
	return n, nil
}

func (s *oneFile) Open(string) (*File, error)             { return s.File, nil }
func (s *oneFile) Stat(string) error                      { return nil }
func (s *oneFile) Refresh(string) error                   { return nil }
func (s *oneFile) List(string) error                      { return fs.ErrNotExist }
func (s *oneFile) Listing(string) ([]predict.Entry, bool) { return nil, false }

func (s *oneFile) write(data []byte, offset int) {
	s.mu.Lock()
	s.content = append(s.content, make([]byte, max(offset+len(data)-len(s.content), 0))...)
	copy(s.content[offset:], data)
	s.mu.Unlock()
	s.Wrote(reader, data, int64(offset))
}

func (s *oneFile) check(t testing.TB, offset, length int) {
	t.Helper()
	reply, err := s.Read(reader, make([]byte, length), int64(offset))
	if err != nil {
		t.Errorf("read at %d: %v", offset, err)
		return
	}
	defer reply.Release()
	s.mu.Lock()
	defer s.mu.Unlock()
	want := s.content[min(offset, len(s.content)):min(offset+length, len(s.content))]
	if !bytes.Equal(bytes.Join(reply.Slices(), nil), want) {
		t.Errorf("wrong bytes in %d at %d", length, offset)
	}
}

func (s *oneFile) stream(t testing.TB, size int) time.Duration {
	t.Helper()
	began := time.Now()
	for at := 0; at < size; at += 128 * kib {
		s.check(t, at, 128*kib)
	}
	return time.Since(began)
}

func TestManyReadersShareOneFetch(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		_, store := start(t, Config{Settings: Settings{PoolSize: 4 * mib, Predictors: []string{}}}, mib, roundTrip)
		var readers sync.WaitGroup
		for range 50 {
			readers.Go(func() { store.check(t, 8*kib, 64*kib) })
		}
		if readers.Wait(); store.reads.Load() != 1 {
			t.Fatalf("%d fetches", store.reads.Load())
		}
	})
}

func TestAStreamIsFetchedAheadOnceAndEveryByteIsSettled(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		e, store := start(t, Config{Settings: Settings{PoolSize: 64 * mib}}, 64*mib, roundTrip)
		if took := store.stream(t, 32*mib); took > 64*roundTrip {
			t.Errorf("256 reads took %v", took)
		}
		time.Sleep(5 * time.Minute)
		stats := e.Stats()
		guesses := stats.Prefetch.Guesses
		if guesses.WastedBytes == 0 || guesses.FetchedBytes != guesses.UsedBytes+guesses.WastedBytes ||
			stats.Backing.ReadBytes != 32*mib+guesses.WastedBytes {
			t.Errorf("%+v, with %d bytes from the store", guesses, stats.Backing.ReadBytes)
		}
	})
}

func TestTheRateLimitBindsGuessesOnly(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		e, store := start(t, Config{Settings: Settings{PoolSize: 64 * mib, RateLimit: mib}}, 32*mib, roundTrip)
		took := store.stream(t, 32*mib)
		guessed := float64(e.Stats().Prefetch.FetchedBytes) / mib
		if took > 257*roundTrip || guessed > took.Seconds()+0.2 || guessed < took.Seconds()/2 {
			t.Fatalf("guessed %.1f MiB in %v", guessed, took)
		}
	})
}

func TestGuessingBacksOffWhileTheStoreFails(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		e, store := start(t, Config{Settings: Settings{PoolSize: 64 * mib}}, 64*mib, roundTrip)
		store.failing.Store(true)
		const reads = 200
		for i := range int64(reads) {
			if _, err := store.Read(reader, make([]byte, 128*kib), i*128*kib); !errors.Is(err, syscall.EIO) {
				t.Fatalf("read %d: %v", i, err)
			}
		}
		if guesses := store.reads.Load() - reads; guesses > maxWorkers || !e.Stats().Prefetch.BackingOff {
			t.Errorf("%d guesses at a failing store", guesses)
		}
		store.failing.Store(false)
		time.Sleep(longestPause)
		if took := store.stream(t, 64*mib); took > 256*roundTrip {
			t.Errorf("512 reads after the recovery took %v", took)
		}
	})
}

func TestWritesOvertakeGuessesInATinyPool(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		_, store := start(t, Config{Settings: Settings{PoolSize: mib}}, 3*mib, roundTrip)
		store.Opened(reader, false) // a follower, so that appends go into the pool
		random, at := rand.New(rand.NewPCG(1, 2)), 0
		for range 3000 {
			data := bytes.Repeat([]byte{byte(random.Uint32())}, 1+random.IntN(9000))
			switch size := int(store.size.Load()); random.IntN(10) {
			case 0:
				store.write(data, at+random.IntN(256*kib))
			case 1:
				store.write(data, size)
				store.check(t, size-100, 16*kib)
			default:
				store.check(t, at, 4*len(data))
				at = (at + 4*len(data)) % (3 * mib)
			}
		}
	})
}

func TestAFollowerIsServedWhatWasJustAppended(t *testing.T) {
	_, store := start(t, Config{Settings: Settings{PoolSize: mib, Predictors: []string{}}}, 0, 0)
	store.Opened(reader, false)
	for at := 0; at < 100*kib; at += 1000 {
		store.write(bytes.Repeat([]byte{byte(at)}, 1000), at)
		store.check(t, at, 4*kib)
	}
	if reads := store.reads.Load(); reads != 0 {
		t.Fatalf("%d reads of the store", reads)
	}
}

func BenchmarkHit(b *testing.B) {
	_, store := start(b, Config{Settings: Settings{PoolSize: 64 * mib}}, 32*mib, 0)
	store.stream(b, 32*mib)
	buf, random := make([]byte, 4*kib), rand.New(rand.NewPCG(1, 2))
	b.ReportAllocs()
	for b.Loop() {
		reply, err := store.Read(reader, buf, random.Int64N(8192)*4*kib)
		if err != nil {
			b.Fatal(err)
		}
		reply.Release()
	}
}
