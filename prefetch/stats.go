package prefetch

import (
	"time"

	"github.com/prefetchfs/prefetchfs/monitor"
	"github.com/prefetchfs/prefetchfs/pool"
	"github.com/prefetchfs/prefetchfs/predict"
	"github.com/prefetchfs/prefetchfs/predict/catalog"
	"github.com/prefetchfs/prefetchfs/predict/lifespan"
	"github.com/prefetchfs/prefetchfs/prefetch/internal/link"
	"github.com/prefetchfs/prefetchfs/prefetch/internal/plan"
)

// Stats is the content of the stats file. Anyone may read it, so it holds no
// file name and no secret.
type Stats struct {
	UptimeSeconds float64                  `json:"uptime_seconds" help:"Time since the mount began."`
	Reads         ReadStats                `json:"reads"`
	Backing       BackingStats             `json:"backing"`
	Prefetch      PrefetchStats            `json:"prefetch"`
	Predictors    map[string]Guesses       `json:"predictors" label:"predictor"`
	FileTypes     map[string]FileTypeStats `json:"file_types" label:"type"`
	Refresh       RefreshStats             `json:"refresh"`
	Lifespans     lifespan.Stats           `json:"lifespans"`
	Pool          PoolStats                `json:"pool"`
	Disk          DiskStats                `json:"disk"`
	Shaping       ShapingStats             `json:"shaping"`
	Tuning        plan.Tuning              `json:"tuning"`
	Placement     PlacementStats           `json:"placement"`
	Fleet         *FleetStats              `json:"fleet,omitempty"`
}

// Reads counts the reads that reached the daemon; the kernel's own hits do not.
type Reads struct {
	Requests int64 `json:"requests" kind:"counter" help:"Reads that reached the daemon; the kernel's own cache hits do not."`
	Waits    int64 `json:"waits" kind:"counter" help:"Reads that waited for the store, if only for the rest of a prefetch."`
	Bytes    int64 `json:"bytes" kind:"counter" help:"Bytes that reads returned."`
	HitBytes int64 `json:"hit_bytes" kind:"counter" help:"Bytes read that were in the pool or already on their way."`
}

// ReadStats describes all reads.
type ReadStats struct {
	Reads
	Errors       int64     `json:"errors" kind:"counter" help:"Reads that failed."`
	WaitSeconds  float64   `json:"wait_seconds" kind:"counter" help:"Time that reads took, added up."`
	SavedSeconds float64   `json:"saved_seconds" help:"Waiting saved, estimated from the store's latency and bandwidth."`
	Latency      Histogram `json:"-" metric:"duration_seconds" help:"Time that each read took."`
}

// BackingStats describes the store.
type BackingStats struct {
	ReadBytes      int64     `json:"read_bytes" kind:"counter" help:"Bytes read from the store, by demand or prefetch."`
	Reads          int64     `json:"reads" kind:"counter" help:"Reads sent to the store."`
	Errors         int64     `json:"errors" kind:"counter" help:"Reads that the store failed."`
	LatencySeconds float64   `json:"latency_seconds" help:"Measured round trip to the idle store."`
	SilentSeconds  float64   `json:"silent_seconds" help:"Time for which reads have been waiting with no answer to any."`
	SeekSeconds    float64   `json:"seek_seconds" help:"What a jump adds on a spinning disk, otherwise 0."`
	Bandwidth      float64   `json:"bandwidth_bytes_per_second" help:"Measured width of the link."`
	Utilisation    float64   `json:"utilisation" help:"Share of the link lately in use, from 0 to 1."`
	Latency        Histogram `json:"-" metric:"read_duration_seconds" help:"Time that each read of the store took."`
}

// Guesses is what became of prefetched bytes.
type Guesses struct {
	FetchedBytes int64   `json:"fetched_bytes" kind:"counter" help:"Bytes fetched on a guess."`
	UsedBytes    int64   `json:"used_bytes" kind:"counter" help:"Prefetched bytes that were then read."`
	WastedBytes  int64   `json:"wasted_bytes" kind:"counter" help:"Prefetched bytes that were given up unread."`
	Accuracy     float64 `json:"accuracy" help:"Used bytes over fetched bytes."`
}

// PrefetchStats describes all guesses.
type PrefetchStats struct {
	Guesses
	Lookups         int64 `json:"lookups" kind:"counter" help:"Lookups, opens, listings and checks made ahead."`
	RoomBytes       int64 `json:"room_bytes" kind:"counter" help:"Room kept ready in the pool for forecast appends, added up."`
	Queued          int64 `json:"queued" help:"Guesses waiting for their turn."`
	InFlightBytes   int64 `json:"in_flight_bytes" help:"Guessed bytes on their way."`
	WindowBytes     int64 `json:"window_bytes" help:"The most guessed bytes that may be on their way."`
	RateLimit       int64 `json:"rate_limit_bytes_per_second" help:"The operator's rate limit; 0 means none."`
	Off             bool  `json:"off" help:"Whether the operator has turned all predictors off."`
	BackingOff      bool  `json:"backing_off" help:"Whether guessing has paused because the store fails."`
	Dropped         int64 `json:"dropped" kind:"counter" help:"Guesses dropped as too late, or from a full queue."`
	DroppedEvents   int64 `json:"dropped_events" kind:"counter" help:"Accesses that the predictors were too busy to see."`
	PredictorPanics int64 `json:"predictor_panics" kind:"counter" help:"Crashes of a predictor, which cost only its guesses."`
}

