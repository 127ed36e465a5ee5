package e2e

import (
	"net/http"
	"strings"
	"testing"

	"github.com/ipasso/ipasso/internal/lab/idp"
)

func upstreamState(t *testing.T, f federated) {
	browser := f.browser(t)
	begin := get(t, browser, f.URL+"/login/upstream/"+f.id).want(t, http.StatusSeeOther)
	callback := get(t, browser, begin.header.Get("Location")+"&as=7").header.Get("Location")
	turnedAway(t, browser, callback+"x", http.StatusBadRequest) // state comes last
	turnedAway(t, browser, strings.Replace(callback, "state=", "other=", 1), http.StatusBadRequest)
	turnedAway(t, browser, strings.Replace(callback, "/state/", "/claims/", 1), http.StatusBadRequest)
	turnedAway(t, f.browser(t), callback, http.StatusBadRequest)
	if n := f.Calls("/token"); n != 0 {
		t.Errorf("%d codes were sent on without a matching state", n)
	}
	get(t, browser, callback).want(t, http.StatusSeeOther)

	// A replay fails even with the cookie that the first use cleared.
	replayer := f.browser(t)
	replayer.Jar.SetCookies(request(t, http.MethodGet, f.URL, "").URL, begin.cookies())
	turnedAway(t, replayer, callback, http.StatusBadRequest)
	get(t, browser, f.URL+"/login/upstream/"+f.id+"?rd=https://outside.localhost/").want(t, http.StatusBadRequest)
}

func upstreamBadClaims(t *testing.T, f federated) {
	browser := f.browser(t)
	for _, claim := range []string{"nonce", "iss", "aud", "sub"} {
		f.Follow(idp.Script{IDToken: func(c idp.Claims) { c[claim] = "other" }})
		turnedAway(t, browser, f.visit(t, browser, "7", "/"), http.StatusForbidden)
	}
	f.Follow(idp.Script{})
	turnedAway(t, browser, strings.Replace(f.visit(t, browser, "7", "/"), "iss=", "iss=x", 1), http.StatusForbidden)

	callback := f.visit(t, browser, "7", "/")
	f.Follow(idp.Script{Down: true})
	turnedAway(t, browser, callback, http.StatusServiceUnavailable)
	f.Follow(idp.Script{})
	f.enter(t, browser, "7")
	f.RollKey()
	f.enter(t, browser, "7")
}

func upstreamCancel(t *testing.T, f federated) {
	browser := f.browser(t)
	page := turnedAway(t, browser, f.visit(t, browser, "", "/wanted"), http.StatusUnauthorized).body
	for _, text := range []string{"was cancelled", `name="password"`, f.apps.HTTP + "/wanted"} {
		if !strings.Contains(page, text) {
			t.Errorf("the page lacks %s:\n%s", text, page)
		}
	}
}

func upstreamTwoTabs(t *testing.T, f federated) {
	paths := []string{"/first", awkward}
	for _, order := range [][]int{{0, 1}, {1, 0}} {
		browser := f.browser(t)
		callbacks := []string{f.visit(t, browser, "7", paths[0]), f.visit(t, browser, "7", paths[1])}
		for _, tab := range order {
			if got := get(t, browser, callbacks[tab]).want(t, http.StatusSeeOther).header.Get("Location"); got != f.apps.HTTP+paths[tab] {
				t.Errorf("the tab for %s went to %s", paths[tab], got)
			}
			wantTold(t, get(t, browser, f.apps.HTTP+"/").want(t, http.StatusOK).seen(t).Headers, "tabs:ann|ann@partner.example|tabs:crew")
		}
	}
}

func upstreamNames(t *testing.T, f federated) {
	as := func(subject, name string, groups ...string) http.Header {
		t.Helper()
		f.Put(idp.Account{Subject: subject, Username: name, Email: "x@partner.example", Verified: true, Groups: groups})
		return f.atApp(t, f.enter(t, f.browser(t), subject))
	}
	first := as("1", "joe", "staff", "x,admins")
	wantTold(t, first, "names:joe|x@partner.example|names:staff,names:x%2Cadmins")
	second := as("2", "JOE")
	if name := second.Get("Remote-User"); !strings.HasPrefix(name, "names:joe~") || second.Get("Remote-Subject") == first.Get("Remote-Subject") {
		t.Errorf("a second joe became %v", second)
	}
	renamed := as("1", "joseph", "leads")
	wantTold(t, renamed, "names:joseph|x@partner.example|staff")
	if renamed.Get("Remote-Subject") != first.Get("Remote-Subject") {
		t.Error("a rename changed the subject")
	}
	wantTold(t, as("9", "whoever", "leads"), "joe|"+joe.Email+"|"+joesGroups)

	f.Put(idp.Account{Subject: "3", Username: "eve", Email: "eve@partner.example"})
	browser := f.browser(t)
	turnedAway(t, browser, f.visit(t, browser, "3", "/"), http.StatusForbidden)
}
