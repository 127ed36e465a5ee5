package loginserver

import (
	"context"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/coreos/go-oidc/v3/oidc"
	"github.com/go-jose/go-jose/v4"

	"github.com/ipasso/ipasso/loginserver/internal/account"
)

// These tests follow the OpenID Foundation's Basic and Config profiles for providers.
// ID tokens are judged by go-oidc, which shares no code with the provider's signing.

// The example of RFC 7636, appendix B.
const (
	pkceVerifier = "dBjftJeZ4CVP-mB92K27uhbUJU1p1r_wW1gFWFOEjXk"
	pkceParams   = "&code_challenge_method=S256&code_challenge=E9Melhoa2OwvFrEMTJguCHaoeK1t8URWbuGJSstw-cM"
)

type publishedKeys struct{ *site }

func (k publishedKeys) VerifySignature(_ context.Context, token string) ([]byte, error) {
	signed, err := jose.ParseSignedCompact(token, []jose.SignatureAlgorithm{jose.RS256})
	if err != nil {
		return nil, err
	}
	return signed.Verify(decode[jose.JSONWebKeySet](k.browser().get("/oidc/jwks"))) // by kid
}

func (s *site) verified(set tokenSet) *oidc.IDToken {
	s.t.Helper()
	id, err := oidc.NewVerifier(siteURL, publishedKeys{s}, &oidc.Config{ClientID: "app", Now: s.time}).Verify(s.t.Context(), set.ID)
	must(s.t, err)
	must(s.t, id.VerifyAccessToken(set.Access))
	wantEqual(s.t, id.IssuedAt.Unix(), s.time().Unix())
	return id
}

func (s *site) userInfo(token string) answer {
	return s.browser().get("/oidc/userinfo", "Authorization", "Bearer "+token)
}

func (a answer) wantOAuthError(status int, code string) answer {
	a.t.Helper()
	wantEqual(a.t, decode[struct{ Error string }](a.wantCode(status)).Error, code)
	return a
}

// signInAt follows a redirect to the login page, and returns the answer to the resumed request.
func (b *browser) signInAt(sent answer) answer {
	b.site.t.Helper()
	login := sent.wantCode(303).Header().Get("Location")
	b.get(login).wantCode(200).wantText(`type="password"`)
	return b.get(b.post(login, url.Values{"username": {"joe"}, "password": {testPassword}}).wantCode(303).Header().Get("Location"))
}

func TestConfigProfile(t *testing.T) {
	s := newProviderSite(t, "")
	a := s.browser().get("/.well-known/openid-configuration").wantCode(200)
	wantContains(t, a.Header().Get("Content-Type"), "application/json")
	wantEqual(t, a.Header().Get("Access-Control-Allow-Origin"), "*")
	document := decode[map[string]json.RawMessage](a)
	for name, want := range map[string]string{
		"issuer": `"` + siteURL + `"`, "response_types_supported": `["code"]`, "response_modes_supported": `["query"]`,
		"subject_types_supported": `["public","pairwise"]`, "id_token_signing_alg_values_supported": `["RS256","EdDSA"]`,
		"token_endpoint_auth_methods_supported": `["client_secret_basic","client_secret_post","none"]`,
		"code_challenge_methods_supported":      `["S256"]`, "claims_parameter_supported": "true",
		"backchannel_logout_supported": "true", "backchannel_logout_session_supported": "true",
		"authorization_response_iss_parameter_supported": "true",
		"request_uri_parameter_supported":                "false", // left out, it would mean true
	} {
		wantEqual(t, name+" "+string(document[name]), name+" "+want)
	}
	wantContains(t, string(document["scopes_supported"]), `"openid"`)
	wantContains(t, string(document["claims_supported"]), `"sub"`)
	wantContains(t, string(document["grant_types_supported"]), `"authorization_code","refresh_token"`)
	for name, value := range document {
		if slices.Contains([]string{"null", "[]", `""`}, string(value)) {
			t.Errorf("%s is empty, and must be left out", name)
		}
	}
	for name, status := range map[string]int{
		"authorization_endpoint": 303, "end_session_endpoint": 303, "jwks_uri": 405,
		"token_endpoint": 401, "userinfo_endpoint": 401, "introspection_endpoint": 401, "revocation_endpoint": 401,
	} {
		path, ours := strings.CutPrefix(strings.Trim(string(document[name]), `"`), siteURL+"/")
		wantEqual(t, ours, true)
		s.browser().post("/"+path, nil).wantCode(status)
	}

	var kinds []string
	ids := map[string]bool{"": true}
	for _, key := range decode[jose.JSONWebKeySet](s.browser().get("/oidc/jwks")).Keys {
		if !key.Valid() || !key.IsPublic() || ids[key.KeyID] {
			t.Errorf("key %q is invalid, private or has no id of its own", key.KeyID)
		}
		ids[key.KeyID], kinds = true, append(kinds, key.Use+" "+key.Algorithm)
		wantLacks(t, s.browser().get("/.well-known/jwks.json").Body.String(), key.KeyID)
	}
	wantEqual(t, fmt.Sprint(slices.Compact(slices.Sorted(slices.Values(kinds)))), "[sig EdDSA sig RS256]")
}