// FileTypeStats describes the reads and guesses in files of one type.
type FileTypeStats struct {
	Reads
	Guesses
}

// PoolStats describes the pool.
type PoolStats struct {
	CapacityBytes int64 `json:"capacity_bytes" help:"Bound on cached bytes in memory."`
	UsedBytes     int64 `json:"used_bytes" help:"Bytes in the pool."`
	UnreadBytes   int64 `json:"unread_bytes" help:"Bytes prefetched and not read yet."`
	PinnedBytes   int64 `json:"pinned_bytes" help:"Bytes set aside for pinned files."`
}

// Stats returns the present figures. It never waits for the store.
func (e *Engine) Stats() Stats {
	now, usage := time.Now(), e.pool.Usage()
	stats := Stats{
		UptimeSeconds: now.Sub(e.started).Seconds(),
		Pool:          PoolStats{usage.Capacity, usage.Used, usage.Unread + usage.Preloaded, e.pins.total()},
	}
	stats.Disk = e.disk.stats()
	stats.Lifespans = e.lifespans.Stats()
	e.scheduler.report(&stats)
	e.reportAccounts(&stats)
	e.reportStore(&stats, now)
	e.reportWaiting(&stats)
	stats.Fleet = e.fleet.stats()
	return stats
}

func (s *scheduler) report(stats *Stats) {
	s.mu.Lock()
	defer s.mu.Unlock()
	stats.Tuning, stats.Refresh = s.planner.Tuning(), s.renewals.report()
	stats.Shaping = s.shapingStats()
	stats.Placement = s.placer.report()
	stats.Prefetch = PrefetchStats{
		Lookups:         s.engine.counters.lookups.Load(),
		RoomBytes:       s.engine.counters.roomBytes.Load(),
		Queued:          int64(s.queue.Len()),
		InFlightBytes:   s.workers.bytes,
		RateLimit:       s.settings.RateLimit,
		Off:             s.settings.Predictors != nil && len(s.settings.Predictors) == 0,
		BackingOff:      s.throttle.probing(),
		Dropped:         s.queue.Dropped,
		DroppedEvents:   s.engine.inbox.dropped.Load(),
		PredictorPanics: s.panics,
	}
}

func (e *Engine) reportAccounts(stats *Stats) {
	stats.Predictors, stats.FileTypes = map[string]Guesses{}, map[string]FileTypeStats{}
	for t := range monitor.FileType(monitor.FileTypes) {
		ofType := FileTypeStats{Reads: e.counters.reads[t].load()}
		stats.Reads.add(ofType.Reads)
		for source, name := range catalog.Names() {
			outcome := e.pool.Outcome(accountOf(predict.Source(source), t))
			stats.Predictors[name] = stats.Predictors[name].plus(outcome)
			stats.Prefetch.Guesses = stats.Prefetch.plus(outcome)
			ofType.Guesses = ofType.plus(outcome)
		}
		stats.FileTypes[t.String()] = ofType
	}
}

func (r *Reads) add(other Reads) {
	r.Requests += other.Requests
	r.Waits += other.Waits
	r.Bytes += other.Bytes
	r.HitBytes += other.HitBytes
}

func (g Guesses) plus(outcome pool.Outcome) Guesses {
	g.FetchedBytes += outcome.Fetched
	g.UsedBytes += outcome.Used
	g.WastedBytes += outcome.Wasted
	g.Accuracy = float64(g.UsedBytes) / float64(max(g.FetchedBytes, 1))
	return g
}

func (e *Engine) reportStore(stats *Stats, now time.Time) {
	load, latency := e.load(now), e.counters.storeTime.load()
	stats.Backing = BackingStats{
		ReadBytes:      e.counters.storeBytes.Load(),
		Reads:          latency.Count,
		Errors:         e.counters.storeErrors.Load(),
		LatencySeconds: load.Latency.Seconds(),
		SilentSeconds:  e.counters.silence.length(now).Seconds(),
		SeekSeconds:    load.Seek.Seconds(),
		Bandwidth:      load.Bandwidth,
		Utilisation:    load.Utilisation,
		Latency:        latency,
	}
	e.link.with(func(m *link.Meter) { stats.Prefetch.WindowBytes = m.Window() })
}

// reportWaiting compares with reading the store directly, where a round trip
// brings one request or, through the kernel's readahead, 256 KiB of a stream.
func (e *Engine) reportWaiting(stats *Stats) {
	const readahead = 256 << 10
	reads, store := &stats.Reads, stats.Backing
	reads.Errors, reads.Latency = e.counters.readErrors.Load(), e.counters.readTime.load()
	reads.WaitSeconds = reads.Latency.Sum
	trips := float64(e.counters.jumps.Load()) + float64(reads.Bytes)/readahead
	direct := min(trips, float64(reads.Requests))*store.LatencySeconds + float64(reads.Bytes)/store.Bandwidth
	reads.SavedSeconds = max(direct-reads.WaitSeconds, 0)
}
