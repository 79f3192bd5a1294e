package nearby

// recent is a map that forgets. When the entries used since the last turn
// weigh half of its budget, those not used since then are dropped.
type recent[K comparable, V any] struct {
	young, old map[K]weighed[V]
	weight     int // of young
	budget     int
}

type weighed[V any] struct {
	value  V
	weight int
}

func newRecent[K comparable, V any](budget int) recent[K, V] {
	return recent[K, V]{young: map[K]weighed[V]{}, budget: budget}
}

func (r *recent[K, V]) get(key K) (V, bool) {
	entry, ok := r.young[key]
	if !ok {
		if entry, ok = r.old[key]; ok {
			r.put(key, entry.value, entry.weight)
		}
	}
	return entry.value, ok
}

func (r *recent[K, V]) put(key K, value V, weight int) {
	r.remove(key)
	if r.weight+weight > r.budget/2 {
		r.young, r.old, r.weight = map[K]weighed[V]{}, r.young, 0
	}
	r.young[key] = weighed[V]{value, weight}
	r.weight += weight
}

func (r *recent[K, V]) remove(key K) {
	r.weight -= r.young[key].weight
	delete(r.young, key)
	delete(r.old, key)
}

// all yields the older entries first.
func (r *recent[K, V]) all(yield func(K, V) bool) {
	for _, generation := range []map[K]weighed[V]{r.old, r.young} {
		for key, entry := range generation {
			if !yield(key, entry.value) {
				return
			}
		}
	}
}
