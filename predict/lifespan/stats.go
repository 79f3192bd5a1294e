package lifespan

import "time"

// Stats compares the model with what checks have found.
type Stats struct {
	Checks           int64   `json:"checks" kind:"counter" help:"Checks of files and directories that were already known."`
	Changes          int64   `json:"changes" kind:"counter" help:"Checks that found a change made behind the mount."`
	PredictedChanges float64 `json:"predicted_changes" kind:"counter" help:"How many of them the model expected to."`
	PredictedSeconds float64 `json:"predicted_seconds" help:"Mean predicted lifespan: time observed over predicted changes."`
	ObservedSeconds  float64 `json:"observed_seconds" help:"Mean observed lifespan: time observed over changes; 0 before the first."`
	TTLSeconds       float64 `json:"mean_ttl_seconds" help:"Mean TTL that those checks earned."`
}

type totals struct {
	checks                           int64
	changes, expected, seconds, ttls float64
}

func (t *totals) add(changes, seconds, expected float64, ttl time.Duration) {
	t.checks++
	t.changes += changes
	t.expected += expected
	t.seconds += seconds
	t.ttls += ttl.Seconds()
}

// Stats returns the figures since the model was made.
func (m *Model) Stats() Stats {
	m.mu.Lock()
	defer m.mu.Unlock()
	t := m.totals
	return Stats{
		Checks: t.checks, Changes: int64(t.changes), PredictedChanges: t.expected,
		PredictedSeconds: ratio(t.seconds, t.expected), ObservedSeconds: ratio(t.seconds, t.changes),
		TTLSeconds: ratio(t.ttls, float64(t.checks)),
	}
}

func ratio(a, b float64) float64 {
	if b == 0 {
		return 0
	}
	return a / b
}
