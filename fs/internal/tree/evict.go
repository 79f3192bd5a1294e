package tree

const (
	// maxNodes keeps the tree near 35 MiB when all are files that have been read. Only what programs hold open can exceed it.
	maxNodes  = 32_000
	trimBatch = 1024
	// maxExtras bounds missing names and listed entries, beyond the one listing that is being added.
	maxExtras = 64_000
	// worthKeeping is the cached content for which a node outlasts a walk over many others.
	worthKeeping = 64 << 10
)

// Remember counts one more reference by the kernel. It fails if n has just been dropped.
func (n *Node) Remember() bool {
	n.tree.mu.Lock()
	defer n.tree.mu.Unlock()
	n.remembered++
	return n.tree.byID[n.id] == n
}

// Forget takes back references by the kernel. The node stays while there is room.
func (t *Tree) Forget(id, count uint64) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if n := t.byID[id]; n != nil && n != t.root {
		n.remembered -= min(count, n.remembered)
		t.dropIfDone(n)
	}
}

// The functions below need t.mu, but for trim.

func (t *Tree) markUsed(n *Node) {
	if n == nil || t.byID[n.id] != n {
		return
	}
	n.unlist()
	n.unwanted = false
	n.newer, n.older = &t.recent, t.recent.older
	n.newer.older, n.older.newer = n, n
}

func (n *Node) unlist() {
	if n.newer != nil {
		n.newer.older, n.older.newer = n.older, n.newer
		n.newer, n.older = nil, nil
	}
}

func (t *Tree) dropIfDone(n *Node) {
	if n.remembered == 0 && (len(n.names) == 0 || n.unwanted && !n.hasChildren()) {
		t.drop(n)
	}
}

func (n *Node) hasChildren() bool { return n.dir != nil && n.dir.children > 0 }

func (t *Tree) drop(n *Node) {
	if t.byID[n.id] != n {
		return
	}
	for len(n.names) > 0 {
		t.unbind(n.names[0])
	}
	n.releaseRemains()
	n.unlist()
	t.unindex(n)
	delete(t.byID, n.id)
	if c := n.content.Load(); c != nil {
		c.file.Release() // an idle descriptor closes in its own time
	}
}

func (n *Node) releaseRemains() {
	if n.remains != nil {
		go n.remains.Release() // the store may take long to free a large file
		n.remains = nil
	}
}

func (t *Tree) trimSoon() {
	if len(t.byID) > maxNodes && !t.trimming && t.nextID%(trimBatch/4) == 0 {
		t.trimming = true
		go t.trim()
	}
}

// trim drops the coldest nodes, and asks the kernel for those that it still holds.
func (t *Tree) trim() {
	t.mu.Lock()
	defer t.mu.Unlock()
	excess := min(len(t.byID)-maxNodes+trimBatch, 8*trimBatch)
	var held []Named
	for looked := 0; excess > 0 && looked < maxNodes/4 && len(t.byID) > maxNodes/2; looked++ {
		n := t.recent.newer
		t.markUsed(n)
		if !n.dispensable() {
			continue
		}
		excess--
		n.unwanted = true
		if n.remembered == 0 {
			t.drop(n)
		} else {
			held = append(held, n.named())
		}
	}
	t.mu.Unlock()
	t.kernel.Prune(held)
	t.mu.Lock()
	t.trimming = false
}

func (n *Node) dispensable() bool {
	if c := n.content.Load(); c != nil {
		return !c.isOpen() && !c.file.Pinned() && c.file.CachedBytes() < worthKeeping
	}
	return !n.hasChildren()
}

func (n *Node) named() Named {
	named := Named{ID: n.id, IsDir: n.dir != nil}
	if len(n.names) > 0 {
		named.Parent, named.Name = n.names[0].parent.id, n.names[0].name
	}
	return named
}

// addExtras makes room for missing names or listed entries. They are cheap to
// learn again and soon expire, so all go at once.
func (t *Tree) addExtras(count int) {
	if t.extras += count; t.extras <= maxExtras {
		return
	}
	t.extras = count
	for _, n := range t.byID {
		if n.dir != nil {
			t.dropExtras(n)
		}
	}
}

func (t *Tree) dropExtras(n *Node) {
	n.dir.listing = nil
	var kept map[string]entry // a new map, since an old one never shrinks
	for name, e := range n.dir.entries {
		if _, asked := t.lookups[link{n, name}]; e.node == nil && !asked {
			continue
		}
		if kept == nil {
			kept = make(map[string]entry, n.dir.children)
		}
		kept[name] = e
	}
	n.dir.entries = kept
}
