package pool

import (
	"errors"
	"testing"
	"time"

	"github.com/prefetchfs/prefetchfs/monitor"
)

func fileOfClass(p *Pool, class Class, size int64) *File {
	f := p.NewFile(monitor.FileID(class)<<48, size)
	f.SetClass(class)
	return f
}

func preload() *Guess {
	guess := guessUntil(time.Hour)
	guess.Preload = true
	return guess
}

// The kernel's cache may hide every read of a hot file but the first.
func TestALongPassLeavesEvenAFileThatWasReadOnce(t *testing.T) {
	p := newPool(t, 32*mib)
	hot, large := p.NewFile(1<<32, 8*mib), p.NewFile(2<<32, 200*mib)
	readAll(t, hot)
	readAll(t, large)
	readAll(t, large)
	wantMissing(t, hot)
}

func TestAShareIsLentUntilItIsWantedAndThenKept(t *testing.T) {
	p := newPool(t, 8*mib)
	p.Shape([Classes]Share{1: {Bytes: 4 * mib}})
	if churn(t, p, 1, 16); p.UsedByClass()[0] != 8*mib {
		t.Fatalf("the unused share was not lent: %v", p.UsedByClass())
	}
	f := fileOfClass(p, 1, 4*mib)
	readAll(t, f)
	churn(t, p, 100, 32)
	wantMissing(t, f)
	p.Shape([Classes]Share{})
	churn(t, p, 200, 32)
	wantMissing(t, f, pages(0, 1024))
}

func TestBlocksFollowTheirFileIntoAShare(t *testing.T) {
	p := newPool(t, 8*mib)
	p.Shape([Classes]Share{1: {Bytes: 2 * mib}})
	f := p.NewFile(1, 2*mib)
	readAll(t, f)
	f.SwapClass(0, 1)
	churn(t, p, 100, 32)
	wantMissing(t, f)
}

func TestAGuaranteeYieldsOnlyToItsOwnClass(t *testing.T) {
	p := newPool(t, 4*mib)
	p.Shape([Classes]Share{1: {Bytes: 4 * mib, Guaranteed: true}})
	f := fileOfClass(p, 1, 4*mib)
	readAll(t, f)
	if _, err := p.NewFile(2, mib).Claim(pages(0, 1), mib, nil); !errors.Is(err, errNoRoom) {
		t.Fatalf("another class took guaranteed room: %v", err)
	}
	wantMissing(t, f)
	readAll(t, fileOfClass(p, 1, mib))
	wantMissing(t, f, pages(0, 256))
}

func TestPreloadsOutlastChurnButNeverStarveReadaheadOrDemand(t *testing.T) {
	p := newPool(t, 8*mib)
	early, stream := fileOfClass(p, 1, 8*mib), fileOfClass(p, 2, 8*mib)
	load(t, early, pages(0, 1024), preload())
	if _, err := early.Claim(pages(1024, 1), mib, preload()); !errors.Is(err, errNoRoom) {
		t.Fatalf("a preload past half of the pool: %v", err)
	}
	churn(t, p, 1, 32)
	load(t, stream, pages(0, 1024), guessUntil(time.Second))
	wantMissing(t, early, pages(1024, 1024))
	churn(t, p, 100, 1)
	if usage := p.Usage(); usage.Unread != 4*mib || usage.Preloaded < 3*mib {
		t.Fatalf("usage %+v", usage)
	}
}

func TestSplitPublishesTheStartOfAFillFirst(t *testing.T) {
	f := newPool(t, mib).NewFile(1, 4*pageSize)
	fill, _ := f.Claim(pages(0, 4), mib, nil)
	head, rest := fill.Split(pageSize)
	if fill.Range() != pages(0, 4) {
		t.Errorf("the claim has become %v", fill.Range())
	}
	head.Finish(pageSize)
	f.Await(pages(0, 1))
	f.Drop(pages(2, 1))
	rest.Finish(3 * pageSize)
	wantMissing(t, f, pages(2, 1))
}
