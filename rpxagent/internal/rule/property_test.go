package rule

import (
	"flag"
	"fmt"
	"net/url"
	"os"
	"path"
	"regexp"
	"slices"
	"strings"
	"testing"

	"golang.org/x/text/unicode/norm"
	"pgregory.net/rapid"

	"github.com/ipasso/ipasso/internal/conf"
	"github.com/ipasso/ipasso/internal/hosts"
)

// TestMain sets defaults that -rapid.seed and -rapid.checks override.
func TestMain(m *testing.M) {
	for name, value := range map[string]string{"rapid.seed": "1", "rapid.checks": "10000", "rapid.nofailfile": "true"} {
		if err := flag.Set(name, value); err != nil {
			panic(err)
		}
	}
	os.Exit(m.Run())
}

func replacing(pattern, with string) func(string) string {
	re := regexp.MustCompile(pattern)
	return func(p string) string { return re.ReplaceAllString(p, with) }
}

var escapes = regexp.MustCompile(`%[0-9a-fA-F]{2}`)

func decoding(keep string) func(string) string {
	return func(p string) string {
		return escapes.ReplaceAllStringFunc(p, func(e string) string {
			if c, _ := url.PathUnescape(e); c != keep {
				return c
			}
			return e
		})
	}
}

// steps are what backends do to a path. They share no code with the package.
var steps = map[string]func(string) string{
	"decode":    decoding(""),
	"nodecode":  decoding("/"),
	"params":    replacing(`;[^/]*`, ""),
	"semicolon": replacing(`(?s);.*`, ""),
	"reparse":   replacing(`(?s)[?#\x00].*`, ""),
	"authority": replacing(`^//+[^/]*`, ""),
	"tabs":      replacing(`[\t\n]`, ""),
	"backslash": replacing(`\\`, "/"),
	"merge":     replacing(`/+`, "/"),
	"windows":   replacing(`([^/. ])[. ]+(/|$)`, "$1$2"),
	"trim":      replacing(` */ *`, "/"),
	"clean":     func(p string) string { return path.Clean("/" + p) },
	"unicode":   norm.NFKC.String,
}

// backends are modelled on real ones. The property also makes up others.
var backends = [][]string{
	{},                            // a router on the raw path
	{"decode"},                    // WSGI
	{"decode", "clean"},           // nginx, Go
	{"nodecode", "clean"},         // Apache
	{"params", "decode", "clean"}, // Tomcat
	{"decode", "backslash", "clean", "windows"},   // IIS
	{"tabs", "backslash", "authority", "reparse"}, // new URL(path, base)
	{"decode", "clean", "decode", "clean"},        // a second proxy on the way
}

var names = []string{"admin", "api", "pub", "é"}

var accent = strings.NewReplacer("%C3%A9", "é", "%c3\xa9", "é")

func drawSpecs(t *rapid.T) []Spec {
	return rapid.SliceOfN(rapid.Custom(func(t *rapid.T) Spec {
		return Spec{
			Path:    new("/" + strings.Join(rapid.SliceOfN(rapid.SampledFrom(names), 0, 2).Draw(t, "path"), "/")),
			Methods: rapid.SampledFrom([][]string{nil, nil, {"GET"}, {"POST"}}).Draw(t, "methods"),
		}
	}), 1, 5).Draw(t, "rules")
}