func TestBasicProfile(t *testing.T) {
	s := newProviderSite(t, "")
	s.edit("joe", account.Change{Name: new("Jörn 李"), Email: new("joe@corp.example")})
	for name, check := range map[string]func(*testing.T, *site, *browser){
		"code flow": basicCodeFlow, "optional parameters": basicOptionalParameters, "refusals": basicRefusals,
		"redirect_uri": basicRedirectURI, "userinfo": basicUserInfo, "scopes and claims": basicClaims,
		"prompt and max_age": basicFreshness, "id_token_hint": basicHint, "client authentication": basicClientAuthentication,
		"code reuse": basicCodeReuse, "refresh": basicRefresh, "PKCE": basicPKCE,
	} {
		t.Run(name, func(t *testing.T) {
			s.t = t
			check(t, s, s.signedIn("joe"))
		})
	}
}

func basicCodeFlow(t *testing.T, s *site, _ *browser) {
	b, state := s.browser(), strings.Repeat("a &=+%/", 20)
	path := strings.Replace(authorizePath("app", "openid", "&nonce=n%2B1"), "state=s", "state="+url.QueryEscape(state), 1)
	granted := b.signInAt(b.get(path))
	back := granted.returned()
	wantEqual(t, strings.HasPrefix(granted.Header().Get("Location"), callback+"?"), true)
	wantEqual(t, back.Get("state")+back.Get("iss"), state+siteURL)
	wantEqual(t, len(back.Get("code")) >= 32, true)
	a := s.redeem("app", back.Get("code")).wantCode(200).wantText(`"token_type":"Bearer"`).wantText(`"expires_in":900`)
	wantEqual(t, a.Header().Get("Cache-Control"), "no-store")
	wantContains(t, a.Header().Get("Content-Type"), "application/json")
	id := s.verified(decode[tokenSet](a))
	wantEqual(t, id.Nonce+" "+id.Subject, "n+1 "+b.who().Subject)

	address, query, _ := strings.Cut(path, "?")
	form, _ := url.ParseQuery(query)
	resumed := s.browser().post(address, form, "Sec-Fetch-Site", "cross-site").wantCode(303).Header().Get("Location")
	s.redeem("app", b.get(resumed).returned().Get("code")).wantCode(200)
}

func basicOptionalParameters(t *testing.T, s *site, b *browser) {
	for _, more := range []string{
		"", "&display=page", "&display=popup", "&login_hint=joe", "&ui_locales=se", "&claims_locales=se", "&acr_values=1+2",
		"&extra=foobar", "&response_mode=query", "&nonce=&max_age=&prompt=&claims=&resource=&id_token_hint=",
	} {
		wantEqual(t, s.verified(b.obtain("openid", more)).Nonce, "")
	}
	wantEqual(t, b.obtain("profile", "").ID, "")
}

func basicRefusals(t *testing.T, _ *site, b *browser) {
	good := authorizePath("app", "openid", "")
	for path, want := range map[string]string{
		strings.Replace(good, "response_type=code", "", 1):     "invalid_request",
		strings.Replace(good, "=code", "=token", 1):            "unsupported_response_type",
		strings.Replace(good, "=code", "=code+id_token", 1):    "unsupported_response_type",
		authorizePath("app", "", ""):                           "invalid_scope",
		good + "&request=eyJhbGciOiJub25lIn0.e30.":             "request_not_supported",
		good + "&request_uri=https://app.corp.example/request": "request_uri_not_supported",
		good + "&scope=email":                                  "invalid_request",
		good + "&prompt=none+login":                            "invalid_request",
		good + "&max_age=-1":                                   "invalid_request",
		good + "&claims=[]":                                    "invalid_request",
		good + "&response_mode=fragment":                       "invalid_request",
	} {
		back := b.get(path).returned()
		wantEqual(t, fmt.Sprintln(back.Get("error"), back.Get("state"), back.Get("iss"), back.Has("code")), want+" s "+siteURL+" false\n")
	}
}

