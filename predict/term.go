package predict

import "time"

// Term is the time for which the store's last word on a file or directory is trusted.
type Term struct{ Checked, Expires time.Time }

// TTL returns the term's length.
func (t Term) TTL() time.Duration { return t.Expires.Sub(t.Checked) }

// Terms is implemented by a World in which what is cached expires. A trace has no such thing.
type Terms interface {
	// Term reports false if the path is not in memory. It never blocks.
	Term(path string) (Term, bool)
}
