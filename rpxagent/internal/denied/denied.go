// Package denied makes the page that tells a refused person why.
package denied

import (
	"fmt"
	"log/slog"
	"strings"
	"unicode/utf8"

	"github.com/ipasso/ipasso/rpxagent/internal/check"
	"github.com/ipasso/ipasso/web"
)

// These keep the page within the 8 KB that Apache passes on.
const (
	maxNameRunes = 80
	maxListBytes = 400
)

// Headers go with the page.
var Headers = [...]struct{ Name, Value string }{
	{"Content-Type", "text/html; charset=utf-8"},
	{"Cache-Control", "no-store"},
	{"Content-Security-Policy", "default-src 'none'; style-src 'self'; img-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'self'"},
	{"X-Content-Type-Options", "nosniff"},
}

type view struct {
	check.Refusal
	Problem check.Problem
	// Needed lists the groups or scopes, and More counts those that did not fit.
	Needed []string
	More   int
}

// Page returns the page. With no problem it gives no reason. It is all ASCII,
// because Apache labels it as Latin-1.
func Page(problem check.Problem, refusal check.Refusal, log *slog.Logger) []byte {
	v := view{Refusal: refusal, Problem: problem}
	v.Name, v.Username = shorten(v.Name), shorten(v.Username)
	size := 0
	for _, names := range [][]string{refusal.Groups, refusal.Scopes} {
		for _, name := range names {
			name = shorten(name)
			if size += len(name) + 2; size > maxListBytes {
				v.More++
			} else {
				v.Needed = append(v.Needed, name)
			}
		}
	}
	return render("denied", v, log)
}

// HandoffPage returns the page that says why a hand-off failed.
func HandoffPage(problem check.Problem, log *slog.Logger) []byte {
	return render("handoff_failed", view{Problem: problem}, log)
}

func render(name string, v view, log *slog.Logger) []byte {
	var text strings.Builder
	if err := web.Render(&text, name, v); err != nil {
		log.Error("cannot render the refusal page", "error", err)
		return []byte("Access denied.\n")
	}
	page := make([]byte, 0, text.Len())
	for _, r := range text.String() {
		if r < utf8.RuneSelf {
			page = utf8.AppendRune(page, r)
		} else {
			page = fmt.Appendf(page, "&#%d;", r)
		}
	}
	return page
}

func shorten(name string) string {
	if runes := []rune(name); len(runes) > maxNameRunes {
		return string(runes[:maxNameRunes]) + "…"
	}
	return name
}
