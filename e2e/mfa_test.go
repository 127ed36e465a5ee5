package e2e

import (
	"fmt"
	"html"
	"net/http"
	"net/url"
	"os/exec"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/ipasso/ipasso/internal/lab"
	"github.com/ipasso/ipasso/internal/lab/kdc"
	"github.com/ipasso/ipasso/internal/lab/proc"
)

const stepUpRules = `
[[rule]]
path = "/vault"
mfa = true
max_age = "15m"
`

// oathtool returns the code that an authenticator app shows at a given time.
func oathtool(t *testing.T, secret string, at time.Time) string {
	t.Helper()
	out, err := exec.CommandContext(t.Context(), proc.Need(t, "oathtool"), "--totp", "--base32", "--now", fmt.Sprint("@", at.Unix()), secret).Output()
	if err != nil {
		t.Fatalf("oathtool: %v", err)
	}
	return strings.TrimSpace(string(out))
}

// visitor returns a client that keeps cookies, follows redirects and has a user's certificate.
func visitor(t *testing.T, site *lab.Site, username string) *http.Client {
	t.Helper()
	client := withJar(t, site.Client(t, site.UserCA.Client(t, username).TLS))
	client.CheckRedirect = nil
	return client
}

func submitForm(t *testing.T, client *http.Client, address string, form url.Values) answer {
	t.Helper()
	return send(t, client, request(t, http.MethodPost, address, form.Encode(), "Content-Type: application/x-www-form-urlencoded", navigation))
}

func (a answer) capture(t *testing.T, pattern string) string {
	t.Helper()
	match := regexp.MustCompile(pattern).FindStringSubmatch(a.body)
	if match == nil {
		t.Fatalf("%s: no %s in %d\n%.2000s", a.address, pattern, a.status, a.body)
	}
	return match[1]
}

// enrolApp adds an authenticator app, and returns its secret.
func enrolApp(t *testing.T, client *http.Client, site *lab.Site) string {
	t.Helper()
	page := get(t, client, site.URL+"/login/enrol")
	secret := page.capture(t, `id="secret"[^>]*>(\w+)`)
	form := url.Values{"ticket": {page.capture(t, `name="ticket" value="([^"]+)`)}, "code": {oathtool(t, secret, time.Now())}}
	submitForm(t, client, site.URL+"/login/enrol", form).capture(t, "(Your recovery codes)")
	return secret
}

func wantAMR(t *testing.T, tab *lab.Tab, site *lab.Site, want string) {
	t.Helper()
	tab.Open(site.URL + "/status")
	const amr = `fetch("/refresh").then(r => r.json()).then(s => JSON.parse(atob(s.data.split(".")[1].replaceAll("-", "+").replaceAll("_", "/"))).amr)`
	if got := tab.Eval(amr); got != want {
		t.Errorf("amr is %s, want %s", got, want)
	}
}

