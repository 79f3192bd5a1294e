package main

import (
	"context"
	"encoding/json"
	"errors"
	"log/slog"
	"sync"
	"time"

	systemd "github.com/coreos/go-systemd/v22/daemon"

	"github.com/prefetchfs/prefetchfs/cmd/prefetchfs/internal/control"
	"github.com/prefetchfs/prefetchfs/cmd/prefetchfs/internal/logging"
	"github.com/prefetchfs/prefetchfs/cmd/prefetchfs/internal/metrics"
	"github.com/prefetchfs/prefetchfs/cmd/prefetchfs/internal/mounts"
	"github.com/prefetchfs/prefetchfs/cmd/prefetchfs/internal/units"
	"github.com/prefetchfs/prefetchfs/fs"
	"github.com/prefetchfs/prefetchfs/pool/kv"
	"github.com/prefetchfs/prefetchfs/prefetch"
)

// saveTimeout is how long a daemon may take to save its state after an unmount.
const saveTimeout = 2 * time.Second

// daemon wires one mount together.
type daemon struct {
	stop   func()
	stderr logging.Stderr
	level  slog.LevelVar
	log    *slog.Logger
	engine *prefetch.Engine

	start settings // what it began with

	mu  sync.Mutex
	now *settings // with what `set` has changed
}

func newDaemon(s *settings, stop func()) *daemon {
	d := &daemon{stop: stop, start: *s, now: s}
	d.level.Set(s.logLevel)
	d.log = logging.New(&d.stderr, &d.level)
	d.start.engine.Log, d.start.fs.Log = d.log, d.log
	return d
}

func (d *daemon) serve(ctx context.Context) error {
	keepHeapSmall()
	slog.SetDefault(d.log) // libraries use the standard logger
	if err := d.openEngine(); err != nil {
		return err
	}
	defer d.closeEngine()
	if d.start.metricsAddr != "" {
		server, err := metrics.Serve(ctx, d.start.metricsAddr, d.engine.Stats, d.log)
		if err != nil {
			return err
		}
		defer server.Close()
	}
	return d.serveMount(ctx)
}

// openEngine waits a moment for the state folder, since umount(8) returns
// before the daemon of the last mount has let go of it.
func (d *daemon) openEngine() (err error) {
	config := &d.start.engine
	if config.TracePath != "" {
		if err := checkOutside("trace", config.TracePath, d.start.fs.Backing, d.start.fs.Mountpoint); err != nil {
			return err
		}
	}
	if config.StateDir, err = chooseStateDir(config.StateDir, d.start.fs.Backing, d.start.fs.Mountpoint, d.log); err != nil {
		return err
	}
	if config.Disk.Size > 0 || config.Fleet.Wanted() {
		config.Disk.StoreTypes = mounts.Types(d.start.fs.Backing)
		config.Fleet.StoreTypes, config.Fleet.TrustModTime = config.Disk.StoreTypes, config.Disk.TrustModTime
	}
	for deadline := time.Now().Add(saveTimeout); ; time.Sleep(50 * time.Millisecond) {
		if d.engine, err = prefetch.New(*config); !errors.Is(err, kv.ErrInUse) || time.Now().After(deadline) {
			return err
		}
	}
}

func (d *daemon) closeEngine() {
	if err := d.engine.Close(); err != nil {
		d.log.Warn("what was learned may be lost", "cause", err)
	}
}

func (d *daemon) serveMount(ctx context.Context) error {
	owner, err := control.Listen()
	if err != nil {
		return err
	}
	defer owner.Close()
	config := d.start.fs
	config.ControlFiles = []fs.ControlFile{
		{Name: "stats", Render: d.renderStats},
		{Name: control.FileName, OwnerOnly: true, Render: owner.File},
	}
	server, err := fs.Mount(config, d.engine)
	if err != nil {
		return err
	}
	go owner.Serve(control.Mount{Engine: d.engine, Set: d.set, Stop: d.stop})
	d.announce()
	select {
	case <-server.Done():
	case <-ctx.Done():
		if err := server.Unmount(); err != nil {
			return err
		}
	}
	d.log.Info("unmounted", "mountpoint", config.Mountpoint)
	return nil
}

// announce tells whoever waits for the mount that it serves.
func (d *daemon) announce() {
	s := &d.start
	if _, err := systemd.SdNotify(false, systemd.SdNotifyReady); err != nil {
		d.log.Warn("cannot tell systemd that the mount is ready", "cause", err)
	}
	if s.background {
		if err := leaveForeground(&d.stderr, s.engine.StateDir); err != nil {
			d.log.Warn("cannot leave the foreground", "cause", err)
		}
	}
	d.log.Info("mounted", "backing", s.fs.Backing, "mountpoint", s.fs.Mountpoint, "pool", units.Bytes(s.engine.PoolSize))
}

func (d *daemon) renderStats() []byte {
	content, err := json.MarshalIndent(d.engine.Stats(), "", "  ")
	if err != nil {
		d.log.Error("cannot write the stats", "cause", err)
	}
	return append(content, '\n')
}

func (d *daemon) set(changes []control.Setting) ([]control.Setting, error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	next, live, err := d.now.changed(changes)
	if err == nil && len(changes) > 0 {
		err = d.engine.Configure(next.engine.Settings)
	}
	if err != nil {
		return nil, err
	}
	d.now = next
	d.level.Set(next.logLevel)
	for _, change := range changes {
		d.log.Info("setting changed", "name", change.Name, "value", change.Value)
	}
	return live, nil
}
