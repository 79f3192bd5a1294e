// Package recent has a map that forgets.
package recent

// Map is bounded. When the entries used since the last turn
// weigh half of its budget, those not used since then are dropped.
type Map[K comparable, V any] struct {
	young, old map[K]weighed[V]
	weight     int // of young
	budget     int
}

type weighed[V any] struct {
	value  V
	weight int
}

// New returns an empty map.
func New[K comparable, V any](budget int) Map[K, V] {
	return Map[K, V]{young: map[K]weighed[V]{}, budget: budget}
}

func (r *Map[K, V]) Get(key K) (V, bool) {
	entry, ok := r.young[key]
	if !ok {
		if entry, ok = r.old[key]; ok {
			r.Put(key, entry.value, entry.weight)
		}
	}
	return entry.value, ok
}

func (r *Map[K, V]) Put(key K, value V, weight int) {
	r.Remove(key)
	if r.weight+weight > r.budget/2 {
		r.young, r.old, r.weight = map[K]weighed[V]{}, r.young, 0
	}
	r.young[key] = weighed[V]{value, weight}
	r.weight += weight
}

func (r *Map[K, V]) Remove(key K) {
	r.weight -= r.young[key].weight
	delete(r.young, key)
	delete(r.old, key)
}

// All yields the older entries first.
func (r *Map[K, V]) All(yield func(K, V) bool) {
	for _, generation := range []map[K]weighed[V]{r.old, r.young} {
		for key, entry := range generation {
			if !yield(key, entry.value) {
				return
			}
		}
	}
}
