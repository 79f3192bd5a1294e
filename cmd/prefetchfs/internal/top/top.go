// Package top is the live view of a mount.
package top

import (
	"context"
	"errors"
	"time"

	tea "charm.land/bubbletea/v2"

	"github.com/prefetchfs/prefetchfs/cmd/prefetchfs/internal/control"
	"github.com/prefetchfs/prefetchfs/cmd/prefetchfs/internal/mounts"
	"github.com/prefetchfs/prefetchfs/prefetch"
)

// maxHistory is more samples than a terminal has columns.
const maxHistory = 1024

// Run shows the mount until the user quits or the mount ends.
func Run(ctx context.Context, mount mounts.Mount, client *control.Client, interval time.Duration) error {
	m := &model{mountpoint: mount.Path, interval: interval, width: 80, height: 24}
	m.poll = func(files, parts int) (s sample) {
		if s.busy, s.err = client.Busy(ctx, files, parts); s.err == nil {
			s.stats, s.err = mount.Stats()
		}
		return s
	}
	_, err := tea.NewProgram(m, tea.WithContext(ctx), tea.WithFPS(20)).Run()
	if err != nil && !errors.Is(err, tea.ErrInterrupted) {
		return err
	}
	return m.latest.err
}

type sample struct {
	stats prefetch.Stats
	busy  []prefetch.BusyFile
	err   error
}

// rates is what happened between two samples, in bytes a second.
type rates struct{ read, hit, store float64 }

type due struct{}

type model struct {
	mountpoint    string
	interval      time.Duration
	poll          func(files, parts int) sample
	width, height int

	latest  sample
	history []rates
}

func (m *model) Init() tea.Cmd { return func() tea.Msg { return due{} } }

func (m *model) Update(msg tea.Msg) (tea.Model, tea.Cmd) {
	switch msg := msg.(type) {
	case tea.WindowSizeMsg:
		m.width, m.height = msg.Width, msg.Height
	case tea.KeyPressMsg:
		if key := msg.String(); key == "q" || key == "esc" || key == "ctrl+c" {
			return m, tea.Quit
		}
	case due:
		files, parts := m.height, mapWidth(m.width)
		return m, func() tea.Msg { return m.poll(files, parts) }
	case sample:
		if msg.err != nil {
			m.latest.err = msg.err
			return m, tea.Quit
		}
		m.record(msg)
		return m, tea.Tick(m.interval, func(time.Time) tea.Msg { return due{} })
	}
	return m, nil
}

func (m *model) record(next sample) {
	before, after := m.latest.stats, next.stats
	if seconds := after.UptimeSeconds - before.UptimeSeconds; before.UptimeSeconds > 0 && seconds > 0 {
		m.history = append(tail(m.history, maxHistory), rates{
			read:  float64(after.Reads.Bytes-before.Reads.Bytes) / seconds,
			hit:   float64(after.Reads.HitBytes-before.Reads.HitBytes) / seconds,
			store: float64(after.Backing.ReadBytes-before.Backing.ReadBytes) / seconds,
		})
	}
	m.latest = next
}

func (m *model) View() tea.View {
	view := tea.NewView(m.render())
	view.AltScreen = true
	return view
}

func tail[T any](all []T, n int) []T { return all[max(len(all)-max(n, 0), 0):] }
