package rule

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/ipasso/ipasso/internal/conf"
)

func load(t testing.TB, rules string) (*Set, error) {
	t.Helper()
	path := filepath.Join(t.TempDir(), "agent.toml")
	if err := os.WriteFile(path, []byte("rule = ["+rules+"]"), 0o600); err != nil {
		t.Fatal(err)
	}
	var file struct {
		Rules []Spec `toml:"rule"`
	}
	c, err := conf.Load(path, &file)
	if err != nil {
		t.Fatal(err)
	}
	return Compile(c, file.Rules), c.Err()
}

func mustLoad(t testing.TB, rules string) *Set {
	t.Helper()
	s, err := load(t, rules)
	if err != nil {
		t.Fatal(err)
	}
	return s
}

// numbers spells the rules that a request must pass.
func numbers(s *Set, req Request) string {
	var m Match
	switch err := s.Match(req, &m); {
	case err != nil && !m.Closed():
		return "open after an error"
	case errors.Is(err, ErrAmbiguousPath):
		return "ambiguous"
	case errors.Is(err, ErrUnnamedHost):
		return "unnamed"
	case errors.Is(err, ErrNoMethod):
		return "no method"
	}
	var list []string
	for _, r := range m.Rules {
		list = append(list, fmt.Sprint(r.Number))
	}
	return strings.Join(list, " ")
}

func TestPaths(t *testing.T) {
	s := mustLoad(t, `{path="/admin", groups=["admins"]}, {path="/health/", public=true}, {path="/a/c", deny=true}, {path="/Büro plan", public=true}`)
	for want, targets := range map[string][]string{
		"0": {"", "/", "/administrator", "/a%2Fb?x=1", "/x/admin", "/x?/../admin", "/a...b", "/100%", "/x/50%25be", "/x/caf%E9", "/x;a%2Fb"},
		"1": {"/admin", "/admin/", "/admin?/health", "/admin/a%2Fb", "/admin//x;y"},
		"1 0": {"/%61dmin", "/%2561dmin", "/admin;x", "/ADMIN", "/admin.", "/admin%20", `/admin\x`, "/admin%2Fx", "/admin#x", "/admin%3Fx",
			"/adm%C4%B1n", "/adm%C4%B0n", "/%EF%BD%81dmin", "/%u0061dmin", "/admin::$INDEX_ALLOCATION/x"},
		"2":   {"/health", "/health/a%2Fb", "/health/./x", "/health?x=/../admin"},
		"2 0": {"/HEALTH", "/%68ealth", "/health;x", "/health%2Fx"},
		"3 0": {"/a%2Fc", "/a//c", "/a/./c", "/a;x/c", "/a/;x/c"},
		"4":   {"/B%C3%BCro%20plan/x", "/B%c3%bcro%20plan"},
		"4 0": {"/Bu%CC%88ro+plan"},
		"ambiguous": {"/x/../admin", "//admin", "//x/admin", "/health/../admin", "/health%2f..%2fadmin", "/health/..;/admin", "/health/%2e%2e/admin",
			`/health/..\admin`, "/health/%252e%252e/admin", "/health/.%09./admin", "/health/%c0%ae%c0%ae/admin", "/health/%EF%BC%8E%EF%BC%8E/admin",
			"/health/%EF%25BC%258E%EF%25BC%258E/admin", "/health/..%20/admin", "/admin%00", "/%25252561dmin", "/a;x%2Fy/c"},
	} {
		for _, target := range targets {
			if got := numbers(s, Request{Host: "a.test", Target: []byte(target)}); got != want {
				t.Errorf("%s meets %q, want %q", target, got, want)
			}
		}
	}
	if got := numbers(mustLoad(t, `{groups=["staff"]}`), Request{Host: "a.test", Target: []byte("//x/../%00")}); got != "1" {
		t.Errorf("with no rule on a path, an odd path meets %q", got)
	}
}

func TestHosts(t *testing.T) {
	s := mustLoad(t, `{path="/health", public=true}, {host="WIKI.corp.example.", path="/x"}, {host="*.lab.corp.example"}, {host="*.corp.example"}, {host="[::1]"}`)
	for host, want := range map[string]string{
		"wiki.corp.example": "2", "a.b.lab.corp.example": "3", "lab.corp.example": "4", "a.wiki.corp.example": "4", "::1": "5",
		"corp.example": "unnamed", "evilcorp.example": "unnamed",
	} {
		if got := numbers(s, Request{Host: host, Target: []byte("/x")}); got != want {
			t.Errorf("%s meets %q, want %q", host, got, want)
		}
	}
	if got := numbers(s, Request{Host: "other.test", Target: []byte("/health")}); got != "unnamed" {
		t.Errorf("a rule without a host lets an unnamed host meet %q", got)
	}
}

