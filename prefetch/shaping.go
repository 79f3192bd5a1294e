package prefetch

import (
	"fmt"
	"slices"

	"github.com/prefetchfs/prefetchfs/monitor"
	"github.com/prefetchfs/prefetchfs/pool"
	"github.com/prefetchfs/prefetchfs/predict/shape"
)

// The pool's first classes are the shaper's, and each reservation has one of the rest.
const firstReserved = pool.Class(shape.Classes)

// attachShaper tells the shaper how much room it has. It shapes even while it is off as a predictor.
func (s *scheduler) attachShaper() {
	s.shaper = s.planner.Models()[shape.Name].(*shape.Shaper)
	reserved, names := s.engine.reserved.total(), s.settings.Predictors
	room := shape.Room{Pool: s.settings.PoolSize - reserved, Preloads: names == nil || slices.Contains(names, shape.Name)}
	if d := s.engine.disk; d != nil {
		room.Disk = max(d.config.Size-reserved, 0)
	}
	s.shaper.Attach(shapedCache{s}, room)
	shapedCache{s}.Shape(s.shaper.Report().Plan)
}

// classify charges a file to the class of whoever has last used it. A reserved file is no part of any forecast.
func (s *scheduler) classify(e *monitor.Event) {
	if e.Op != monitor.Read && e.Op != monitor.Open {
		return
	}
	if f := s.engine.files.find(e.File.ID); f != nil && !f.isReserved() {
		f.assign(s.shaper.Learn(e, f.kind()))
	}
}

func (s *scheduler) shape() {
	if s.shaper.Advance(s.now) {
		s.observe(&monitor.Event{Time: s.now, Op: monitor.Timer, File: shape.Alarm})
	}
}

func (f *File) assign(class shape.Class) {
	if old := f.cache.Class(); old < firstReserved && old != pool.Class(class) {
		f.cache.SwapClass(old, pool.Class(class))
	}
}

// shapedCache is the pool and the disk tier as the shaper sees them. It runs within the scheduler's turn.
type shapedCache struct{ *scheduler }

func (c shapedCache) Shape(plan shape.Plan) {
	var shares [pool.Classes]pool.Share
	var targets [pool.Classes]int64
	for class, segment := range plan {
		shares[class].Bytes, targets[class] = segment.Pool, segment.Disk
	}
	for i, r := range c.engine.reserved {
		class := firstReserved + pool.Class(i)
		shares[class], targets[class] = pool.Share{Bytes: r.Bytes, Guaranteed: true}, r.Bytes+r.Bytes/8 // with its index
	}
	c.engine.pool.Shape(shares)
	if d := c.engine.disk; d != nil {
		d.tier.Shape(targets)
	}
}

func (c shapedCache) Assign(id monitor.FileID, class shape.Class) {
	if f := c.engine.files.find(id); f != nil {
		f.assign(class)
	}
}

// Spare allows for the half of the link that preloads take themselves.
func (c shapedCache) Spare() bool {
	return c.queue.Len() == 0 && c.engine.load(c.now).Utilisation < 0.7
}

// ShapingStats describes how the pool and the disk tier are divided.
type ShapingStats struct {
	Splits         int64                 `json:"splits" kind:"counter" help:"Times that demand left its class for a new one."`
	Merges         int64                 `json:"merges" kind:"counter" help:"Times that demand joined a class that behaves like it."`
	PreloadedBytes int64                 `json:"preloaded_bytes" help:"Bytes loaded for a coming peak and not read yet."`
	Classes        map[string]ClassStats `json:"classes" label:"class"`
}

// ClassStats describes a learned class, named by its number, or a reservation, named by its place on the command line.
type ClassStats struct {
	Sources        int   `json:"sources" help:"Combinations of client, file type and top directory in the class."`
	ForecastBytes  int64 `json:"forecast_bytes" help:"Distinct bytes that the class is expected to read in this hour."`
	PoolShareBytes int64 `json:"pool_share_bytes" help:"Room in the pool that the class may count on."`
	PoolUsedBytes  int64 `json:"pool_used_bytes" help:"Bytes that the class holds in the pool."`
	DiskShareBytes int64 `json:"disk_share_bytes" help:"Room in the disk tier that the class may count on."`
	DiskUsedBytes  int64 `json:"disk_used_bytes" help:"Bytes that the class holds in the disk tier."`
}

func (s *scheduler) shapingStats() ShapingStats {
	e, report := s.engine, s.shaper.Report()
	stats := ShapingStats{report.Splits, report.Merges, e.pool.Usage().Preloaded, map[string]ClassStats{}}
	inPool, onDisk, diskSize := e.pool.UsedByClass(), [pool.Classes]int64{}, int64(0)
	if e.disk != nil {
		onDisk, diskSize = e.disk.tier.Usage().ByClass, e.disk.config.Size
	}
	for class, segment := range report.Plan {
		c := ClassStats{report.Sources[class], report.Forecast[class], segment.Pool, inPool[class], segment.Disk, onDisk[class]}
		if c != (ClassStats{}) {
			stats.Classes[fmt.Sprint(class)] = c
		}
	}
	for i, r := range e.reserved {
		class := firstReserved + pool.Class(i)
		stats.Classes[fmt.Sprint("reserve-", i+1)] = ClassStats{0, 0, r.Bytes, inPool[class], min(r.Bytes, diskSize), onDisk[class]}
	}
	return stats
}