func TestPasskeyInChromium(t *testing.T) {
	t.Parallel()
	site := lab.Start(t, programs, lab.Options{KDC: kdc.Start(t, lab.Realm), CookieTOML: handoffHosts})
	site.AddUser(t, joe)
	site.KDC.AddUser(t, "joe", joe.Password)
	w := world{Site: site, apps: site.StartAgent(t, stepUpRules).StartApps(t, lab.Nginx)}
	tab := site.StartBrowser(t, lab.Profile{Ticket: site.KDC.Kinit(t, "joe", joe.Password)})
	tab.AddAuthenticator()
	const vault = "/vault/a?x=1&y=%26#/tab"

	// The first factor is enrolled on the way to the page that needs it.
	tab.Open(w.apps.HTTP + vault)
	tab.Type("#passkey-name", "laptop")
	tab.Click("#passkey")
	tab.WaitVisible("#codes")
	tab.Click("#continue")
	wantJoe(t, arrive(t, tab, w.apps.HTTP, vault))

	tab.Open(site.URL + "/logout")
	tab.Open(w.apps.HTTP + vault)
	tab.WaitVisible("#passkey")
	tab.Click("#passkey")
	wantJoe(t, arrive(t, tab, w.apps.HTTP, vault))
	wantAMR(t, tab, site, "passkey,mfa")

	for _, app := range []string{w.apps.HTTP, w.apps.Outside} {
		tab.Open(site.URL + "/logout?rd=" + url.QueryEscape(site.URL+"/login?rd="+app+"/"))
		tab.Click("#submit")
		wantJoe(t, arrive(t, tab, app, "/"))
		wantAMR(t, tab, site, "kerberos")
		older := refreshCookie + "=" + cookieValue(tab.Cookies(site.URL), refreshCookie)

		tab.Open(app + vault)
		tab.WaitVisible("#code")
		wantSecondApp(t, tab, w)
		tab.Open(app + vault)
		tab.WaitVisible("#code")
		tab.Click("#passkey")
		wantJoe(t, arrive(t, tab, app, vault))
		wantSecondApp(t, tab, w)
		wantAMR(t, tab, site, "kerberos,passkey,mfa")
		get(t, site.Client(t), w.apps.HTTP+"/vault", "Cookie: "+older).want(t, http.StatusUnauthorized)
	}
}

func TestARequiredFactorFollowsEveryMethod(t *testing.T) {
	t.Parallel()
	const required = "[mfa]\nrequire_groups = [\"staff\"]\n"
	realm := kdc.Start(t, lab.Realm)
	realm.AddUser(t, "joe", joe.Password)
	ticket := realm.Kinit(t, "joe", joe.Password)
	site := lab.Start(t, programs, lab.Options{KDC: realm, ServerTOML: required})
	site.AddUser(t, joe)
	agent := site.StartAgent(t, stepUpRules)
	app := agent.StartApps(t, lab.Nginx).HTTP

	byCertificate, byPassword := visitor(t, site, "joe"), visitor(t, site, "joe")
	get(t, byCertificate, site.URL+"/login/x509").capture(t, `("next":"mfa")`)
	postPassword(t, byPassword, site, "joe", joe.Password).capture(t, "(Add a second factor)")
	for _, client := range []*http.Client{byCertificate, byPassword} {
		for _, address := range []string{app + "/", site.URL + "/refresh", site.URL + "/api/v1/me"} {
			get(t, client, address).want(t, http.StatusUnauthorized)
		}
	}
	secret := enrolApp(t, byCertificate, site)
	wantJoe(t, get(t, byCertificate, app+"/vault").want(t, http.StatusOK).seen(t))

	jar := t.TempDir() + "/jar"
	withTicket := func(args ...string) (body, trace string) {
		return curl(t, site, ticket, append([]string{"--negotiate", "-u", ":", "-b", jar, "-c", jar}, args...)...)
	}
	if body, trace := withTicket(site.URL + "/login/spnego"); !strings.Contains(body, `"next":"mfa"`) || strings.Contains(trace, refreshCookie) {
		t.Fatalf("a ticket alone got %s\n%s", body, trace)
	}
	if _, trace := withTicket(app + "/"); !strings.Contains(trace, "< HTTP/1.1 401") {
		t.Errorf("a pending login got:\n%s", trace)
	}
	next := oathtool(t, secret, time.Now().Add(30*time.Second))
	body, _ := withTicket("-d", "code="+next, site.URL+"/login/mfa?rd="+app+"/vault")
	wantJoe(t, decode[lab.Seen](t, body))
	submitForm(t, byPassword, site.URL+"/login/mfa", url.Values{"code": {next}}).want(t, http.StatusUnauthorized)

	site.Admin(t, "", "user", "reset-mfa", "joe")
	get(t, byCertificate, site.URL+"/refresh").want(t, http.StatusUnauthorized)
	postPassword(t, byPassword, site, "joe", joe.Password).capture(t, "(Add a second factor)")

	t.Run("unless it is sufficient", func(t *testing.T) {
		site := lab.Start(t, programs, lab.Options{KDC: realm, Keytab: site.Keytab, ServerTOML: required + `sufficient_methods = ["x509"]`})
		site.AddUser(t, joe)
		// The ticket is tried first, and must not stand in the card's way.
		tab := site.StartBrowser(t, lab.Profile{Ticket: ticket, Certificate: site.UserCA.Client(t, "joe")})
		tab.Open(site.URL + "/account")
		tab.WaitVisible("#sessions")
		wantAMR(t, tab, site, "x509,mfa")

		tab.Open(site.URL + "/logout?rd=" + url.QueryEscape("/login?rd=/account"))
		typePassword(tab, "joe", joe.Password)
		tab.WaitVisible("#card button")
		tab.Click("#card button")
		tab.WaitVisible("#sessions")
		wantAMR(t, tab, site, "x509,mfa")
	})
}

