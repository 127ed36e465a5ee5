// Package sparselog keeps a fault that hits every request from flooding the log.
package sparselog

import (
	"context"
	"log/slog"
	"sync"
	"time"
)

const interval = 10 * time.Second

// New returns a handler that passes each warning or error message at most once
// in ten seconds, with the count of those left out since the last. Messages
// must be constants, since each is remembered.
func New(next slog.Handler) slog.Handler {
	return handler{next, &history{messages: map[string]repeats{}}}
}

type handler struct {
	slog.Handler
	history *history
}

type history struct {
	mu       sync.Mutex
	messages map[string]repeats
}

type repeats struct {
	logged  time.Time
	skipped int
}

func (h handler) Handle(ctx context.Context, record slog.Record) error {
	if record.Level >= slog.LevelWarn {
		skipped, due := h.history.note(record.Message, record.Time)
		if !due {
			return nil
		}
		if skipped > 0 {
			record = record.Clone()
			record.AddAttrs(slog.Int("left_out", skipped))
		}
	}
	return h.Handler.Handle(ctx, record)
}

func (h handler) WithAttrs(attrs []slog.Attr) slog.Handler {
	return handler{h.Handler.WithAttrs(attrs), h.history}
}

func (h handler) WithGroup(name string) slog.Handler {
	return handler{h.Handler.WithGroup(name), h.history}
}

func (h *history) note(message string, now time.Time) (skipped int, due bool) {
	h.mu.Lock()
	defer h.mu.Unlock()
	last, seen := h.messages[message]
	if seen && now.Sub(last.logged) < interval {
		last.skipped++
		h.messages[message] = last
		return 0, false
	}
	h.messages[message] = repeats{logged: now}
	return last.skipped, true
}
