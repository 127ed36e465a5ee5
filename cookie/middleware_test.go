package cookie_test

import (
	"bytes"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"testing"

	"github.com/ipasso/ipasso/cookie"
)

var whoami = http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
	claims, _ := cookie.FromContext(r.Context())
	fmt.Fprint(w, "user "+claims.Username)
})

// visit sends one Cookie line for each argument.
func visit(h http.Handler, lines ...string) *httptest.ResponseRecorder {
	r := httptest.NewRequest(http.MethodGet, "/", nil)
	r.Header["Cookie"] = lines
	w := httptest.NewRecorder()
	h.ServeHTTP(w, r)
	return w
}

func pair(t *testing.T, changes ...func(*cookie.Claims)) string {
	return "ipasso_data=" + sign(t, rfcKey, changes...)
}

func TestRequire(t *testing.T) {
	good := pair(t)
	stale := pair(t, func(c *cookie.Claims) { c.Subject, c.ExpiresAt = "u2", now })
	other := pair(t, func(c *cookie.Claims) { c.Subject = "u2" })
	newer := pair(t, func(c *cookie.Claims) { c.Username, c.IssuedAt = "joseph", now })
	unchecked := "ipasso_data=" + sign(t, newKey())
	for _, tc := range []struct {
		name   string
		lines  []string
		status int
		user   string
	}{
		{"valid", []string{good}, 200, "joe"},
		{"among odd cookies", []string{`a={"b":1}; c;` + good + " ; d=é"}, 200, "joe"},
		{"stale first", []string{stale + "; ipasso_data=junk; " + good}, 200, "joe"},
		{"stale last", []string{good, stale}, 200, "joe"},
		{"newer last", []string{good, newer}, 200, "joseph"},
		{"newer first", []string{newer, good}, 200, "joseph"},
		{"none", nil, 401, ""},
		{"another name", []string{"x" + good}, 401, ""},
		{"stale", []string{stale}, 401, ""},
		{"guest", []string{pair(t, func(c *cookie.Claims) { c.Kind = cookie.KindGuest })}, 401, ""},
		{"two users", []string{good + "; " + other}, 401, ""},
		{"a second user after many", append(slices.Repeat([]string{good}, 4), other), 401, ""},
		{"oversized", []string{good + strings.Repeat("A", 1<<20)}, 401, ""},
		{"outage", []string{unchecked}, 503, ""},
		{"outage hides a second user", []string{good, unchecked}, 503, ""},
	} {
		t.Run(tc.name, func(t *testing.T) {
			var log bytes.Buffer
			m := cookie.Middleware{Verifier: *verifier(), Log: slog.New(slog.NewTextHandler(&log, &slog.HandlerOptions{Level: slog.LevelDebug}))}
			m.Verifier.Keys = oneKey{public(rfcKey), errors.New("no route to host")}
			w := visit(m.Require(whoami), tc.lines...)
			_, user, _ := strings.Cut(w.Body.String(), "user ")
			if w.Code != tc.status || user != tc.user {
				t.Errorf("got %d %q", w.Code, w.Body)
			}
			if (w.Header().Get("WWW-Authenticate") != "") != (tc.status == 401) || (w.Header().Get("Cache-Control") == "no-store") == (tc.status == 200) {
				t.Errorf("headers: %v", w.Header())
			}
			if strings.Contains(log.String(), "no route") != (tc.status == 503) || strings.Contains(log.String(), "eyJ") || strings.Contains(w.Body.String(), "no route") {
				t.Errorf("log %q, body %q", &log, w.Body)
			}
		})
	}
}

func TestRequireGroup(t *testing.T) {
	var log bytes.Buffer
	m := cookie.Middleware{Verifier: *verifier(), Log: slog.New(slog.NewTextHandler(&log, nil))}
	for _, tc := range []struct {
		group, line string
		status      int
	}{
		{"staff", pair(t), 200},
		{"Staff", pair(t), 403},
		{"admins", pair(t), 403},
		{"staff", "", 401},
		{"staff", pair(t, manyGroups), 503},
	} {
		if w := visit(m.RequireGroup(tc.group, whoami), tc.line); w.Code != tc.status {
			t.Errorf("%s: got %d, want %d", tc.group, w.Code, tc.status)
		}
	}
	if !strings.Contains(log.String(), "user=joe group=staff") {
		t.Errorf("the overflow was not logged: %q", &log)
	}
}

func TestNewMiddlewareChecksTheLoginURL(t *testing.T) {
	for loginURL, want := range map[string]string{
		"https://SSO.corp.example.:443/": issuer,
		"https://sso.corp.example:8443":  issuer + ":8443",
		"http://sso.localhost:80":        "http://sso.localhost",
		"http://[0::1]:8400":             "http://[::1]:8400",
		"http://127.0.0.1:8400":          "http://127.0.0.1:8400",
		"":                               "",
		"sso.corp.example":               "",
		"http://sso.corp.example":        "",
		"http://localhost.corp.example":  "",
		"http://notlocalhost":            "",
		"https://a:b@sso.corp.example":   "",
		"https://sso.corp.example/login": "",
	} {
		got := ""
		if m, err := cookie.NewMiddleware(loginURL, audience); err == nil {
			got = m.Verifier.Issuer
		}
		if got != want {
			t.Errorf("%q: the issuer is %q, want %q", loginURL, got, want)
		}
	}
	if _, err := cookie.NewMiddleware(issuer, ""); err == nil {
		t.Error("an empty audience was accepted")
	}
}

func TestMiddlewareFollowsKeysOverANetwork(t *testing.T) {
	login := new(loginServer)
	server := httptest.NewServer(login)
	defer server.Close()
	loginURL := strings.Replace(server.URL, "127.0.0.1", "sso.ipasso.localhost", 1)
	m, err := cookie.NewMiddleware(loginURL, audience)
	if err != nil {
		t.Fatal(err)
	}
	m.Verifier.Now = verifier().Now
	for range 2 {
		key := newKey()
		line := "ipasso_data=" + sign(t, key, func(c *cookie.Claims) { c.Issuer = loginURL })
		login.publish(key)
		if w := visit(m.Require(whoami), line); w.Body.String() != "user joe" {
			t.Errorf("got %d %q", w.Code, w.Body)
		}
	}
}