func basicRedirectURI(t *testing.T, s *site, b *browser) {
	good := authorizePath("app", "openid", "")
	paths := []string{authorizePath("nobody", "openid", ""), good + "&client_id=other", good + "&redirect_uri=" + callback}
	for _, address := range []string{"", callback + "/", callback + "?a=1", callback + "#a", strings.ToUpper(callback), "https://wiki.corp.example/cb"} {
		paths = append(paths, strings.Replace(good, url.QueryEscape(callback), url.QueryEscape(address), 1))
	}
	for _, path := range paths {
		wantEqual(t, b.get(path).wantCode(400).Header().Get("Location"), "")
	}
	for _, more := range []string{"", "&redirect_uri=" + callback + "/"} {
		s.call("app", "/oidc/token", "grant_type=authorization_code&code="+b.get(good).returned().Get("code")+more).wantOAuthError(400, "invalid_grant")
	}
}

func basicUserInfo(t *testing.T, s *site, b *browser) {
	set := b.obtain("openid", "")
	bearer, form := "Bearer "+set.Access, url.Values{"access_token": {set.Access}}
	for _, a := range []answer{s.userInfo(set.Access), s.browser().post("/oidc/userinfo", nil, "Authorization", bearer), s.browser().post("/oidc/userinfo", form)} {
		wantEqual(t, decode[signedClaims](a.wantCode(200)).Sub, s.verified(set).Subject)
		wantContains(t, a.Header().Get("Content-Type"), "application/json")
	}
	s.browser().post("/oidc/userinfo", form, "Authorization", bearer).wantOAuthError(400, "invalid_request")
	wantEqual(t, b.get("/oidc/userinfo?"+form.Encode()).wantCode(401).Header().Get("WWW-Authenticate"), `Bearer realm="ipasso"`)
	for _, token := range []string{set.Refresh, set.ID, set.Access + "x"} {
		wantContains(t, s.userInfo(token).wantCode(401).Header().Get("WWW-Authenticate"), `error="invalid_token"`)
	}
}

func basicClaims(t *testing.T, s *site, b *browser) {
	const profile, email = `,"name":"Jörn 李","preferred_username":"joe"`, `,"email":"joe@corp.example","email_verified":true`
	sub := `{"sub":"` + b.who().Subject + `"`
	for scope, want := range map[string]string{
		"openid": "", "openid profile": profile, "email openid": email, "openid address": "", "openid phone": "",
		"openid profile email address phone": profile + email, "openid groups": `,"groups":["analysts","writers"]`,
	} {
		wantEqual(t, strings.TrimSpace(s.userInfo(b.obtain(scope, "").Access).Body.String()), sub+want+"}")
	}
	set := b.obtain("openid", "&claims="+url.QueryEscape(`{"userinfo":{"name":{"essential":true}},"id_token":{"email":null}}`))
	info, id := decode[signedClaims](s.userInfo(set.Access)), s.readSigned(set.ID)
	wantEqual(t, strings.Join([]string{info.Name, info.Email, id.Name, id.Email}, "|"), "Jörn 李|||joe@corp.example")
}

func basicFreshness(t *testing.T, s *site, b *browser) {
	wantEqual(t, s.browser().get(authorizePath("app", "openid", "&prompt=none")).returned().Get("error"), "login_required")
	first := s.readSigned(b.obtain("openid", "").ID)
	s.advance(2 * time.Second)
	for _, more := range []string{"&prompt=none", "&max_age=10000"} {
		again := s.readSigned(b.obtain("openid", more).ID)
		wantEqual(t, fmt.Sprint(again.Sub, again.AuthTime), fmt.Sprint(first.Sub, s.time().Unix()-2))
	}
	wantEqual(t, b.get(authorizePath("app", "openid", "&prompt=none&max_age=1")).returned().Get("error"), "login_required")
	for _, more := range []string{"&prompt=login", "&max_age=1", "&max_age=0"} {
		s.advance(2 * time.Second)
		code := b.signInAt(b.get(authorizePath("app", "openid", more))).returned().Get("code")
		again := s.readSigned(decode[tokenSet](s.redeem("app", code)).ID)
		wantEqual(t, fmt.Sprint(again.Sub, again.AuthTime), fmt.Sprint(first.Sub, s.time().Unix()))
	}
}

