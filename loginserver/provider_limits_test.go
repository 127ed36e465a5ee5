package loginserver

import (
	"fmt"
	"net/url"
	"testing"
	"time"
)

func TestAPublicClientNeedsPKCEAndCannotIntrospect(t *testing.T) {
	s := newProviderSite(t, "[[client]]\nid = 'public'\ntrusted = true\nredirect_uris = ['"+callback+"']")
	b := s.signedIn("joe")
	wantEqual(t, b.get(authorizePath("public", "openid", "")).returned().Get("error"), "invalid_request")
	set := decode[tokenSet](s.browser().post("/oidc/token", url.Values{
		"client_id": {"public"}, "grant_type": {"authorization_code"}, "redirect_uri": {callback}, "code_verifier": {pkceVerifier},
		"code": {b.get(authorizePath("public", "openid", pkceParams)).returned().Get("code")},
	}).wantCode(200))
	form := url.Values{"client_id": {"public"}, "token": {set.Refresh}}
	s.browser().post("/oidc/introspect", form).wantOAuthError(401, "invalid_client")
	for range 2 {
		s.browser().post("/oidc/revoke", form).wantCode(200)
	}
	s.userInfo(set.Access).wantCode(401)
}

func TestExchangeDoesNotMultiplyUses(t *testing.T) {
	s := newProviderSite(t, "tokens.access.max_usage = 2")
	set := s.signedIn("joe").obtain("openid", "")
	got := decode[tokenSet](s.exchange(set.Access, "").wantCode(200)).Access
	wantEqual(t, fmt.Sprint(s.active(got), s.active(got), s.active(set.Access), s.active(set.Access)), "true false true false")
	s.exchange(got, "").wantOAuthError(400, "invalid_request")
}

func TestAClientsScopesBoundItsClaimsAndOfflineAccess(t *testing.T) {
	s := newProviderSite(t, `scopes = ["profile", "read:data"]`)
	const asked = "openid profile groups offline_access read:data write:data"
	b := s.signedIn("joe")
	set := b.obtain(asked, "&claims="+url.QueryEscape(`{"userinfo":{"groups":null}}`))
	wantEqual(t, set.Scope, "openid profile read:data")
	wantLacks(t, s.userInfo(set.Access).wantCode(200).Body.String(), "groups")
	s.redeem("app", b.get(authorizePath("app", "write:data", "")).returned().Get("code")).wantText(`"scope":""`)

	s.startProvider(`scopes = ["read:data"]`)
	wantEqual(t, b.obtain(asked, "").Scope, "groups offline_access openid profile read:data")
	s.startProvider(`scopes = []`)
	s.trade(b.obtain(asked, "").Access).wantCode(401)
}

func TestTighteningAClientStopsTheGrantsThatExceedIt(t *testing.T) {
	s := newProviderSite(t, "")
	b := s.signedIn("joe")
	const api = "&resource=https://api.corp.example/v1"
	within := b.obtain("openid read:data", api)
	beyond := []tokenSet{
		b.obtain("openid write:data offline_access", api), b.obtain("openid read:data", ""),
		b.obtain("openid read:data", api+"&claims="+url.QueryEscape(`{"userinfo":{"groups":null}}`)),
	}
	s.startProvider("scopes = ['openid', 'read:data']\nresources = ['https://api.corp.example']")
	s.renew(within.Refresh).wantCode(200)
	for _, set := range beyond {
		s.trade(set.Access).wantCode(401)
		s.renew(set.Refresh).wantOAuthError(400, "invalid_grant")
	}
}

func TestATokenNeverHasMoreResourcesThanUserDataHolds(t *testing.T) {
	s := newProviderSite(t, "resources = ['https://a.corp.example', 'https://b.corp.example', 'https://c.corp.example', 'https://d.corp.example', 'https://e.corp.example']")
	b := s.signedIn("joe")
	wantEqual(t, b.get(authorizePath("app", "read:data", "")).returned().Get("error"), "invalid_target")
	wantEqual(t, s.active(b.obtain("read:data", "&resource=https://e.corp.example").Access), true)
}

func TestAResourceServerSeesTheTokensThatAreGoodForIt(t *testing.T) {
	s := newProviderSite(t, "[[client]]\nid = 'api'\nsecret_file = 'client.secret'\nresources = ['https://api.corp.example/v1']")
	b := s.signedIn("joe")
	for resource, want := range map[string]bool{
		"": true, "https://api.corp.example": true, "https://api.corp.example/v1/x": true,
		"https://api.corp.example/v10": false, "https://b.corp.example": false,
	} {
		set := b.obtain("read:data", "&resource="+resource)
		s.call("api", "/oidc/introspect", "token="+set.Access).wantText(fmt.Sprintf(`"active":%v`, want))
		s.call("api", "/oidc/introspect", "token="+set.Refresh).wantText(`{"active":false}`)
	}
}

func TestAnIDTokenOfAnEarlierSignInDoesNotSignOutUnasked(t *testing.T) {
	s := newProviderSite(t, "")
	old := s.signedIn("joe").obtain("openid", "").ID
	s.advance(time.Minute)
	b := s.signedIn("joe")
	b.get("/oidc/logout?id_token_hint=" + old).wantText("Sign out?")
	b.who()
	b.post("/oidc/logout?id_token_hint="+old, url.Values{"ipasso_decision": {"logout"}}).wantLocation("/login")
	b.get("/refresh").wantCode(401)
}

func TestAClientsLogoutEndsAnAppSessionThatOutlivedItsSignIn(t *testing.T) {
	s := newAppSite(t)
	b := s.signedIn("joe")
	set, cookie := b.openApp()
	s.advance(48 * time.Hour)
	b.get("/oidc/logout?id_token_hint=" + set.ID).wantLocation("/login")
	s.browser().appCall("refresh", "Cookie", cookie).wantCode(401)
}
