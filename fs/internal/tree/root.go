package tree

import (
	"sync"
	"time"
)

// rootPatience is how long a caller waits for news of the root.
const rootPatience = time.Second

// rootProbe checks the root without making anyone depend on the store. The way
// to the control files leads through the root's attributes and ACL, so those
// are answered from memory while the store hangs or is gone.
type rootProbe struct {
	mu      sync.Mutex
	done    chan struct{} // nil unless a check is under way
	started instant
	acl     []byte // as last seen
}

func (p *rootProbe) await(root *Node) {
	asked := now()
	if started, finished := p.join(root); finished && started < asked {
		p.join(root) // that one may have read the root before the caller changed it
	}
}

func (p *rootProbe) join(root *Node) (started instant, finished bool) {
	p.mu.Lock()
	if p.done == nil {
		p.done, p.started = make(chan struct{}), now()
		go p.run(root)
	}
	done, started := p.done, p.started
	p.mu.Unlock()
	select {
	case <-done:
		return started, true
	case <-time.After(started + rootPatience - now()):
		return started, false
	}
}

func (p *rootProbe) run(root *Node) {
	root.refreshRoot()
	p.mu.Lock()
	defer p.mu.Unlock()
	close(p.done)
	p.done = nil
}

func (p *rootProbe) lastACL() []byte {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.acl
}

func (n *Node) refreshRoot() {
	if n.checkUnless((*knowledge).exact) != nil {
		return
	}
	if acl, err := n.loadXattr(accessACL); err == nil {
		p := &n.tree.probe
		p.mu.Lock()
		defer p.mu.Unlock()
		p.acl = acl
	}
}
