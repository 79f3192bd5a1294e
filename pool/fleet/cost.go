package fleet

import (
	"cmp"
	"math"
	"sync"
	"time"
)

const (
	// Until measured, Redis is taken to be on the same local network.
	priorLookup = 200 * time.Microsecond
	// A store that has never been read should not look cheaper than a busy Redis.
	priorFetch = 50 * time.Millisecond
	// costStep lets about five slow round trips in a row change the choice, and no single one.
	costStep      = 1.0 / 4
	probeInterval = 50 * time.Millisecond
)

// costMeter knows how long a typical lookup takes, and how many bytes are then
// being looked up in all. Means of logarithms keep outliers from deciding.
type costMeter struct {
	mu       *sync.Mutex
	logTime  float64
	logBytes float64
	logFetch float64 // of reads of the store; 0 until there is one
	inFlight int64
	dearer   bool // the latest verdict
	probing  bool
	probed   time.Time
}

func newCostMeter() costMeter {
	return costMeter{mu: new(sync.Mutex), logTime: math.Log(float64(priorLookup)), logBytes: math.Log(pageSize)}
}

type lookup struct {
	began       time.Time
	bytes, load int64
}

func (m *costMeter) start(bytes int64) lookup {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.inFlight += bytes
	return lookup{time.Now(), bytes, m.inFlight}
}

func (m *costMeter) finish(l lookup, sent bool) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if sent {
		load := float64(max(l.load, m.inFlight))
		step := costStep * float64(l.bytes) / load // lookups that meet one hitch together count once
		m.logTime += (math.Log(float64(time.Since(l.began)+1)) - m.logTime) * step
		m.logBytes += (math.Log(load) - m.logBytes) * step
	}
	m.inFlight -= l.bytes
}

// fetched observes how long a read of the store took.
func (m *costMeter) fetched(took time.Duration) {
	m.mu.Lock()
	defer m.mu.Unlock()
	sample := math.Log(float64(took + 2))
	m.logFetch = cmp.Or(m.logFetch, sample)
	m.logFetch += (sample - m.logFetch) * costStep
}

// cheaper reports whether the store has lately taken longer, or would under the same load.
func (m *costMeter) cheaper(store Origin) bool {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.dearer = m.logTime > cmp.Or(m.logFetch, math.Log(float64(priorFetch))) &&
		math.Exp(m.logTime) > float64(store.Cost(int64(math.Exp(m.logBytes))))
	return !m.dearer
}

func (m *costMeter) report() (typical time.Duration, dearer bool) {
	m.mu.Lock()
	defer m.mu.Unlock()
	return time.Duration(math.Exp(m.logTime)), m.dearer
}

func (m *costMeter) startProbe(now time.Time) bool {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.probing || now.Sub(m.probed) < probeInterval {
		return false
	}
	m.probing, m.probed = true, now
	return true
}

func (m *costMeter) endProbe() {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.probing = false
}
