package prefetch

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/prefetchfs/prefetchfs/monitor"
	"github.com/prefetchfs/prefetchfs/pool"
)

// Settings returns the settings in force.
func (e *Engine) Settings() Settings {
	e.scheduler.mu.Lock()
	defer e.scheduler.mu.Unlock()
	return e.scheduler.settings
}

// Configure changes the settings. If it fails, none has changed.
func (e *Engine) Configure(settings Settings) error {
	s := e.scheduler
	s.mu.Lock()
	defer s.mu.Unlock()
	if err := CheckReservations(e.reserved, settings.PoolSize); err != nil {
		return err
	}
	if pinned := e.pins.total(); pinned > e.pinnable(settings.PoolSize) {
		return fmt.Errorf("a pool of %d bytes is too small for the %d bytes that are pinned", settings.PoolSize, pinned)
	}
	if err := s.planner.Configure(settings.plan()); err != nil {
		return err
	}
	if err := e.pool.Resize(settings.PoolSize); err != nil {
		return cmp.Or(s.planner.Configure(s.settings.plan()), err)
	}
	s.settings = settings
	s.attachShaper()
	e.inbox.ring()
	return nil
}

// BusyFile describes a file that has lately been read. It names the file, so it is for the mount's owner alone.
type BusyFile struct {
	Reads
	Path      string
	Size      int64
	Type      string
	Pattern   string
	Frequency float64 // reads and writes a second
	Growth    float64 // bytes a second
	Cached    int64
	LastRead  time.Time
	Map       []pool.Coverage // of equal parts of the file
}

// Busy returns up to limit of the files read in the last minute, latest first, each mapped in so many parts.
func (e *Engine) Busy(limit, parts int) []BusyFile {
	since := time.Now().Add(-time.Minute).UnixNano()
	files := slices.DeleteFunc(e.files.all(), func(f *File) bool { return f.activity.lastRead.Load() < since })
	slices.SortFunc(files, func(a, b *File) int { return cmp.Compare(b.activity.lastRead.Load(), a.activity.lastRead.Load()) })
	var busy []BusyFile
	for _, f := range files[:min(limit, len(files))] {
		busy = append(busy, f.busy(max(parts, 1)))
	}
	return busy
}

func (f *File) busy(parts int) BusyFile {
	file, s := f.describe(), f.engine.scheduler
	busy := BusyFile{
		Reads: f.activity.load(), Path: file.Path, Size: file.Size, Type: f.kind().String(), Pattern: monitor.Idle.String(),
		Cached: f.cache.Bytes(), LastRead: time.Unix(0, f.activity.lastRead.Load()), Map: f.cache.Map(parts),
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if a, now := s.planner.Activity(file.ID), time.Now(); a != nil {
		busy.Pattern, busy.Frequency, busy.Growth = a.Pattern().String(), a.Frequency(now), a.Growth(now)
	}
	return busy
}
