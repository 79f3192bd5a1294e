package tree

import (
	"time"

	"github.com/prefetchfs/prefetchfs/fs/internal/backing"
)

// lifespans decides how long the store's word is trusted.
type lifespans struct{ min, max time.Duration }

// of is called, with n.mu held, each time the store has been asked about n. As
// in NFS, what has not changed for long is unlikely to change soon.
func (l lifespans) of(_ *Node, attr backing.Attr, _ verdict) time.Duration {
	return min(max(time.Since(attr.Ctime.Time())/10, l.min), l.max)
}