func TestMethods(t *testing.T) {
	s := mustLoad(t, `{methods=["GET"], public=true}, {methods=["DELETE"], deny=true}`)
	for method, want := range map[string]string{"GET": "1", "HEAD": "1", "get": "1 0", "POST": "0", "delete": "2 0", "": "no method"} {
		if got := numbers(s, Request{Host: "a.test", Method: []byte(method)}); got != want {
			t.Errorf("%q meets %q, want %q", method, got, want)
		}
	}
	if got := numbers(s, Request{Host: "a.test", Method: []byte("GET"), Overridden: true}); got != "1 2 0" {
		t.Errorf("an overridden method meets %q", got)
	}
}

func TestConfigErrors(t *testing.T) {
	for rules, want := range map[string]string{
		`{public=true, groups=["a"]}`:   "rule[1].groups: contradicts public",
		`{deny=true, public=true}`:      "rule[1].public: contradicts deny",
		`{guests=true, scopes=["a"]}`:   "rule[1].scopes: contradicts guests",
		`{groups=[]}`:                   "the list is empty",
		`{users=["*"]}`:                 "not patterns",
		`{satisfy="any"}`:               "add scopes",
		`{scopes=["a"], satisfy="one"}`: "choose one of",
		`{scopes=["a b"]}`:              "each scope by itself",
		`{auth_type="digest"}`:          "choose one of",
		`{methods=["get"]}`:             "capitals",
		`{methods=["HEAD"]}`:            "covers both",
		`{host=""}`:                     "write a name",
		`{host="a.*.test"}`:             "write a name",
		`{host="a.test:443"}`:           "remove the port",
		`{path="admin"}`:                "start it with a slash",
		`{path="/a/*"}`:                 "remove the *",
		`{path="/a%20b"}`:               "unescaped",
		`{path="/a/../b"}`:              "backends disagree",
		`{path="/a//b"}`:                "backends disagree",
		`{mfas=true}`:                   "unknown key",
		`{mfa=true, public=true}`:       "contradicts public",
		`{mfa=true, guests=true}`:       "contradicts guests",
		`{max_age='0s'}`:                "whole seconds",

		`{path="/a"}, {path="/a/b"}`:                                       "rule[2]: is never reached, because rule[1]",
		`{host="*.test"}, {host="*.a.test", path="/b"}`:                    "rule[2]: is never reached",
		`{methods=["GET"]}, {methods=["PUT"]}, {methods=["PUT", "GET"]}`:   "rule[3]: is never reached",
		`{path="/a"}, {path="/ab"}, {methods=["GET"]}, {path="/"}`:         "",
		`{host="*.a.test"}, {host="a.test"}, {send_groups=[]}`:             "",
		`{path="/.well-known/c++", public=true, guests=true}, {deny=true}`: "",
	} {
		if _, err := load(t, rules); (err == nil) != (want == "") || !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("%s: got %v, want %q", rules, err, want)
		}
	}
}

func TestParseDemandRefusesWhatItDoesNotKnow(t *testing.T) {
	if d, err := ParseDemand("scope=read%3Aa&scope=b&satisfy=any&auth_type=basic"); err != nil || fmt.Sprint(*d) != "{[read:a b] true basic}" {
		t.Errorf("got %v, %v", d, err)
	}
	for _, query := range []string{"scopes=a", "scope=", "scope=a+b", "scope=%22", "scope=a;scope=b", "scope=%zz", "satisfy=any&satisfy=all", "auth_type=x"} {
		if _, err := ParseDemand(query); err == nil {
			t.Errorf("%s is accepted", query)
		}
	}
}

func BenchmarkMatch(b *testing.B) {
	for _, n := range []int{50, 500} {
		var rules strings.Builder
		for i := range n {
			fmt.Fprintf(&rules, `{host="wiki.corp.example", path="/api/p%d", groups=["g"]},`, i)
		}
		s := mustLoad(b, rules.String())
		req := Request{Host: "wiki.corp.example", Target: fmt.Appendf(nil, "/api/p%d/items/7?x=1", n-1), Method: []byte("GET")}
		b.Run(fmt.Sprint(n), func(b *testing.B) {
			b.ReportAllocs()
			var m Match
			for b.Loop() {
				if err := s.Match(req, &m); err != nil || m.Rules[0].Number != n {
					b.Fatal(err)
				}
			}
		})
	}
}
