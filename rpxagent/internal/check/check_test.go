package check

import (
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/ipasso/ipasso/cookie"
	"github.com/ipasso/ipasso/internal/credential"
	"github.com/ipasso/ipasso/internal/wire"
	"github.com/ipasso/ipasso/rpxagent/internal/logintest"
)

func TestWhoTheCookiesProve(t *testing.T) {
	withAgent(t, func(t *testing.T, a *agent) {
		ann := a.server.SignIn(wire.User{Username: "ann"})
		joeAgain := a.server.SignIn(wire.User{Username: "joe"})
		stale := credential.New(credential.Refresh)
		joeData, annData := a.server.Data(a.joe), a.server.Data(ann)
		edited := func(edit func(*cookie.Claims)) string { return data(a.server.Data(a.joe, edit)) }
		other := logintest.New()
		for _, c := range []struct {
			cookies string
			verdict Verdict
		}{
			{refresh(a.joe) + data(annData), Allow},
			{refresh(a.joe) + data("junk"), Allow},
			{refresh("stale") + refresh(a.joe), Allow},
			{refresh(stale) + refresh(a.joe), Allow},
			{refresh(a.joe) + refresh(stale), Allow},
			{refresh(a.joe) + refresh(joeAgain), Allow},
			{strings.Repeat(refresh(stale), 3) + refresh(a.joe), Allow},
			{data(joeData), Allow},
			{data("junk") + data(joeData) + refresh(""), Allow},
			{refresh(a.joe) + refresh(ann), Deny},
			{refresh(ann) + refresh(a.joe) + data(joeData), Deny},
			{data(joeData) + data(annData), Deny},
			{strings.Repeat(refresh(stale), 4) + refresh(a.joe), Deny},
			{strings.Repeat(data(joeData), 5), Deny},
			{refresh(stale) + data(joeData), SignIn},
			{refresh("junk") + data(joeData), SignIn},
			{refresh(joeData), SignIn},
			{data(a.joe), SignIn},
			{data(joeData[:len(joeData)-1]), SignIn},
			{data(joeData[:strings.LastIndex(joeData, ".")] + annData[strings.LastIndex(annData, "."):]), SignIn},
			{data(strings.Repeat("x", 64<<10)), SignIn},
			{data(other.Data(other.SignIn(wire.User{Username: "joe"}))), SignIn},
			{edited(func(c *cookie.Claims) { c.Kind = cookie.KindToken }), Deny},
			{edited(func(c *cookie.Claims) { c.Kind = cookie.KindGuest }), Deny},
			{edited(func(c *cookie.Claims) { c.Audience = "other.example" }), SignIn},
			{edited(func(c *cookie.Claims) { c.Issuer = "https://other.example" }), SignIn},
			{edited(func(c *cookie.Claims) { c.Username = "joe " }), CannotTell},
		} {
			for range 2 { // the second time from the cache
				if got := a.want(c.verdict, c.cookies); c.verdict == Allow && got.Headers.User != "joe" {
					t.Errorf("%s is %q", c.cookies, got.Headers.User)
				}
			}
		}
		if logs := a.logs.String(); strings.Contains(logs, a.joe) || strings.Contains(logs, joeData) {
			t.Errorf("a credential is in the log:\n%s", logs)
		}
	})
}

func TestHostMustBeInTheAudience(t *testing.T) {
	withAgent(t, func(t *testing.T, a *agent) {
		for address, verdict := range map[string]Verdict{
			"https://corp.example":                  Allow,
			"http://WIKI.corp.example.:8080/":       Allow,
			"https://evilcorp.example/":             SignIn,
			"https://wiki.corp.example.other.test/": SignIn,
			"https://corp.example@other.test/":      Malformed,
			"https://corp.example?.other.test/":     Malformed,
			"ftp://corp.example/":                   Malformed,
			"/path":                                 Malformed,
			"https:///":                             Malformed,
		} {
			for _, cookies := range []string{refresh(a.joe), data(a.server.Data(a.joe))} {
				if got := a.ask(page(address, cookies)); got.Verdict != verdict {
					t.Errorf("%s: verdict %d, want %d", address, got.Verdict, verdict)
				}
			}
		}
	})
}

func TestBackendCookie(t *testing.T) {
	withAgent(t, func(t *testing.T, a *agent) {
		req := page("https://sso.corp.example/", `a={"x": 1,"y":"ü"}; ipasso_data=old; bare; `+refresh(a.joe)+`my_ipasso_data=%zz`)
		req.Cookies = append(req.Cookies, []byte("__Host-ipasso_login=x;ipasso_login=x;\tipasso_refresh =x; ipasso_logout=1;; a=; =b"))
		want := `a={"x": 1,"y":"ü"}; bare; my_ipasso_data=%zz; a=; =b; ipasso_data=` + a.server.Data(a.joe)
		if got := string(a.ask(req).Cookie); got != want {
			t.Errorf("got  %s\nwant %s", got, want)
		}
	})
}

