package rpxagent_test

import (
	"net/http"
	"strings"
	"testing"

	"github.com/ipasso/ipasso/internal/wire"
	"github.com/ipasso/ipasso/rpxagent/internal/logintest"
)

func TestHandoffOverHTTP(t *testing.T) {
	server := logintest.New()
	server.Isolate = true
	a := start(t, server, "")
	first := a.get(http.StatusUnauthorized, "/auth", original, "Accept: text/html").Get("Location")
	began := a.get(http.StatusFound, strings.TrimPrefix(first, "https://wiki.corp.example"))
	verifier, _, _ := strings.Cut(began.Get("Set-Cookie"), ";")
	if !strings.HasPrefix(verifier, "__Host-") {
		t.Errorf("the verifier is %q", verifier)
	}
	callback := wire.CallbackPath + "?" + server.HandOff(began.Get("Location"), wire.User{Username: "joe"})

	if blocked := a.get(http.StatusBadRequest, callback); !strings.Contains(a.body, "Allow cookies") || blocked.Get("Referrer-Policy") != "no-referrer" {
		t.Errorf("without cookies: %v\n%s", blocked, a.body)
	}
	done := a.get(http.StatusFound, callback, "Cookie: "+verifier)
	if cookies := done.Values("Set-Cookie"); len(cookies) != 3 || "X-Original-URL: "+done.Get("Location") != original {
		t.Fatalf("the callback's answer: %v", done)
	}
	session, _, _ := strings.Cut(done.Get("Set-Cookie"), ";")
	if got := a.get(http.StatusOK, "/auth", original, "Cookie: "+session+"; "+verifier); got.Get("Remote-User") != "joe" || strings.Contains(got.Get("Cookie"), "handoff") {
		t.Errorf("the check's answer: %v", got)
	}
	if a.get(http.StatusBadRequest, callback, "Cookie: "+verifier); !strings.Contains(a.body, "has been used") {
		t.Errorf("a replay: %s", a.body)
	}
}

func TestExplainStepUp(t *testing.T) {
	config := writeFile(t, t.TempDir(), "agent.toml", "login_url = 'https://sso.corp.example'\n[[rule]]\nmfa = true\nmax_age = '15m'\n")
	for args, want := range map[string]string{
		"":                "requires a second factor and a sign-in within the last 15m0s",
		"--user joe":      "the caller needs a second factor\n",
		"--mfa --age 20m": "the caller needs a sign-in within",
		"--mfa --age 10m": "Result: allowed\n",
	} {
		if out, err := run(strings.Fields("explain --config " + config + " https://wiki.corp.example " + args)...); err != nil || !strings.Contains(out, want) {
			t.Errorf("%s: want %q, got %v:\n%s", args, want, err, out)
		}
	}
}
