package pool

import (
	"errors"
	"slices"
	"time"

	"github.com/prefetchfs/prefetchfs/monitor"
)

// errNoRoom means that the pool's pages are all protected, on loan or in flight.
var errNoRoom = errors.New("no room in the pool")

// Guess describes a fetch that no program has asked for yet.
type Guess struct {
	Account  Account
	Now      time.Time
	Deadline time.Time // its pages are protected until they are read or this has passed
	Preload  bool      // it is for a peak that is minutes away
}

// A Fill is one fetch in flight. Whoever claimed it must finish it.
type Fill struct {
	file   *File
	span   monitor.Range // starts on a page, and ends on one or with the file
	frames []frame
	guess  *Guess
	done   chan struct{}

	spoiled monitor.Range // has changed since the claim; guarded by file.mu
}

// Claim reserves memory for the first run of pages in r that are neither
// present nor in flight, up to limit bytes. It returns nil if there is none.
// The guess is nil for a demand.
func (f *File) Claim(r monitor.Range, limit int64, guess *Guess) (*Fill, error) {
	fill := f.register(r, min(limit, f.pool.Usage().Capacity/4), guess)
	if fill == nil {
		return nil, nil
	}
	// Eviction takes other files' locks, so it runs between registering and use.
	frames := make([]frame, (fill.span.Len()+pageSize-1)/pageSize)
	if guess != nil && !f.pool.allowUnread(f.pool.shelfOf(guess), int64(len(frames)), guess.Now) || !f.pool.reserve(frames, f.Class()) {
		fill.Finish(0)
		return nil, errNoRoom
	}
	fill.frames = frames
	if guess != nil {
		f.pool.shelfOf(guess).pages.Add(int64(len(frames)))
	}
	return fill, nil
}

func (f *File) register(r monitor.Range, limit int64, guess *Guess) *Fill {
	f.mu.Lock()
	defer f.mu.Unlock()
	gap := f.firstGapLocked(r, limit)
	if gap.Empty() {
		return nil
	}
	gap.End = min(gap.End, f.size)
	fill := &Fill{file: f, span: gap, guess: guess, done: make(chan struct{})}
	f.fills = append(f.fills, fill)
	return fill
}

// Range returns the bytes to fetch.
func (fill *Fill) Range() monitor.Range { return fill.span }

// Buffers returns the memory to fetch them into.
func (fill *Fill) Buffers() [][]byte {
	return fill.file.pool.arena.slices(nil, fill.frames, 0, fill.span.Len())
}

// Finish publishes the whole pages among the first n bytes, except where the
// file has changed since the claim, and wakes those who wait.
func (fill *Fill) Finish(n int64) {
	f := fill.file
	f.mu.Lock()
	defer f.mu.Unlock()
	f.fills = slices.DeleteFunc(f.fills, func(other *Fill) bool { return other == fill })
	close(fill.done)
	if fill.guess != nil {
		f.pool.ledger[fill.guess.Account].fetched.Add(n)
	}
	for i, frame := range fill.frames {
		page := monitor.Span(fill.span.Start+int64(i)*pageSize, pageSize)
		arrived := page.Intersect(monitor.Span(fill.span.Start, n))
		whole := arrived == page.Intersect(fill.span)
		if whole && !page.Overlaps(fill.spoiled) && !f.hasPageLocked(page.Start/pageSize) {
			f.publishLocked(page.Start/pageSize, frame, fill.guess)
		} else {
			fill.discard(frame, arrived.Len())
		}
	}
}

func (fill *Fill) discard(frame frame, arrived int64) {
	pool := fill.file.pool
	pool.arena.release(frame)
	if fill.guess != nil {
		pool.ledger[fill.guess.Account].wasted.Add(arrived)
		pool.shelfOf(fill.guess).pages.Add(-1)
	}
}

func (f *File) publishLocked(page int64, frame frame, guess *Guess) {
	b := f.blocks[page/blockPages]
	if b == nil {
		b = f.addBlockLocked(page/blockPages, guess != nil && guess.Preload)
	}
	bit := pageMask(1) << (page % blockPages)
	b.frames[page%blockPages] = frame
	b.present |= bit
	f.pages++
	f.pool.recount(b)
	if guess != nil {
		f.pool.arena.info[frame].account = guess.Account
		f.pool.protect(b, guess)
		b.unread |= bit
	}
}

func (f *File) addBlockLocked(index int64, preload bool) *block {
	if f.blocks == nil {
		f.blocks = map[int64]*block{}
	}
	b := &block{file: f, index: index, passing: !preload && f.passesLocked(index)}
	f.blocks[index] = b
	f.pool.admit(b)
	return b
}

// spoil records a change to r. The fill's last page counts whole, since a
// change just past the end of the file makes that page longer.
func (fill *Fill) spoil(r monitor.Range) {
	first, end := fill.span.Pages()
	r = r.Intersect(monitor.Range{Start: first * pageSize, End: end * pageSize})
	if r.Empty() {
		return
	}
	if !fill.spoiled.Empty() {
		r = monitor.Range{Start: min(r.Start, fill.spoiled.Start), End: max(r.End, fill.spoiled.End)}
	}
	fill.spoiled = r
}

// Await waits for the fetches that are now bringing any part of r.
func (f *File) Await(r monitor.Range) {
	for _, fill := range f.fillsOf(r) {
		<-fill.done
	}
}

func (f *File) fillsOf(r monitor.Range) (fills []*Fill) {
	f.mu.Lock()
	defer f.mu.Unlock()
	for _, fill := range f.fills {
		if fill.spoiled.Empty() && fill.span.Overlaps(r) {
			fills = append(fills, fill)
		}
	}
	return fills
}

// Split returns two fills to finish in place of this one, so that its first n
// bytes, which must be whole pages, can be published sooner. Its Range stays as claimed.
func (fill *Fill) Split(n int64) (head, rest *Fill) {
	f := fill.file
	f.mu.Lock()
	defer f.mu.Unlock()
	head, rest = new(*fill), new(*fill)
	head.span.End, head.frames = fill.span.Start+n, fill.frames[:n/pageSize]
	rest.span.Start, rest.frames, rest.done = head.span.End, fill.frames[n/pageSize:], make(chan struct{})
	f.fills[slices.Index(f.fills, fill)] = head
	f.fills = append(f.fills, rest)
	return head, rest
}
