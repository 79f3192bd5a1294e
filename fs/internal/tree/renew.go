package tree

import (
	"path"

	"golang.org/x/sys/unix"

	"github.com/prefetchfs/prefetchfs/fs/internal/backing"
	"github.com/prefetchfs/prefetchfs/predict"
)

// Term implements predict.Terms.
func (g Guesses) Term(name string) (predict.Term, bool) {
	g.Tree.mu.Lock()
	n := g.resolveInMemory(name)
	g.Tree.mu.Unlock()
	if n == nil {
		return predict.Term{}, false
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	return predict.Term{Checked: epoch.Add(n.known.checked), Expires: epoch.Add(n.known.expires())}, true
}

// Refresh implements prefetch.Store.
func (g Guesses) Refresh(name string) error {
	name, err := cleanPath(name)
	if err != nil {
		return err
	}
	n, err := g.renew(name)
	if err != nil {
		return err
	}
	n.renewed.Store(true)
	if n.dir != nil && n.dir.listed.Swap(false) {
		return n.relist()
	}
	return nil
}

// renew checks a path. A program must pass through its directories to reach
// it, so those that are near expiry are checked too.
func (g Guesses) renew(name string) (n *Node, err error) {
	t := g.Tree
	if name == "." {
		err = t.root.check()
		t.root.refreshRoot()
		return t.root, err
	}
	parent, err := g.resolveLasting(path.Dir(name))
	if err != nil {
		return nil, err
	} else if parent.dir == nil {
		return nil, unix.ENOTDIR
	}
	err = parent.use(func(dir *backing.File) error {
		found, err := t.statName(link{parent, path.Base(name)}, dir, backing.Latest)
		if n = found.Node; err == nil && n == nil {
			return unix.ENOENT
		}
		return err
	})
	return n, err
}

// resolveLasting is resolve for a path that must stay fresh for a while.
func (g Guesses) resolveLasting(name string) (*Node, error) {
	for dir := name; ; dir = path.Dir(dir) {
		if term, ok := g.Term(dir); ok && term.Expires.Sub(epoch)-now() < min(term.TTL(), g.Tree.ttl.min)/2 {
			if _, err := g.renew(dir); err != nil {
				return nil, err
			}
			return g.resolve(name) // renew has seen to those above
		} else if dir == "." {
			return g.resolve(name)
		}
	}
}

// relist reads a directory however fresh its listing is.
func (n *Node) relist() error {
	n.dir.reading.Lock()
	entries, err := n.listOnStore()
	n.dir.reading.Unlock()
	n.LookUpAll(entries[:min(len(entries), maxGuessedStats)])
	return err
}

// Renewed reports, once, that n has been checked ahead of a request.
func (n *Node) Renewed() bool { return n.renewed.Load() && n.renewed.Swap(false) }

// Listed observes that a program has listed the directory n, so that a refresh includes its listing.
func (n *Node) Listed() {
	n.dir.listed.Store(true)
	n.tree.mu.Lock()
	defer n.tree.mu.Unlock()
	if n.dir.listing != nil {
		n.dir.listing.shown = true
	}
}