// drawPath spells a path of known names with every trick.
func drawPath(t *rapid.T) string {
	pick := func(label string, plain string, odd ...string) string {
		return rapid.SampledFrom(append(slices.Repeat([]string{plain}, 2*len(odd)), odd...)).Draw(t, label)
	}
	var p strings.Builder
	for i := range rapid.IntRange(1, 4).Draw(t, "segments") {
		if i == 0 {
			p.WriteString("/" + pick("start", "", "/", `\`, "%2f", "/x/", ";x/"))
		} else {
			p.WriteString(pick("slash", "/", "//", `\`, "%2F", "%5c", "%252f", "/./", "%EF%BC%8F"))
		}
		name := rapid.SampledFrom(slices.Concat(names, []string{"..", ".", "x"})).Draw(t, "name")
		escaped := fmt.Sprintf("%%%02x", name[0])
		p.WriteString(pick("spelling", url.PathEscape(name), strings.ToUpper(name), escaped+name[1:], "%25"+escaped[1:]+name[1:],
			name[:1]+"%09"+name[1:], "%20"+name, url.PathEscape(norm.NFD.String(name))))
		p.WriteString(pick("suffix", "", ";x", "%3b", ".", "%20", "%00", "#", "%3F", ";x%2Fy"))
	}
	return p.String()
}

// firstRule is the manual's definition, for a resource whose path is beyond doubt.
func firstRule(specs []Spec, method, resource string) int {
	if method == "HEAD" {
		method = "GET"
	}
	return 1 + slices.IndexFunc(specs, func(s Spec) bool {
		return (s.Methods == nil || slices.Contains(s.Methods, method)) &&
			(*s.Path == "/" || resource == *s.Path || strings.HasPrefix(resource, *s.Path+"/"))
	})
}

func TestNoSpellingOfAPathEscapesItsRule(t *testing.T) {
	var stepNames []string
	for name := range steps {
		stepNames = append(stepNames, name)
	}
	slices.Sort(stepNames)
	reached := 0
	rapid.Check(t, func(t *rapid.T) {
		specs := drawSpecs(t)
		set := Compile(new(conf.Checker), specs)
		madeUp := rapid.SliceOfN(rapid.SliceOfN(rapid.SampledFrom(stepNames), 1, 6), 4, 4).Draw(t, "backends")
		target, method := drawPath(t), rapid.SampledFrom([]string{"GET", "HEAD", "POST", "post"}).Draw(t, "method")
		var m Match
		if set.Match(Request{Host: "a.test", Target: []byte(target + "?/pub"), Method: []byte(method)}, &m) != nil {
			return
		}
		for _, backend := range slices.Concat(backends, madeUp) {
			resource := target
			for _, step := range backend {
				resource = steps[step](resource)
			}
			// A backend that decodes nothing still has a route for a name outside ASCII.
			resource = accent.Replace(resource)
			for _, want := range []int{firstRule(specs, method, resource), firstRule(specs, strings.ToUpper(method), strings.ToLower(resource))} {
				if !slices.ContainsFunc(m.Rules, func(r *Rule) bool { return r.Number == want }) {
					t.Fatalf("%v reads %q as %q, but rule %d is not applied", backend, target, resource, want)
				}
				if want > 0 && *specs[want-1].Path != "/" && resource != target {
					reached++
				}
			}
		}
	})
	if reached < 500 {
		t.Errorf("only %d odd spellings reached a rule's path", reached)
	}
}

func TestAPlainPathMeetsOnlyItsRule(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		specs := drawSpecs(t)
		resource := "/" + strings.Join(rapid.SliceOfN(rapid.SampledFrom(append([]string{"x", "adminx"}, names...)), 0, 4).Draw(t, "path"), "/")
		req := Request{Host: "a.test", Target: []byte((&url.URL{Path: resource}).EscapedPath()), Method: []byte("GET")}
		if got, want := numbers(Compile(new(conf.Checker), specs), req), fmt.Sprint(firstRule(specs, "GET", resource)); got != want {
			t.Fatalf("%s meets %q, want %q", resource, got, want)
		}
	})
}

func TestNoSpellingOfAHostEscapesItsRule(t *testing.T) {
	name := rapid.Custom(func(t *rapid.T) string {
		return strings.Join(append(rapid.SliceOfN(rapid.SampledFrom([]string{"a", "b", "ab"}), 0, 3).Draw(t, "labels"), "test"), ".")
	})
	rapid.Check(t, func(t *rapid.T) {
		specs := rapid.SliceOfN(rapid.Custom(func(t *rapid.T) Spec {
			return Spec{Host: new(rapid.SampledFrom([]string{"", "*."}).Draw(t, "wildcard") + name.Draw(t, "host"))}
		}), 1, 6).Draw(t, "rules")
		site := name.Draw(t, "site")
		want := "unnamed"
		if i := slices.IndexFunc(specs, func(s Spec) bool { ok, _ := path.Match(*s.Host, site); return ok }); i >= 0 {
			want = fmt.Sprint(i + 1)
		}
		spelled := rapid.SampledFrom([]string{site, strings.ToUpper(site), "x@" + site, " " + site, strings.Replace(site, "t", "%74", 1)}).Draw(t, "spelling") +
			rapid.SampledFrom([]string{"", ".", "..", ":443", ".:0443", ":", ":1:2", ":x", ", b.test"}).Draw(t, "end")
		host, ok := hosts.Canonical(spelled)
		if got := numbers(Compile(new(conf.Checker), specs), Request{Host: host}); ok && got != want {
			t.Fatalf("%q meets %q, but the site %s has %q", spelled, got, site, want)
		}
	})
}
