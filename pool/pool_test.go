package pool

import (
	"bytes"
	"errors"
	"math"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/prefetchfs/prefetchfs/monitor"
)

const mib = 1 << 20

var epoch = time.Unix(1_700_000_000, 0)

func newPool(t testing.TB, capacity int64) *Pool {
	t.Helper()
	p, err := New(capacity)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(p.Close)
	return p
}

func pages(first, count int64) monitor.Range { return monitor.Span(first*pageSize, count*pageSize) }

func guessUntil(deadline time.Duration) *Guess {
	return &Guess{Account: 1, Now: epoch, Deadline: epoch.Add(deadline)}
}

// load brings r into the pool, with whatever bytes its frames held.
func load(t testing.TB, f *File, r monitor.Range, guess *Guess) {
	t.Helper()
	for {
		fill, err := f.Claim(r, blockSize, guess)
		if err != nil {
			t.Fatal(err)
		}
		if fill == nil {
			return
		}
		fill.Finish(fill.Range().Len())
		r.Start = fill.Range().End
	}
}

// readAll reads the file as a program would, and returns the bytes that it missed.
func readAll(t testing.TB, f *File) (missed int64) {
	t.Helper()
	var lease Lease
	for at := int64(0); at < f.Size(); at += blockSize {
		r := monitor.Span(at, blockSize)
		if !f.Read(r, &lease) {
			missed += blockSize
			if load(t, f, r, nil); !f.Read(r, &lease) {
				t.Fatalf("%v is absent just after its fetch", r)
			}
		}
		lease.Release()
	}
	return missed
}

// churn reads so many files of 1 MiB, once each.
func churn(t testing.TB, p *Pool, firstID, files monitor.FileID) {
	t.Helper()
	for id := range files {
		readAll(t, p.NewFile((firstID+id)<<32, mib))
	}
}

func wantMissing(t *testing.T, f *File, want ...monitor.Range) {
	t.Helper()
	if got := f.Missing(nil, monitor.Range{End: math.MaxInt64}); !slices.Equal(got, want) {
		t.Fatalf("missing %v, want %v", got, want)
	}
}

func TestDropTakesExactlyThePagesTouched(t *testing.T) {
	f := newPool(t, 4*mib).NewFile(1, 64*pageSize)
	load(t, f, pages(0, 32), nil)
	inFlight, _ := f.Claim(pages(32, 32), mib, nil)
	f.Drop(monitor.Span(3*pageSize+10, 1))
	f.Drop(monitor.Span(41*pageSize-1, 2))
	inFlight.Finish(32 * pageSize)
	wantMissing(t, f, pages(3, 1), pages(40, 2))
}

func TestGrowthDropsThePartialLastPage(t *testing.T) {
	f := newPool(t, mib).NewFile(1, pageSize+10)
	load(t, f, pages(0, 1), nil)
	inFlight, _ := f.Claim(pages(1, 1), mib, nil)
	f.Resize(pageSize + 20)
	inFlight.Finish(10)
	wantMissing(t, f, pages(1, 1))
}

func TestAShortFetchPublishesWholePagesOnly(t *testing.T) {
	f := newPool(t, mib).NewFile(1, 4*pageSize)
	fill, _ := f.Claim(pages(0, 4), mib, nil)
	fill.Finish(2*pageSize + 1)
	wantMissing(t, f, pages(2, 2))
}

func TestAHugeSparseFileCostsOnlyItsPages(t *testing.T) {
	p := newPool(t, mib)
	const size = 1 << 40
	f := p.NewFile(1, size)
	load(t, f, pages(1<<20, 1), nil)
	wantMissing(t, f, pages(0, 1<<20), monitor.Range{Start: (1<<20 + 1) * pageSize, End: size})
	if used := p.Usage().Used; used != pageSize {
		t.Fatalf("%d bytes in use", used)
	}
}

func TestUnreadPagesOutliveChurnUntilTheirTimeHasPassed(t *testing.T) {
	p := newPool(t, 4*mib)
	guessed := p.NewFile(1, mib)
	load(t, guessed, pages(0, 256), guessUntil(time.Second))
	churn(t, p, 200, 32)
	wantMissing(t, guessed)

	if next := p.Expire(epoch); !next.Equal(epoch.Add(time.Second + grace)) {
		t.Fatalf("next expiry at %v", next)
	}
	p.Expire(epoch.Add(time.Minute))
	churn(t, p, 300, 32)
	wantMissing(t, guessed, pages(0, 256))
	if got := p.Outcome(1); got != (Outcome{Fetched: mib, Wasted: mib}) {
		t.Fatalf("outcome %+v", got)
	}
}

func TestGuessesGetHalfOfThePoolAndOverdueOnesMakeWay(t *testing.T) {
	f := newPool(t, 4*mib).NewFile(1, 4*mib)
	load(t, f, pages(0, 512), guessUntil(time.Second))
	if _, err := f.Claim(pages(512, 1), mib, guessUntil(time.Second)); !errors.Is(err, errNoRoom) {
		t.Fatalf("a guess past half of the pool: %v", err)
	}
	load(t, f, pages(512, 1), &Guess{Now: epoch.Add(2 * time.Second)})
}

