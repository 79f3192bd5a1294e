package fleet

import "time"

// Congestion tells when the store has become much slower than it lately was,
// whichever host has made it so. It is pure.
type Congestion struct{ usual time.Duration }

// Judge observes a period in which so many reads took so long in all.
func (c *Congestion) Judge(reads int64, took time.Duration) (congested bool) {
	const (
		fewestReads = 4
		// A full window of our own makes reads take up to about twice as long.
		slowdown = 3
		noise    = 10 * time.Millisecond
	)
	if reads < fewestReads {
		return false
	}
	mean := took / time.Duration(reads)
	if c.usual == 0 {
		c.usual = mean
	}
	congested = mean > slowdown*c.usual+noise
	c.usual = min(mean, c.usual+c.usual/16+noise/16) // a store that stays slow is just a slow store
	return congested
}
