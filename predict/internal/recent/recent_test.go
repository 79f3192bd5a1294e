package recent

import (
	"maps"
	"testing"
)

func TestIsBoundedAndKeepsWhatIsUsed(t *testing.T) {
	m := New[int, string](8)
	m.Put(0, "used", 1)
	for key := 1; key < 100; key++ {
		m.Put(key, "", 1)
		if value, _ := m.Get(0); value != "used" || len(maps.Collect(m.All)) > 8 {
			t.Fatalf("after %d: %v", key, maps.Collect(m.All))
		}
	}
}
