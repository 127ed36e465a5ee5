package handler

import (
	"math/rand/v2"
	"net/url"
	"strings"
	"testing"
)

var testSite = Site{CookieDomain: "corp.example"}

var goodAddresses = map[string]string{
	"https://wiki.corp.example/a%2Fb?x=1&y=%26#/tab": "",
	"https://corp.example":                           "",
	"HTTPS://WIKI.corp.example.:8443?a":              "",
	`https://a.corp.example//x/../%zz?q=\@evil.test`: "",
	"/account?x=//y":                                 "",
	"https://a.corp.example/Jörn 李":                  "https://a.corp.example/J%C3%B6rn%20%E6%9D%8E",
}

var badAddresses = []string{
	"//evil.test", `/\evil.test`, "/\t/evil.test", `\\evil.test`, "evil.test", " https://a.corp.example",
	"https://corp.example@evil.test", "https://evil.test@corp.example", "https://corp.example:x@evil.test",
	"https://evilcorp.example", "https://corp.example.evil.test", `https://evil.test\.corp.example`,
	"https://evil.test#.corp.example", "https://evil.test?.corp.example", "https://evil.test%2f.corp.example",
	"https://evil.test。corp.example", "https:///evil.test", "https:evil.test", "https://.corp.example",
	"javascript:alert(1)", "javascript://corp.example/%0aalert(1)", "ftp://corp.example", "http://wiki.corp.example/",
	"https://corp.example/\r\nSet-Cookie: a=b", "https://corp.example/" + strings.Repeat("a", maxReturnAddress),
}

func TestReturnAddress(t *testing.T) {
	for raw, want := range goodAddresses {
		if want == "" {
			want = raw
		}
		if got, err := testSite.checkReturnAddress(raw); got != want || err != nil {
			t.Errorf("%q gives %q, %v", raw, got, err)
		}
	}
	for _, raw := range badAddresses {
		if got, err := testSite.checkReturnAddress(raw); err == nil {
			t.Errorf("%q is accepted as %q", raw, got)
		}
	}
}

// staysInside reads an accepted address as a browser would, with another parser.
func staysInside(t *testing.T, raw string) {
	got, why := testSite.checkReturnAddress(raw)
	if why != nil {
		return
	}
	// Browsers take a backslash for a slash, and put up with any percent sign.
	u, err := url.Parse(strings.NewReplacer(`\`, "/", "%", "%25").Replace(got))
	if err != nil {
		t.Fatalf("%q is accepted but does not parse: %v", raw, err)
	}
	u = (&url.URL{Scheme: "https", Host: "sso.corp.example"}).ResolveReference(u)
	host := "." + strings.TrimSuffix(strings.ToLower(u.Hostname()), ".")
	if u.Scheme != "https" || u.User != nil || !strings.HasSuffix(host, ".corp.example") || strings.HasPrefix(got, "//") {
		t.Fatalf("%q is accepted and leads to %s", raw, u)
	}
}

func FuzzReturnAddress(f *testing.F) {
	for raw := range goodAddresses {
		f.Add(raw)
	}
	for _, raw := range badAddresses {
		f.Add(raw)
	}
	f.Fuzz(staysInside)
}

func TestReturnAddressesOfShuffledParts(t *testing.T) {
	parts := []string{"https://", "https:", "/", `\`, "@", ":", "443", ".", "?", "#", "%2f", "\t", " ", "[", "]", "corp.example", ".corp.example", "evil.test"}
	random := rand.New(rand.NewPCG(1, 2))
	for range 20_000 {
		raw := []string{"https://", "/", ""}[random.IntN(3)]
		for range random.IntN(6) {
			raw += parts[random.IntN(len(parts))]
		}
		staysInside(t, raw)
	}
}
