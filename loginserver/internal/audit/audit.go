// Package audit records what was done to whose account, and by whom.
package audit

import (
	"context"
	"log/slog"
)

// Action is what happened.
type Action string

// The actions.
const (
	SignIn       Action = "sign_in"
	SignInFailed Action = "sign_in_failed"
	Logout       Action = "logout"
	Revoke       Action = "revoke"
)

// Event is one thing that happened. No field may hold a secret, or text that a
// person could have typed one into.
type Event struct {
	Action   Action
	UserID   string
	Username string
	Method   string
	// Target is the id of the session or token concerned.
	Target  string
	Address string
	Reason  string
}

// Log writes events.
type Log struct{ log *slog.Logger }

// New returns a Log that writes to log.
func New(log *slog.Logger) *Log { return &Log{log} }

// Record writes one event.
func (l *Log) Record(ctx context.Context, e Event) {
	attrs := []slog.Attr{slog.String("event", string(e.Action))}
	for _, field := range [][2]string{
		{"user", e.Username}, {"sub", e.UserID}, {"method", e.Method}, {"target", e.Target}, {"address", e.Address}, {"reason", e.Reason},
	} {
		if field[1] != "" {
			attrs = append(attrs, slog.String(field[0], field[1]))
		}
	}
	l.log.LogAttrs(ctx, slog.LevelInfo, "audit", attrs...)
}
