package e2e

import (
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/ipasso/ipasso/internal/lab"
	"github.com/ipasso/ipasso/internal/lab/kdc"
)

// awkward must come back from the login page byte for byte.
const awkward = "/a%2Fb?x=1&y=%26#/tab"

func TestBrowser(t *testing.T) {
	t.Parallel()
	site := lab.Start(t, programs, lab.Options{})
	site.AddUser(t, joe)
	through(t, []lab.Proxy{lab.Nginx, lab.Apache}, site.StartAgent(t, ""),
		scenario{"certificate", byCertificate},
		scenario{"password in two tabs", byPasswordInTwoTabs},
		scenario{"app outside the cookie domain", outsideTheDomain},
		scenario{"cookies blocked", cookiesBlocked},
	)
}

func TestBrowserWithKerberos(t *testing.T) {
	t.Parallel()
	site := lab.Start(t, programs, lab.Options{KDC: kdc.Start(t, lab.Realm)})
	site.AddUser(t, joe)
	site.KDC.AddUser(t, "joe", joe.Password)
	site.KDC.AddUser(t, "ann", "only the KDC knows")
	through(t, []lab.Proxy{lab.Nginx, lab.Apache}, site.StartAgent(t, ""),
		scenario{"ticket, logout and blank submit", byTicket},
		scenario{"no ticket", byKerberosPassword},
	)
}

// arrive waits until the tab shows an app at exactly this address.
func arrive(t *testing.T, tab *lab.Tab, app, target string) lab.Seen {
	t.Helper()
	tab.WaitOrigin(app)
	if got := tab.Location(); got != app+target {
		t.Errorf("arrived at %s, want %s", got, app+target)
	}
	return decode[lab.Seen](t, tab.Text())
}

// wantSecondApp checks that another app knows joe without a visit to the login page.
func wantSecondApp(t *testing.T, tab *lab.Tab, w world) {
	t.Helper()
	tab.Open(w.apps.PHP + "/")
	seen := arrive(t, tab, w.apps.PHP, "/")
	wantJoe(t, seen)
	// A page that came by way of the login page would not count as typed in.
	if site := seen.Headers.Get("Sec-Fetch-Site"); site != "none" || tab.Eval(redirects) != "0" {
		t.Errorf("the second app was reached by a detour (Sec-Fetch-Site %q)", site)
	}
}

const redirects = `performance.getEntriesByType("navigation")[0].redirectCount`

func typePassword(tab *lab.Tab, username, password string) {
	tab.Type("[name=username]", username)
	tab.Type("[name=password]", password)
	tab.Click("#submit")
}

func byCertificate(t *testing.T, w world) {
	tab := w.StartBrowser(t, lab.Profile{Certificate: w.UserCA.Client(t, "joe")})
	tab.Open(w.apps.HTTP + awkward)
	wantJoe(t, arrive(t, tab, w.apps.HTTP, awkward))
	wantSecondApp(t, tab, w)
}

func byPasswordInTwoTabs(t *testing.T, w world) {
	first := w.StartBrowser(t, lab.Profile{})
	second := first.NewTab()
	for _, order := range [][2]int{{0, 1}, {1, 0}} {
		tabs := []struct {
			*lab.Tab
			app, target string
		}{{first, w.apps.HTTP, awkward}, {second, w.apps.PHP, "/other?tab=2#end"}}
		for _, tab := range tabs {
			tab.Open(tab.app + tab.target)
			tab.WaitVisible("[name=password]")
		}
		early, late := tabs[order[0]], tabs[order[1]]
		typePassword(early.Tab, "joe", joe.Password)
		wantJoe(t, arrive(t, early.Tab, early.app, early.target))
		typePassword(late.Tab, "joe", joe.Password)
		wantJoe(t, arrive(t, late.Tab, late.app, late.target))

		wantSecondApp(t, first, w)
		first.Open(w.URL + "/logout")
	}
}