func TestScriptsAndTokensAtARuleThatNeedsAFactor(t *testing.T) {
	t.Parallel()
	site := lab.Start(t, programs, lab.Options{ServerTOML: scopes})
	site.AddUser(t, joe)
	client := visitor(t, site, "joe")
	makeToken := func(name string) string {
		form := url.Values{"name": {name}, "scope": {"read:data"}, "expires": {"720h"}}
		return "Authorization: Bearer " + submitForm(t, client, site.URL+"/auth/tokens/new", form).capture(t, `id="token"[^>]*>(\w+)`)
	}
	get(t, client, site.URL+"/login/x509").want(t, http.StatusOK)
	before := makeToken("before")
	enrolApp(t, client, site)
	after, session := makeToken("after"), "Cookie: "+signIn(t, site, "joe").refreshOnly()

	const tokenRules = "[[rule]]\npath = \"/api/vault\"\nscopes = [\"read:data\"]\nmfa = true\n[[rule]]\npath = \"/api\"\nscopes = [\"read:data\"]\n"
	through(t, lab.Proxies, site.StartAgent(t, tokenRules), scenario{"401", func(t *testing.T, w world) {
		script := w.Client(t)
		for _, credential := range []string{before, session} {
			get(t, script, w.apps.HTTP+"/api/", credential).want(t, http.StatusOK)
			a := get(t, script, w.apps.HTTP+"/api/vault", credential).want(t, http.StatusUnauthorized)
			if !strings.Contains(a.header.Get("WWW-Authenticate"), "mfa") || a.header.Get("Location") != "" {
				t.Errorf("the answer does not say what is missing: %v", a.header)
			}
		}
		get(t, script, w.apps.HTTP+"/api/vault", after).want(t, http.StatusOK)
	}})
}

func TestMaxAgeIsMetByAFreshCertificate(t *testing.T) {
	t.Parallel()
	site := lab.Start(t, programs, lab.Options{CookieTOML: handoffHosts})
	site.AddUser(t, joe)
	w := world{Site: site, apps: site.StartAgent(t, "[[rule]]\npath = \"/recent\"\nmax_age = \"3s\"").StartApps(t, lab.Nginx)}
	client := signedInVisitor(t, w)
	for _, app := range []string{w.apps.Outside, w.apps.HTTP} {
		get(t, client, app+"/", navigation).want(t, http.StatusOK)
		eventually(t, "the sign-in is too old", func() bool {
			return strings.Contains(get(t, client, app+"/recent").header.Get("WWW-Authenticate"), `max_age="3"`)
		})
		// This does what the login page's script does. A busy machine may need several tries.
		eventually(t, "a new sign-in passes", func() bool {
			page := get(t, client, app+"/recent", navigation)
			if !strings.Contains(page.body, "needs a recent sign-in") {
				return page.seen(t).URI == "/recent"
			}
			get(t, client, site.URL+"/login/x509"+html.UnescapeString(page.capture(t, `data-demand="([^"]+)`)))
			rd := html.UnescapeString(page.capture(t, `data-destination="([^"]+)`))
			if strings.HasPrefix(rd, "/") {
				rd = site.URL + rd
			}
			return strings.Contains(get(t, client, rd, navigation).body, `"uri":"/recent"`)
		})
	}
}
