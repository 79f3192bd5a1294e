package main

import (
	"fmt"
	"strings"

	"github.com/prefetchfs/prefetchfs/cmd/prefetchfs/internal/units"
	"github.com/prefetchfs/prefetchfs/pool"
)

// maxPools is more than a table or a plot can usefully show.
const maxPools = 32

// sizesFlag gathers sizes, from one comma-separated value or from many.
type sizesFlag []int64

func (*sizesFlag) Type() string { return "SIZES" }

func (s *sizesFlag) String() string {
	sizes := make([]string, len(*s))
	for i, size := range *s {
		sizes[i] = units.Bytes(size)
	}
	return strings.Join(sizes, ",")
}

func (s *sizesFlag) Set(value string) error {
	for part := range strings.SplitSeq(value, ",") {
		size, err := units.ParseSize(strings.TrimSpace(part))
		switch {
		case err != nil:
			return err
		case size < pool.MinCapacity:
			return fmt.Errorf("%s is below the least, %s", units.Bytes(size), units.Bytes(pool.MinCapacity))
		case len(*s) == maxPools:
			return fmt.Errorf("more than %d sizes", maxPools)
		}
		*s = append(*s, size)
	}
	return nil
}
