package prefetch

import (
	"time"

	"github.com/prefetchfs/prefetchfs/monitor"
	"github.com/prefetchfs/prefetchfs/predict"
	"github.com/prefetchfs/prefetchfs/predict/lifespan"
	"github.com/prefetchfs/prefetchfs/prefetch/internal/plan"
)

// maxRenewals bounds the refreshes whose use is still awaited.
const maxRenewals = 8192

// RefreshStats describes the checks made ahead of programs.
type RefreshStats struct {
	Refreshes    int64   `json:"refreshes" kind:"counter" help:"Files and directories checked ahead of a likely visit."`
	Used         int64   `json:"used" kind:"counter" help:"Refreshes whose entry was then wanted while it was fresh."`
	UsedShare    float64 `json:"used_share" help:"Used refreshes over all refreshes."`
	WaitsAvoided int64   `json:"waits_avoided" kind:"counter" help:"Visits that would have found their entry expired but for a refresh."`
}

// renewals finds out what became of each refresh.
type renewals struct {
	stats    RefreshStats
	underWay map[monitor.FileID]bool
	awaited  map[monitor.FileID]renewal
}

// renewal is a refresh that no visit has followed yet.
type renewal struct {
	lapsed  time.Time // when the entry would have expired
	expires time.Time
	used    bool
}

func (r *renewals) add(file monitor.FileID, lapsed, expires time.Time) {
	r.stats.Refreshes++
	if r.awaited == nil || len(r.awaited) >= maxRenewals {
		r.awaited = map[monitor.FileID]renewal{}
	}
	r.awaited[file] = renewal{lapsed: lapsed, expires: expires}
}

func (r *renewals) observe(e *monitor.Event) {
	if e.Op != monitor.Stat && e.Op != monitor.Open && e.Op != monitor.Read && e.Op != monitor.List {
		return
	}
	pending, ok := r.awaited[e.File.ID]
	if !ok {
		return
	}
	fresh := e.Time.Before(pending.expires)
	if fresh && !pending.used {
		r.stats.Used++
	}
	if pending.used = true; e.Time.Before(pending.lapsed) {
		r.awaited[e.File.ID] = pending
		return
	}
	if delete(r.awaited, e.File.ID); fresh && (!e.Waited || e.Op != monitor.Stat) { // others wait for more than the check
		r.stats.WaitsAvoided++
	}
}

func (r *renewals) report() RefreshStats {
	stats := r.stats
	stats.UsedShare = float64(stats.Used) / float64(max(stats.Refreshes, 1))
	return stats
}

// startRefresh checks a file, and then fetches the prediction's range. One
// check serves all who ask while it is under way.
func (s *scheduler) startRefresh(p predict.Prediction) {
	if s.renewals.underWay[p.File.ID] && p.Range.Empty() {
		return
	}
	s.renewals.underWay[p.File.ID] = true
	before, _ := s.engine.term(p.File.Path)
	s.startJob(func() result {
		err := s.engine.store.Refresh(p.File.Path)
		return func() {
			if delete(s.renewals.underWay, p.File.ID); err == nil {
				after, _ := s.engine.term(p.File.Path)
				s.renewals.add(p.File.ID, before.Expires, after.Expires)
				s.lookedUp(p)
			}
		}
	})
}

// Lifespans returns the model that sets TTLs. The engine keeps it across restarts, and reports on it.
func (e *Engine) Lifespans() *lifespan.Model { return &e.lifespans }

// models returns all that outlives the mount.
func (s *scheduler) models() map[string]plan.Model {
	models := s.planner.Models()
	models["lifespans"] = &s.engine.lifespans
	return models
}

func (e *Engine) term(path string) (predict.Term, bool) {
	if terms, ok := e.store.(predict.Terms); ok {
		return terms.Term(path)
	}
	return predict.Term{}, false
}

// Term implements predict.Terms.
func (h *host) Term(path string) (predict.Term, bool) { return h.engine.term(path) }
