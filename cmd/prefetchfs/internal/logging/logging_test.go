package logging

import (
	"errors"
	"fmt"
	"log/slog"
	"strings"
	"testing"
	"time"
)

func TestAFloodIsCutAndCounted(t *testing.T) {
	var out strings.Builder
	h, start := New(&out, slog.LevelInfo).With("key", 1).Handler(), time.Now()
	warn := func(message string, after time.Duration) {
		if err := h.Handle(t.Context(), slog.NewRecord(start.Add(after), slog.LevelWarn, message, 0)); err != nil {
			t.Fatal(err)
		}
	}
	for range burst + 990 {
		warn("read failed", 0)
	}
	warn("something else", 0)
	warn("read failed", 2*period)
	lines := strings.Split(strings.TrimSpace(out.String()), "\n")
	if len(lines) != burst+2 || !strings.HasSuffix(lines[burst+1], "suppressed=990") {
		t.Fatalf("log:\n%s", &out)
	}
	for n := range 10 * maxMessages {
		warn(fmt.Sprint("message ", n), 2*period)
	}
	if got := strings.Count(out.String(), "\n"); got > maxMessages+3*burst {
		t.Errorf("distinct messages made %d lines", got)
	}
}

func TestPasswordsAreHidden(t *testing.T) {
	for _, url := range []string{
		"redis://:secret@host:6379/0", "rediss://user:a@secret/x@host", "redis://host?db=1&sentinel_password=secret",
	} {
		var out strings.Builder
		New(&out, slog.LevelInfo).Warn("dial "+url, "url", url, "cause", errors.New("parse "+url))
		if line := out.String(); strings.Contains(line, "secret") || strings.Count(line, "host") != 3 {
			t.Errorf("log: %s", line)
		}
	}
}
