package tree

import (
	"time"

	"github.com/prefetchfs/prefetchfs/fs/internal/backing"
	"github.com/prefetchfs/prefetchfs/predict/lifespan"
)

// lifespans decides how long the store's word is trusted. Only an answer from
// the store reaches the model, so a hit never takes its lock.
type lifespans struct {
	min, max time.Duration
	model    *lifespan.Model
}

func (l lifespans) bounds() lifespan.Bounds { return lifespan.Bounds{Min: l.min, Max: l.max} }

// first starts the history of a new node, which was found under a name unless it is the root.
func (l lifespans) first(n *Node, found link, attr backing.Attr, at instant) (ttl time.Duration) {
	var in lifespan.Place
	if found.parent != nil {
		in = found.parent.dir.place
	}
	if n.dir != nil {
		n.dir.place = in.Child(found.name)
	}
	n.history, ttl = l.model.Meet(in, found.name, n.dir != nil, age(attr.Ctime, at), time.Now(), l.bounds())
	return ttl
}

// next is called, with n.mu held, each time the store has been asked about n again.
func (l lifespans) next(n *Node, attr backing.Attr, found verdict, at instant) time.Duration {
	check := lifespan.Check{Time: time.Now(), Since: at - n.known.checked, Age: age(attr.Ctime, at)}
	if found == changed {
		check.Found = lifespan.Changed
	} else if attr.Ctime != n.known.attr.Ctime {
		check.Found = lifespan.ChangedByUs
	}
	return l.model.Observe(&n.history, check, l.bounds())
}