func outsideTheDomain(t *testing.T, w world) {
	tab := w.StartBrowser(t, lab.Profile{Certificate: w.UserCA.Client(t, "joe")})
	tab.Open(w.apps.HTTP + "/")
	tab.WaitOrigin(w.apps.HTTP)
	tab.Open(w.apps.Outside + "/")
	tab.WaitOrigin(w.URL)
	if text := tab.Text(); !strings.Contains(text, lab.OutsideHost) || !strings.Contains(text, "domain") {
		t.Errorf("the page does not name the cause:\n%s", text)
	}
	if got := tab.Eval(`performance.getEntriesByType("navigation")[0].responseStatus`); got != "400" {
		t.Errorf("the page came with status %s", got)
	}
}

const blamesCookies = `/cookies/i.test(document.body.innerText)`

func cookiesBlocked(t *testing.T, w world) {
	// Automatic login is what could go round for ever.
	tab := w.StartBrowser(t, lab.Profile{BlockCookies: true, Certificate: w.UserCA.Client(t, "joe")})
	tab.Open(w.apps.HTTP + "/")
	tab.Wait(blamesCookies)

	tab = w.StartBrowser(t, lab.Profile{BlockCookies: true})
	tab.Open(w.apps.HTTP + "/")
	tab.Eval(`document.body.dataset.first = "yes"`)
	typePassword(tab, "joe", joe.Password)
	tab.Wait(`!document.body.dataset.first && ` + blamesCookies)
}

func byTicket(t *testing.T, w world) {
	tab := w.StartBrowser(t, lab.Profile{Ticket: w.KDC.Kinit(t, "joe", joe.Password)})
	tab.Open(w.apps.HTTP + awkward)
	wantJoe(t, arrive(t, tab, w.apps.HTTP, awkward))
	wantSecondApp(t, tab, w)

	// The browser drops user data that expires, so the copy fetches its own.
	copied := cookies{refresh: cookieValue(tab.Cookies(w.apps.HTTP), refreshCookie)}
	client := w.Client(t)
	copied.data = cookieValue(get(t, client, w.apps.HTTP+"/", "Cookie: "+copied.refreshOnly()).want(t, http.StatusOK).cookies(), dataCookie)

	tab.Open(w.URL + "/logout")
	loggedOut := time.Now()
	for _, cookie := range []string{copied.both(), copied.refreshOnly(), copied.dataOnly()} {
		eventually(t, "the copied cookies are dead", func() bool {
			since := time.Since(loggedOut)
			a := get(t, client, w.apps.HTTP+"/", "Cookie: "+cookie)
			if a.status == http.StatusOK && since > w.DataTTL {
				t.Fatalf("a request sent %v after the logout passed", since)
			}
			return a.status == http.StatusUnauthorized
		})
	}

	tab.Open(w.apps.HTTP + awkward)
	tab.WaitVisible("[name=password]")
	for _, route := range []string{"/login/spnego", "/login/spnego", "/login/status"} {
		if state := tab.Eval(`fetch("` + route + `").then(r => r.json()).then(s => s.state)`); state != "EXPLICIT_LOGOUT" {
			t.Fatalf("after the logout, %s says %s", route, state)
		}
	}
	tab.Click("#submit")
	wantJoe(t, arrive(t, tab, w.apps.HTTP, awkward))
}

func byKerberosPassword(t *testing.T, w world) {
	tab := w.StartBrowser(t, lab.Profile{})
	tab.Open(w.apps.HTTP + awkward)
	typePassword(tab, "ann", "a wrong guess")
	tab.Wait(`[...document.querySelectorAll("[role=alert]")].some(e => e.checkVisibility() && e.innerText)`)
	tab.Eval(`document.querySelector("[name=username]").value = ""`)
	typePassword(tab, "ann", "only the KDC knows")
	if got := arrive(t, tab, w.apps.HTTP, awkward).Headers.Get("Remote-User"); got != "ann" {
		t.Errorf("signed in as %q", got)
	}
}
