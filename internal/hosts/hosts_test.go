package hosts_test

import (
	"crypto/x509"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/ipasso/ipasso/internal/hosts"
)

func TestCanonical(t *testing.T) {
	for given, want := range map[string]string{
		"WIKI.corp.example.:8443": "wiki.corp.example", "wiki:": "wiki", "a_b.xn--bro-hoa.example": "a_b.xn--bro-hoa.example",
		"192.0.2.1:80": "192.0.2.1", "[2001:DB8:0::1]:443": "2001:db8::1", "[::1]": "::1",
	} {
		if got, ok := hosts.Canonical(given); got != want || !ok {
			t.Errorf("%q: got %q, %v", given, got, ok)
		}
	}
	for _, given := range []string{
		"", ".", ":80", ".a", "a..b", "a..", "a:65536", "a:+80", "a:http", "a:1:2", "a b", "a\n", "a/b", `a\b`, "a@b", "a,b", "%61",
		"*.a", "büro.example", "wi\u212ai.example", "::1", "[::1", "[::1]x", "[192.0.2.1]", "[fe80::1%eth0]", strings.Repeat("a.", 127) + "a",
	} {
		if got, ok := hosts.Canonical(given); ok {
			t.Errorf("%q was accepted as %q", given, got)
		}
	}
}

func TestDomains(t *testing.T) {
	for _, tc := range []struct {
		host, domain string
		in, below    bool
	}{
		{"corp.example", "corp.example", true, false},
		{"a.b.corp.example", "corp.example", true, true},
		{"evilcorp.example", "corp.example", false, false},
		{"corp.example.evil.test", "corp.example", false, false},
		{"corp.example", "", false, false},
	} {
		if hosts.InDomain(tc.host, tc.domain) != tc.in || hosts.Below(tc.host, tc.domain) != tc.below {
			t.Errorf("wrong for %+v", tc)
		}
	}
}

func TestParseOrigin(t *testing.T) {
	for given, want := range map[string]string{
		"HTTPS://SSO.corp.example.:443/": "https://sso.corp.example",
		"https://sso.corp.example:0443":  "https://sso.corp.example",
		"https://sso.corp.example:80":    "https://sso.corp.example:80",
		"http://sso.localhost:80":        "http://sso.localhost",
		"http://127.0.0.2:8400":          "http://127.0.0.2:8400",
		"http://[0::1]:8400":             "http://[::1]:8400",
	} {
		if got, err := hosts.ParseOrigin(given); err != nil || got.String() != want {
			t.Errorf("%q: got %v, %v", given, got, err)
		}
	}
	for want, refused := range map[string][]string{
		"full address":      {"", "sso.corp.example", "//evil.test", "javascript:alert(1)", "https:///a", "ldaps://a"},
		"use https":         {"http://corp.example", "http://localhost.evil.test", "http://notlocalhost", "http://127.0.0.1.evil.test", "http://0.0.0.0"},
		"xn--":              {"https://büro.example", "https://a:70000"},
		"remove the user":   {"https://corp.example@evil.test"},
		"remove everything": {"https://a/login", "https://a?b", "https://a#b"},
	} {
		for _, given := range refused {
			if _, err := hosts.ParseOrigin(given); err == nil || !strings.Contains(err.Error(), want) {
				t.Errorf("%q: got %v, want %q", given, err, want)
			}
		}
	}
}

func TestDialReachesLoopbackByEverySpelling(t *testing.T) {
	l, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer l.Close()
	_, port, _ := net.SplitHostPort(l.Addr().String())
	for _, host := range []string{"localhost", "sso.ipasso.localhost", "SSO.Localhost.", "127.0.0.1", "127.0.0.1."} {
		conn, err := hosts.Dial(t.Context(), "tcp", host+":"+port)
		if err != nil {
			t.Fatalf("%s: %v", host, err)
		}
		if got := conn.RemoteAddr().String(); got != l.Addr().String() {
			t.Errorf("%s reached %s", host, got)
		}
		_ = conn.Close()
	}
}

func TestTransportTrustsOnlyItsRoots(t *testing.T) {
	server := httptest.NewTLSServer(http.NotFoundHandler())
	defer server.Close()
	own := x509.NewCertPool()
	own.AddCert(server.Certificate())
	for roots, want := range map[*x509.CertPool]bool{own: true, x509.NewCertPool(): false} {
		resp, err := (&http.Client{Transport: hosts.Transport(roots)}).Get(server.URL)
		if err == nil {
			_ = resp.Body.Close()
		}
		if (err == nil) != want {
			t.Errorf("trusted %v: got %v", want, err)
		}
	}
}