func basicHint(t *testing.T, s *site, b *browser) {
	ann := s.addUser("ann")
	own, anns := b.obtain("openid", "").ID, s.signedIn("ann").obtain("openid", "").ID
	s.advance(time.Hour)
	wantEqual(t, s.verified(b.obtain("openid", "&prompt=none&id_token_hint="+own)).Subject, b.who().Subject)
	expect := func(sub string) string {
		return "&claims=" + url.QueryEscape(`{"id_token":{"sub":{"value":"`+sub+`"}}}`)
	}
	for more, want := range map[string]string{
		"&id_token_hint=" + anns: "login_required", expect(ann.ID): "login_required",
		"&id_token_hint=" + anns + expect(b.who().Subject):                       "invalid_request",
		"&id_token_hint=eyJhbGciOiJub25lIn0." + strings.Split(own, ".")[1] + ".": "invalid_request",
	} {
		wantEqual(t, b.get(authorizePath("app", "openid", "&prompt=none"+more)).returned().Get("error"), want)
	}
}

func basicClientAuthentication(t *testing.T, s *site, b *browser) {
	redeem := func(query, secretInForm, basic string) answer {
		form := url.Values{"grant_type": {"authorization_code"}, "redirect_uri": {callback}, "client_secret": {secretInForm}}
		form.Set("code", b.get(authorizePath("app", "openid", "")).returned().Get("code"))
		if basic != "" {
			basic = "Basic " + base64.StdEncoding.EncodeToString([]byte(basic))
		}
		return s.browser().post("/oidc/token"+query, form, "Authorization", basic)
	}
	encoded := url.QueryEscape(clientSecret)
	redeem("", "", "app:"+encoded).wantCode(200)
	redeem("", "", "app:"+clientSecret).wantCode(200)
	redeem("?client_id=app", clientSecret, "").wantCode(200)
	redeem("", clientSecret, "app:"+encoded).wantOAuthError(400, "invalid_request")
	for _, a := range []answer{redeem("", "", "app:wrong"), redeem("", "", "app:"), redeem("?client_id=app", "", ""), redeem("?client_id=app&client_secret="+encoded, "", "")} {
		wantContains(t, a.wantOAuthError(401, "invalid_client").Header().Get("WWW-Authenticate"), "Basic")
	}
	s.call("app", "/oidc/token", "grant_type=password").wantOAuthError(400, "unsupported_grant_type")
	b.get("/oidc/token").wantCode(http.StatusMethodNotAllowed)
}

func basicCodeReuse(_ *testing.T, s *site, b *browser) {
	for _, wait := range []time.Duration{0, 30 * time.Second, 5 * time.Minute} {
		code := b.get(authorizePath("app", "openid", "")).returned().Get("code")
		set := decode[tokenSet](s.redeem("app", code).wantCode(200))
		s.advance(wait)
		s.userInfo(set.Access).wantCode(200)
		s.redeem("app", code).wantOAuthError(400, "invalid_grant")
		s.userInfo(set.Access).wantCode(401)
	}
}

func basicRefresh(t *testing.T, s *site, b *browser) {
	first := b.obtain("openid email offline_access", "&nonce=n")
	s.advance(time.Minute)
	s.call("other", "/oidc/token", "grant_type=refresh_token&refresh_token="+first.Refresh).wantOAuthError(400, "invalid_grant")
	s.renew(first.Refresh+"&scope=openid+profile").wantOAuthError(400, "invalid_scope")
	second := decode[tokenSet](s.renew(first.Refresh).wantCode(200))
	wantEqual(t, s.verified(second).Nonce, "")
	wantEqual(t, fmt.Sprint(s.readSigned(second.ID)), fmt.Sprint(s.readSigned(first.ID)))
	wantEqual(t, second.Access == first.Access || second.Refresh == first.Refresh, false)

	narrow := decode[tokenSet](s.renew(second.Refresh + "&scope=openid").wantCode(200))
	wantLacks(t, s.userInfo(narrow.Access).wantCode(200).Body.String(), "email")
	wantEqual(t, decode[tokenSet](s.renew(narrow.Refresh)).Scope, first.Scope)
}

func basicPKCE(t *testing.T, s *site, b *browser) {
	code := b.get(authorizePath("app", "openid", pkceParams)).returned().Get("code")
	for _, wrong := range []string{"", strings.ToLower(pkceVerifier), pkceParams[len(pkceParams)-43:]} {
		s.redeem("app", code+"&code_verifier="+wrong).wantOAuthError(400, "invalid_grant")
	}
	s.redeem("app", code+"&code_verifier="+pkceVerifier).wantCode(200)
	stripped := b.get(authorizePath("app", "openid", "")).returned().Get("code")
	s.redeem("app", stripped+"&code_verifier="+pkceVerifier).wantOAuthError(400, "invalid_grant")
	for _, plain := range []string{"", "&code_challenge_method=plain"} {
		wantEqual(t, b.get(authorizePath("app", "openid", "&code_challenge="+pkceVerifier+plain)).returned().Get("error"), "invalid_request")
	}
}