func TestSetCookieOnlyWhenTheBrowserIsBehind(t *testing.T) {
	withAgent(t, func(t *testing.T, a *agent) {
		first := a.server.Data(a.joe)
		wantSet := func(cookies, want string) {
			t.Helper()
			if got := string(a.want(Allow, cookies).SetCookie); got != want {
				t.Errorf("got  %q\nwant %q", got, want)
			}
		}
		wantSet(refresh(a.joe), wire.Cookie("ipasso_data", first, "corp.example", true, 10).String())
		time.Sleep(3500 * time.Millisecond)
		wantSet(refresh(a.joe)+data("old"), wire.Cookie("ipasso_data", first, "corp.example", true, 7).String())
		wantSet(refresh(a.joe)+data(first), "")

		fromAnotherAgent := a.server.Data(a.joe)
		wantSet(refresh(a.joe)+data(fromAnotherAgent), "")
		wantSet(refresh(a.joe)+data(first), wire.Cookie("ipasso_data", fromAnotherAgent, "corp.example", true, 10).String())
		wantSet(data(first), "") // data alone must never earn newer data
		a.wantRefreshes(1, 1)
	})
}

func TestOverflowingGroupsComeFromTheRefresh(t *testing.T) {
	withAgent(t, func(t *testing.T, a *agent) {
		groups := logintest.Groups(150, 120)
		token := a.server.SignIn(wire.User{Username: "ann", Groups: groups})
		signed := data(a.server.Data(token))
		for range 2 {
			a.want(SignIn, signed)
			if got := a.want(Allow, refresh(token)+signed).Headers.Groups; got != strings.Join(groups, ",") {
				t.Errorf("got %d bytes of groups", len(got))
			}
		}
		a.wantRefreshes(1, 1)
	})
}

func TestReturnAddress(t *testing.T) {
	const site = "https://wiki.corp.example:8443"
	withAgent(t, func(t *testing.T, a *agent) {
		for target, kept := range map[string]bool{
			"/a%2Fb?x=1&y=%26#/tab":             true,
			"//a/../b;c?d=+ \xff":               true,
			"/?" + strings.Repeat("k=/a", 1900): true,
			"/?" + strings.Repeat("%26&", 1900): false,
		} {
			location := a.ask(page(site+target, "")).Location
			query, found := strings.CutPrefix(location, "https://sso.corp.example/login?")
			values, err := url.ParseQuery(query)
			if !kept {
				target = "/"
			}
			if !found || err != nil || len(values) != 1 || values.Get("rd") != site+target || len(location) > 8000 {
				t.Errorf("%.40q leads to %.100q", target, location)
			}
		}
		if strings.Count(a.logs.String(), "too long to return to") != 1 {
			t.Errorf("log:\n%s", a.logs)
		}
	})
}

func TestOnlyNavigationsAreSentToLogIn(t *testing.T) {
	withAgent(t, func(t *testing.T, a *agent) {
		for _, c := range []struct {
			mode, accept    string
			webSocket, sent bool
		}{
			{mode: "navigate", accept: "*/*", sent: true},
			{accept: "application/xml, Text/HTML;q=0.9", sent: true},
			{mode: "cors", accept: "text/html"},
			{accept: "text/html", webSocket: true},
			{accept: "*/*"},
			{},
		} {
			req := page("https://wiki.corp.example/", "")
			req.FetchMode, req.Accept, req.WebSocket = []byte(c.mode), []byte(c.accept), c.webSocket
			if got := a.ask(req); got.Verdict != SignIn || (got.Location != "") != c.sent {
				t.Errorf("%+v: %+v", c, got)
			}
		}
	})
}

func TestCacheHitAllocatesNothing(t *testing.T) {
	withAgent(t, func(t *testing.T, a *agent) {
		signed := data(a.server.Data(a.joe))
		for _, cookies := range []string{refresh(a.joe), refresh(a.joe) + signed, refresh(a.joe) + data("old"), signed} {
			req, answer := page("https://wiki.corp.example/", "a=b; "+cookies), new(Answer)
			if n := testing.AllocsPerRun(100, func() { a.Check(t.Context(), req, answer) }); n > 0 || answer.Verdict != Allow {
				t.Errorf("%v allocations and verdict %d for %.70s", n, answer.Verdict, cookies)
			}
		}
	})
}

func BenchmarkCacheHit(b *testing.B) {
	a := newAgent(logintest.New())
	req, answer := page("https://wiki.corp.example/", refresh(a.joe)+data(a.server.Data(a.joe))), new(Answer)
	b.ReportAllocs()
	for b.Loop() {
		if a.Check(b.Context(), req, answer); answer.Verdict != Allow {
			b.Fatal(answer.Problem)
		}
	}
}
