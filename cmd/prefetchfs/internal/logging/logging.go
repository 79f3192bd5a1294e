// Package logging makes a logger whose output is bounded, however often a
// failing store makes the daemon complain.
package logging

import (
	"context"
	"io"
	"log/slog"
	"regexp"
	"sync"
	"time"

	"golang.org/x/time/rate"
)

const (
	// Each message may appear burst times at once, and then once in each period.
	burst  = 10
	period = time.Minute
	// Messages are constants, so there are few. Any beyond these share a quota.
	maxMessages = 256
)

// New returns a logger of text lines. Debug lines are never held back.
func New(out io.Writer, level slog.Leveler) *slog.Logger {
	lines := slog.NewTextHandler(out, &slog.HandlerOptions{Level: level, ReplaceAttr: redactAttr})
	return slog.New(handler{lines, &quotas{byMessage: map[string]*quota{}}})
}

var (
	userPassword  = regexp.MustCompile(`(://[^:/@\s]*:)\S*@`)
	queryPassword = regexp.MustCompile(`(?i)(password=)[^&\s"]*`)
)

// Redact hides the passwords of any URLs in text.
func Redact(text string) string {
	return queryPassword.ReplaceAllString(userPassword.ReplaceAllString(text, "${1}xxxxx@"), "${1}xxxxx")
}

func redactAttr(_ []string, attr slog.Attr) slog.Attr {
	if kind := attr.Value.Kind(); kind == slog.KindString || kind == slog.KindAny {
		return slog.String(attr.Key, Redact(attr.Value.String()))
	}
	return attr
}

type handler struct {
	slog.Handler
	quotas *quotas
}

func (h handler) Handle(ctx context.Context, record slog.Record) error {
	if record.Level > slog.LevelDebug {
		allowed, suppressed := h.quotas.take(record.Message, record.Time)
		if !allowed {
			return nil
		}
		if suppressed > 0 {
			record = record.Clone()
			record.AddAttrs(slog.Int("suppressed", suppressed))
		}
	}
	return h.Handler.Handle(ctx, record)
}

func (h handler) WithAttrs(attrs []slog.Attr) slog.Handler {
	return handler{h.Handler.WithAttrs(attrs), h.quotas}
}

func (h handler) WithGroup(name string) slog.Handler {
	return handler{h.Handler.WithGroup(name), h.quotas}
}

type quota struct {
	limiter    *rate.Limiter
	suppressed int
}

type quotas struct {
	mu        sync.Mutex
	byMessage map[string]*quota
}

// take reports whether the message may appear, and how often it was held back
// since it last did.
func (qs *quotas) take(message string, now time.Time) (allowed bool, suppressed int) {
	qs.mu.Lock()
	defer qs.mu.Unlock()
	if qs.byMessage[message] == nil && len(qs.byMessage) >= maxMessages {
		message = ""
	}
	q := qs.byMessage[message]
	if q == nil {
		q = &quota{limiter: rate.NewLimiter(rate.Every(period), burst)}
		qs.byMessage[message] = q
	}
	if !q.limiter.AllowN(now, 1) {
		q.suppressed++
		return false, 0
	}
	suppressed, q.suppressed = q.suppressed, 0
	return true, suppressed
}
