package loginserver

import (
	"crypto/sha256"
	"encoding/base64"
	"encoding/json"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/ipasso/ipasso/cookie"
	"github.com/ipasso/ipasso/internal/wire"
)

const (
	handoffHosts = `cookie.handoff_hosts = ["Wiki.Partner.example", "*.lab.example"]`
	partnerPage  = "https://wiki.partner.example:8443/a%2Fb?x=1"
)

func handoffPath(rd string) string {
	sum := sha256.Sum256([]byte("verifier"))
	return "/login/handoff?challenge=" + base64.RawURLEncoding.EncodeToString(sum[:]) + "&rd=" + url.QueryEscape(rd)
}

func (s *site) redeemHandoff(code, verifier, host string) answer {
	return s.browser().post("/handoff", url.Values{"code": {code}, "verifier": {verifier}, "host": {host}})
}

func (b *browser) handOff(host string) string {
	code := b.get(handoffPath("https://" + host + "/")).returned().Get("code")
	return "ipasso_refresh=" + decode[wire.Handoff](b.site.redeemHandoff(code, "verifier", host).wantCode(200)).Token
}

func (s *site) audience(cookies string) string {
	payload, err := base64.RawURLEncoding.DecodeString(strings.Split(s.browser().get("/refresh", "Cookie", cookies).wantState(wire.Valid).Data, ".")[1])
	must(s.t, err)
	var claims cookie.Claims
	must(s.t, json.Unmarshal(payload, &claims))
	return claims.Audience
}

func TestHandoffCodeIsForOneHostOneBrowserAndSeconds(t *testing.T) {
	s := newSite(t, handoffHosts)
	s.addUser("joe")
	b := s.browser()
	login := b.get(handoffPath(partnerPage)).Header().Get("Location")
	a := b.get(b.post(login, url.Values{"username": {"joe"}, "password": {testPassword}}).Header().Get("Location"))
	a.wantSentTo("https://wiki.partner.example:8443/.ipasso/callback?")
	code, late := a.returned().Get("code"), b.get(handoffPath(partnerPage)).returned().Get("code")

	s.redeemHandoff(code, "verifier", "a.lab.example").wantCode(400)
	s.redeemHandoff(code, "another", "wiki.partner.example").wantCode(400)
	got := decode[wire.Handoff](s.redeemHandoff(code, "verifier", "wiki.partner.example").wantCode(200))
	wantEqual(t, got.Return, partnerPage)
	s.redeemHandoff(code, "verifier", "wiki.partner.example").wantCode(400)
	s.browser().get("/refresh", "Cookie", "ipasso_refresh="+got.Token).wantCode(401)
	s.advance(20 * time.Second)
	s.redeemHandoff(late, "verifier", "wiki.partner.example").wantCode(400)

	for _, rd := range []string{"https://lab.example/", "https://wiki.corp.example/", "https://evil.test/", "/x?https://a.lab.example/", "http://a.lab.example/", ""} {
		b.get(handoffPath(rd)).wantCode(400)
	}
	b.get("/login/handoff?rd=" + partnerPage).wantCode(400)
	s.browser().get(handoffPath(partnerPage), "Cookie", b.cookieHeader(wire.RefreshCookie)).wantSentTo("/login?")
	b.get(handoffPath(partnerPage) + "&mfa=1").wantSentTo("/login?mfa=1")
}

func TestAHostsCookieIsUselessElsewhereAndEndsWithTheSession(t *testing.T) {
	s := newSite(t, handoffHosts)
	s.addUser("joe")
	b := s.signedIn("joe")
	wiki, lab := b.handOff("wiki.partner.example"), b.handOff("a.lab.example")
	wantEqual(t, s.audience(wiki), "wiki.partner.example")
	a := s.browser().get("/refresh", "Cookie", wiki)
	wantEqual(t, len(a.cookies()), 0)
	s.browser().get("/login/status", "Cookie", wiki).wantState(wire.Invalid)
	s.browser().get("/login/status", "Cookie", "ipasso_data="+a.wantState(wire.Valid).Data).wantState(wire.Invalid)
	s.trade(strings.TrimPrefix(wiki, "ipasso_refresh=")).wantCode(401)

	s.start(`cookie.handoff_hosts = ["*.lab.example"]`)
	s.browser().get("/refresh", "Cookie", wiki).wantCode(401)
	wantEqual(t, s.audience(lab), "a.lab.example")
	b.get("/logout")
	s.browser().get("/refresh", "Cookie", lab).wantCode(401)
}

func TestIsolationSetsNoDomainCookie(t *testing.T) {
	s := newSite(t, "cookie.isolate = true")
	s.addUser("joe")
	b := s.browser()
	wantEqual(t, s.audience(s.signedIn("joe").cookieHeader(wire.RefreshCookie)), "sso.corp.example")
	for _, a := range []answer{b.get("/login"), b.login("joe", testPassword), b.get("/refresh")} {
		for _, c := range a.cookies() {
			wantEqual(t, c.Name+c.Domain, c.Name)
		}
	}
	wantEqual(t, s.audience(b.handOff("wiki.corp.example")), "wiki.corp.example")
	b.get(handoffPath(siteURL)).wantCode(400)
	wantEqual(t, decode[wire.Site](b.get("/.well-known/ipasso")).Isolate, true)
}

func TestOneLogoutReachesHostsFromBeforeASecondSignIn(t *testing.T) {
	s := newSite(t, handoffHosts)
	s.addUser("joe")
	b := s.signedIn("joe")
	wiki := b.handOff("wiki.partner.example")
	// A sibling host has overwritten the domain's cookie.
	b.login("joe", testPassword, "Cookie", "ipasso_refresh=junk; "+b.cookieHeader(proofCookie)).wantCode(303)
	wantEqual(t, s.audience(wiki), "wiki.partner.example")
	b.get("/logout")
	s.browser().get("/refresh", "Cookie", wiki).wantCode(401)
}

func TestHandoffDoesNotPassASignInThatTheAgentFindsTooOld(t *testing.T) {
	s := newSite(t, handoffHosts)
	s.addUser("joe")
	s.advance(900 * time.Millisecond) // which user data rounds away
	b := s.signedIn("joe")
	b.get(handoffPath(partnerPage) + "&max_age=60").wantSentTo("https://wiki.partner.example")
	s.advance(59500 * time.Millisecond)
	for _, age := range []string{"60", "0"} {
		s.advance(time.Millisecond)
		login := b.get(handoffPath(partnerPage) + "&max_age=" + age)
		login.wantSentTo("/login?")
		resume := b.post(login.Header().Get("Location"), url.Values{"username": {"joe"}, "password": {testPassword}})
		s.advance(time.Second)
		b.get(resume.Header().Get("Location")).wantSentTo("https://wiki.partner.example")
	}
}