func TestAPassLeavesAHotFileAlone(t *testing.T) {
	for name, heat := range map[string]func(*File){
		"read again":   func(f *File) { readAll(t, f) },
		"opened again": (*File).Opened,
	} {
		p := newPool(t, 32*mib)
		hot := p.NewFile(1, 8*mib)
		readAll(t, hot)
		heat(hot)
		churn(t, p, 2, 200)
		if missed := readAll(t, hot); missed != 0 {
			t.Errorf("%s: %d bytes were pushed out", name, missed)
		}
	}
}

func TestAGuessedFileIsNotHotAtItsFirstOpen(t *testing.T) {
	p := newPool(t, 32*mib)
	f := p.NewFile(1, 4*mib)
	load(t, f, pages(0, 1024), guessUntil(time.Hour))
	f.Opened()
	readAll(t, f)
	churn(t, p, 2, 40)
	wantMissing(t, f, pages(0, 1024))
}

func TestPinnedPagesStayUntilUnpinned(t *testing.T) {
	p := newPool(t, 4*mib)
	f := p.NewFile(1, 2*mib)
	f.Pin(mib)
	load(t, f, pages(0, 512), nil)
	churn(t, p, 200, 16)
	wantMissing(t, f, pages(256, 256))
	f.Pin(0)
	churn(t, p, 300, 16)
	wantMissing(t, f, pages(0, 512))
}

func TestResize(t *testing.T) {
	p := newPool(t, 2*mib)
	f := p.NewFile(1, 8*mib)
	for _, capacity := range []int64{8 * mib, mib} {
		if err := p.Resize(capacity); err != nil {
			t.Fatal(err)
		}
		if capacity == 8*mib {
			readAll(t, f)
		}
		if used := p.Usage().Used; used != capacity {
			t.Fatalf("%d bytes in use, want %d", used, capacity)
		}
	}
	if p.Resize(1) == nil {
		t.Fatal("a pool of one byte was accepted")
	}
}

// Fills, leases and changes overlap at random, and the books must balance at the end.
func TestRandomOperationsAgreeWithAModel(t *testing.T) {
	for seed := range uint64(4) {
		random := rand.New(rand.NewPCG(seed, 0))
		p, content := newPool(t, mib), make([]byte, 2*mib)
		f := p.NewFile(1, int64(len(content)))
		var fills []*Fill
		var held Lease
		var heldBytes []byte
		hits := 0
		for range 5000 {
			r := monitor.Span(random.Int64N(2*mib), 1+random.Int64N(20*pageSize)).Intersect(monitor.Span(0, f.Size()))
			switch op := random.IntN(100); {
			case r.Empty() || op == 0:
				size := mib + random.Int64N(mib)
				clear(content[size:])
				f.Resize(size)
			case op < 6:
				copy(content[r.Start:r.End], bytes.Repeat([]byte{byte(random.Uint32())}, int(r.Len())))
				f.Drop(r)
			case op < 35:
				fills = append(fills, startFill(f, r, content, op%2 == 0)...)
			case op < 70 && len(fills) > 0:
				fills[0].Finish(fills[0].Range().Len())
				fills = fills[1:]
			default:
				if !bytes.Equal(bytes.Join(held.Slices(), nil), heldBytes) {
					t.Fatalf("seed %d: leased bytes changed", seed)
				}
				held.Release()
				if heldBytes = nil; f.Read(r, &held) {
					heldBytes = bytes.Clone(content[r.Start:r.End])
					hits++
				}
			}
			if used := p.Usage().Used; used > mib {
				t.Fatalf("seed %d: %d bytes in use", seed, used)
			}
		}
		held.Release()
		for _, fill := range fills {
			fill.Finish(0)
		}
		f.Resize(0)
		if got, usage := p.Outcome(1), p.Usage(); hits < 100 || got.Fetched != got.Used+got.Wasted || usage != (Usage{Capacity: mib}) || p.UsedByClass() != [Classes]int64{} {
			t.Fatalf("seed %d: %d hits, outcome %+v, usage %+v", seed, hits, got, usage)
		}
	}
}

func startFill(f *File, r monitor.Range, content []byte, demand bool) []*Fill {
	guess := guessUntil(-time.Second)
	if demand {
		guess = nil
	}
	if guess != nil {
		guess.Preload = r.Start%2 == 0
	}
	f.SwapClass(f.Class(), Class(r.End%3))
	fill, _ := f.Claim(r, mib, guess)
	if fill == nil {
		return nil
	}
	source := content[fill.Range().Start:]
	for _, buffer := range fill.Buffers() {
		source = source[copy(buffer, source):]
	}
	return []*Fill{fill}
}
