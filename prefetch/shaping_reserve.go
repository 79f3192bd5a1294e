package prefetch

import (
	"fmt"
	"math"
	"path"
	"slices"
	"strings"

	"github.com/bmatcuk/doublestar/v4"
	"github.com/dustin/go-humanize"

	"github.com/prefetchfs/prefetchfs/pool"
)

const maxReservations = int(pool.Classes - firstReserved)

// A Reservation is room in the pool that only matching files can claim. Others borrow it while it is unused.
type Reservation struct {
	// Pattern is as in .gitignore: one with a slash before its end starts at the
	// mount's root, any other matches at every depth, and a directory covers all beneath it.
	Pattern string
	Bytes   int64
}

// glob returns the pattern as one for whole paths.
func (r Reservation) glob() string {
	glob := strings.TrimRight(r.Pattern, "/")
	if glob == "" || glob == "." {
		return "**"
	}
	if !strings.Contains(glob, "/") {
		return "**/" + glob
	}
	return strings.TrimPrefix(path.Clean(glob), "/")
}

func (r Reservation) covers(name string) bool {
	return doublestar.MatchUnvalidated(r.glob(), name) || doublestar.MatchUnvalidated(r.glob()+"/**", name)
}

// CheckReservations reports why a pool of the given size could not honour them.
func CheckReservations(all []Reservation, poolSize int64) error {
	if len(all) > maxReservations {
		return fmt.Errorf("%d reservations are too many: the most is %d", len(all), maxReservations)
	}
	for _, r := range all {
		if r.Pattern == "" || !doublestar.ValidatePattern(r.glob()) || strings.HasPrefix(r.glob(), "../") {
			return fmt.Errorf("cannot reserve for %q: not a valid pattern", r.Pattern)
		} else if r.Bytes <= 0 {
			return fmt.Errorf("cannot reserve for %q: the size must be above 0", r.Pattern)
		}
	}
	if sum := reservations(all).total(); sum > poolSize {
		return fmt.Errorf("reservations add up to %s (%d bytes), more than the pool-size of %s (%d bytes)",
			humanize.IBytes(uint64(sum)), sum, humanize.IBytes(uint64(poolSize)), poolSize)
	}
	return nil
}

type reservations []Reservation

func (all reservations) total() (sum int64) {
	for _, r := range all {
		sum += min(r.Bytes, math.MaxInt64-sum)
	}
	return sum
}

func (f *File) isReserved() bool { return f.cache.Class() >= firstReserved }

// reserveFor charges the file to the first reservation that covers its new name, if any does.
func (f *File) reserveFor(name string) {
	i := slices.IndexFunc(f.engine.reserved, func(r Reservation) bool { return r.covers(name) })
	if class := firstReserved + pool.Class(i); i >= 0 && class != f.cache.Class() {
		f.cache.SetClass(class)
	} else if i < 0 && f.isReserved() {
		f.cache.SetClass(0)
	}
}
