package e2e

import (
	"fmt"
	"net/http"
	"strings"
	"testing"
)

func notSignedIn(t *testing.T, w world, app string) {
	client := w.Client(t)
	const target = "/a%2Fb?x=1&y=%26+z"
	for _, header := range []string{navigation, "Accept: text/html"} {
		if rd := returnAddress(t, w, get(t, client, app+target, header).want(t, http.StatusFound)); rd != app+target {
			t.Errorf("%s: the return address is %q", header, rd)
		}
	}
	for _, headers := range [][]string{{"Accept: */*"}, {"Accept: text/html", "Sec-Fetch-Mode: cors"}} {
		a := get(t, client, app+target, headers...).want(t, http.StatusUnauthorized)
		if len(a.header.Values("WWW-Authenticate")) != 1 || a.header.Get("Location") != "" {
			t.Errorf("%q: a script got %v", headers, a.header)
		}
	}
	send(t, client, request(t, http.MethodPost, app+"/", "a=b")).want(t, http.StatusUnauthorized)
}

func damagedCookies(t *testing.T, w world, app string) {
	c := signIn(t, w.Site, "joe")
	for name, cookie := range map[string]string{
		"cut signature":  c.dataOnly()[:len(c.dataOnly())-5],
		"no signature":   c.dataOnly()[:strings.LastIndex(c.dataOnly(), ".")+1],
		"cut token":      c.refreshOnly()[:len(c.refreshOnly())-1],
		"swapped":        cookies{data: c.refresh, refresh: c.data}.both(),
		"long":           dataCookie + "=" + strings.Repeat("A", 7000),
		"beyond a proxy": dataCookie + "=" + strings.Repeat("A", 10_000),
		"many":           strings.Repeat(refreshCookie+"=x; ", 100),
	} {
		if a := get(t, w.Client(t), app+"/", "Cookie: "+cookie); a.status/100 != 4 {
			t.Errorf("%s: status %d", name, a.status)
		}
	}
}

// An unknown host lands on the proxy's default site, and would miss that site's rules.
func unknownHost(t *testing.T, w world) {
	cookie := "Cookie: " + signIn(t, w.Site, "joe").both()
	wantUnserved(t, w, get(t, w.Client(t), fmt.Sprintf("https://other.ipasso.localhost:%d/", w.apps.Port), cookie))
	host := fmt.Sprintf("Host: APP.ipasso.localhost.:%d", w.apps.Port)
	if w.proxy.Name == "caddy" { // to which a final dot makes another host
		wantUnserved(t, w, get(t, w.Client(t), w.apps.HTTP+"/admin", cookie, host))
		host = fmt.Sprintf("Host: APP.ipasso.localhost:%d", w.apps.Port)
	}
	wantJoe(t, get(t, w.Client(t), w.apps.HTTP+"/", cookie, host).want(t, http.StatusOK).seen(t))
	get(t, w.Client(t), w.apps.HTTP+"/admin", cookie, host).want(t, http.StatusForbidden)
}

// wantUnserved checks the answer to an unknown host. Caddy has no default site, and
// answers with an empty page by itself.
func wantUnserved(t *testing.T, w world, a answer) {
	t.Helper()
	if w.proxy.Name != "caddy" {
		a.want(t, http.StatusMisdirectedRequest)
	} else if a.body != "" {
		t.Errorf("an unknown host was served: %s", a.body)
	}
}

func agentPages(t *testing.T, w world, app string) {
	client := w.Client(t)
	// The agent's own 404 is empty; a proxy's is a page, and a check would give 401.
	if a := get(t, client, app+"/.ipasso/no-such-page").want(t, http.StatusNotFound); strings.Contains(a.body, "<html") {
		t.Errorf("the proxy answered, not the agent: %s", a.body)
	}
	// The unchecked prefix leads neither to the backend nor to the agent's other routes.
	for _, path := range []string{
		"/.ipasso/../", "/.ipasso/%2e%2e/", "/.ipasso/../healthz", "/.ipasso/..%2fhealthz", "/.ipasso/%2e%2e%2fhealthz",
		"/.ipasso/%252e%252e/healthz", "/.ipasso-check", "/.ipassox/", "/x/.ipasso/",
	} {
		if a := get(t, client, app+path); a.status/100 != 4 {
			t.Errorf("%s: status %d", path, a.status)
		}
	}
}
