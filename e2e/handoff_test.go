package e2e

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"testing"

	"github.com/ipasso/ipasso/internal/lab"
)

const handoffHosts = `handoff_hosts = ["` + lab.OutsideHost + `"]`

func TestHandoff(t *testing.T) {
	t.Parallel()
	site := lab.Start(t, programs, lab.Options{CookieTOML: handoffHosts})
	site.AddUser(t, joe)
	agent := site.StartAgent(t, "")
	noBrowser := scenario{"without a browser", func(t *testing.T, w world) { cookiesStayHome(t, w, w.apps.HTTP, w.apps.Outside) }}
	through(t, []lab.Proxy{lab.Nginx, lab.Apache}, agent, noBrowser, scenario{"in Chromium", oneSignOnForTwoDomains})
	through(t, []lab.Proxy{lab.Caddy, lab.HAProxy}, agent, noBrowser)
}

func TestIsolation(t *testing.T) {
	t.Parallel()
	site := lab.Start(t, programs, lab.Options{CookieTOML: handoffHosts + "\nisolate = true"})
	site.AddUser(t, joe)
	through(t, []lab.Proxy{lab.Nginx, lab.Apache}, site.StartAgent(t, ""),
		scenario{"cookies", func(t *testing.T, w world) { cookiesStayHome(t, w, w.apps.HTTP, w.apps.PHP, w.apps.Outside) }},
		scenario{"codes", codesStayHome},
		scenario{"nothing for the domain", nothingForTheDomain},
	)
}

func oneSignOnForTwoDomains(t *testing.T, w world) {
	tab := w.StartBrowser(t, lab.Profile{})
	tab.Open(w.apps.Outside + awkward)
	typePassword(tab, "joe", joe.Password)
	wantJoe(t, arrive(t, tab, w.apps.Outside, awkward))
	wantSecondApp(t, tab, w)
	wantNoThirdPartyCookies(t, tab, w.apps.Outside)

	tab.Open(w.URL + "/logout")
	for _, app := range []string{w.apps.Outside, w.apps.HTTP} {
		eventually(t, app+" is closed", func() bool {
			tab.Open(app + awkward)
			return strings.HasPrefix(tab.Location(), w.URL)
		})
	}
	// The other way round, and over the host's dead cookies.
	typePassword(tab, "joe", joe.Password)
	wantJoe(t, arrive(t, tab, w.apps.HTTP, awkward))
	tab.Open(w.apps.Outside + awkward)
	wantJoe(t, arrive(t, tab, w.apps.Outside, awkward))
}

// wantNoThirdPartyCookies checks the browser's setting, on a cookie that asks to be one.
func wantNoThirdPartyCookies(t *testing.T, tab *lab.Tab, app string) {
	t.Helper()
	tracker := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Set-Cookie", "tracker=1; SameSite=None; Secure")
		w.Header().Set("Access-Control-Allow-Origin", app)
		w.Header().Set("Access-Control-Allow-Credentials", "true")
		fmt.Fprint(w, "cookies: ", len(r.Cookies()))
	}))
	defer tracker.Close()
	address := strings.Replace(tracker.URL, "127.0.0.1", "tracker.localhost", 1)
	ask := fmt.Sprintf(`fetch(%q, {credentials: "include"}).then(r => r.text())`, address)
	tab.Open(address)
	first := tab.Eval(ask)
	tab.Open(app + "/")
	if third := tab.Eval(ask); first != "cookies: 1" || third != "cookies: 0" {
		t.Errorf("as a first party %s, as a third %s", first, third)
	}
}

// heldFor returns the Cookie header that a client would send to an origin.
func heldFor(t *testing.T, client *http.Client, origin string) string {
	t.Helper()
	var pairs []string
	for _, c := range client.Jar.Cookies(request(t, http.MethodGet, origin+"/", "").URL) {
		pairs = append(pairs, c.String())
	}
	return "Cookie: " + strings.Join(pairs, "; ")
}

func signedInVisitor(t *testing.T, w world) *http.Client {
	t.Helper()
	client := visitor(t, w.Site, "joe")
	wantValid(t, get(t, client, w.URL+"/login/x509").body, "", "joe")
	return client
}

// cookiesStayHome opens apps that share no cookies, and tries each one's at the others.
func cookiesStayHome(t *testing.T, w world, apps ...string) {
	client, thief := signedInVisitor(t, w), w.Client(t)
	for _, app := range apps {
		const target = "/a?x=1&y=%26"
		seen := get(t, client, app+target, navigation).want(t, http.StatusOK).seen(t)
		wantJoe(t, seen)
		if seen.URI != target {
			t.Errorf("arrived at %s", seen.URI)
		}
		held := heldFor(t, client, app)
		get(t, thief, app+"/", held).want(t, http.StatusOK)
		for _, other := range apps {
			if other != app {
				get(t, thief, other+"/", held).want(t, http.StatusUnauthorized)
				get(t, thief, other+"/", "Cookie: "+seen.Headers.Get("Cookie")).want(t, http.StatusUnauthorized)
			}
		}
		get(t, thief, w.URL+"/api/v1/me", held).want(t, http.StatusUnauthorized)
	}
	get(t, client, w.URL+"/logout")
	for _, app := range apps {
		eventually(t, app+" is closed", func() bool { return get(t, client, app+"/").status == http.StatusUnauthorized })
	}
}

// toCallback follows a hand-off up to its callback, and returns that address unvisited.
func toCallback(t *testing.T, client *http.Client, app string) *url.URL {
	t.Helper()
	halting := *client
	halting.CheckRedirect = func(r *http.Request, _ []*http.Request) error {
		if r.URL.Path == "/.ipasso/callback" {
			return http.ErrUseLastResponse
		}
		return nil
	}
	return request(t, http.MethodGet, get(t, &halting, app+"/", navigation).want(t, http.StatusSeeOther).header.Get("Location"), "").URL
}

func codesStayHome(t *testing.T, w world) {
	client := signedInVisitor(t, w)
	callback := toCallback(t, client, w.apps.Outside)
	var verifier []string
	for _, c := range client.Jar.Cookies(callback) {
		verifier = append(verifier, c.String())
	}
	withVerifier := "Cookie: " + strings.Join(verifier, "; ")
	get(t, w.Client(t), w.apps.HTTP+callback.RequestURI(), navigation, withVerifier).want(t, http.StatusBadRequest)
	get(t, w.Client(t), callback.String(), navigation).want(t, http.StatusBadRequest)
	wantJoe(t, get(t, client, callback.String(), navigation).want(t, http.StatusOK).seen(t))
	get(t, w.Client(t), callback.String(), navigation, withVerifier).want(t, http.StatusBadRequest)
}

func nothingForTheDomain(t *testing.T, w world) {
	client := signedInVisitor(t, w)
	wantJoe(t, get(t, client, w.apps.HTTP+"/", navigation).want(t, http.StatusOK).seen(t))
	if held := heldFor(t, client, w.apps.PHP); held != "Cookie: " {
		t.Errorf("a sibling that was never visited receives %s", held)
	}
	get(t, w.Client(t), w.apps.HTTP+"/", heldFor(t, client, w.URL)).want(t, http.StatusUnauthorized)
}
