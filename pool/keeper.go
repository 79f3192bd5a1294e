package pool

import (
	"fmt"
	"sync"

	"github.com/dgraph-io/ristretto/v2"
)

// The keeper lets ristretto choose which reused blocks stay. It is only ever
// advice: ristretto is asynchronous and may drop or revive an entry, so neither
// the bytes nor the bound on memory depend on it.
type keeper struct {
	cache *ristretto.Cache[uint64, *block]

	mu     sync.RWMutex // ristretto must not be used while it closes
	closed bool
}

// keptShare leaves a quarter of the pool for new blocks to prove themselves in.
func keptShare(capacity int64) int64 { return capacity / 4 * 3 }

func newKeeper(capacity int64, letGo func(*block)) (*keeper, error) {
	const neverInSeconds = 1 << 30 // nothing has a TTL, and an idle mount must not tick
	cache, err := ristretto.NewCache(&ristretto.Config[uint64, *block]{
		NumCounters:            max(capacity/pageSize, 1<<14),
		MaxCost:                keptShare(capacity),
		BufferItems:            64,
		IgnoreInternalCost:     true,
		TtlTickerDurationInSec: neverInSeconds,
		KeyToHash:              func(key uint64) (uint64, uint64) { return key, 0 },
		OnExit: func(b *block) {
			if b != nil {
				letGo(b)
			}
		},
	})
	if err != nil {
		return nil, fmt.Errorf("pool: %w", err)
	}
	return &keeper{cache: cache}, nil
}

// use runs do unless the keeper is closed.
func (k *keeper) use(do func()) {
	k.mu.RLock()
	defer k.mu.RUnlock()
	if !k.closed {
		do()
	}
}

// count raises a block's popularity.
func (k *keeper) count(b *block) { k.use(func() { k.cache.Get(b.key()) }) }

// offer needs the block's file locked. If it returns true, a refusal comes later through letGo.
func (k *keeper) offer(b *block) (taken bool) {
	k.use(func() { taken = k.cache.Set(b.key(), b, b.present.count()*pageSize) })
	return taken
}

func (k *keeper) withdraw(b *block) { k.use(func() { k.cache.Del(b.key()) }) }

// catchUp waits until every offer so far has been decided.
func (k *keeper) catchUp() { k.use(k.cache.Wait) }

func (k *keeper) resize(capacity int64) { k.cache.UpdateMaxCost(keptShare(capacity)) }

func (k *keeper) close() {
	k.mu.Lock()
	defer k.mu.Unlock()
	k.closed = true
	k.cache.Close()
}
