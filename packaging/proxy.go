// Package packaging holds the files that put ipasso on a machine, and writes the
// configs of the proxies in front of it.
package packaging

import (
	"embed"
	"errors"
	"fmt"
	"regexp"
	"strings"
	"text/template"

	"github.com/ipasso/ipasso/internal/listen"
)

//go:embed *.tmpl
var templates embed.FS

// ProxyConfig returns the config with which proxy ("nginx" or "apache") serves the
// site. The error names each flag of `ipasso proxy-config` whose value is unusable.
func ProxyConfig(proxy string, site Site) (string, error) {
	if proxy != "nginx" && proxy != "apache" {
		return "", fmt.Errorf("there is no config for %q; choose nginx or apache", proxy)
	}
	if site.Snippet && proxy != "nginx" {
		return "", errors.New("--snippet is for nginx only; Apache's sections inherit everything")
	}
	v, err := site.view()
	if err != nil {
		return "", err
	}
	file := proxy + ".conf.tmpl"
	t := template.New(file)
	render := func(name string, v *view) (string, error) {
		var out strings.Builder
		err := t.ExecuteTemplate(&out, name, v)
		return out.String(), err
	}
	t.Funcs(template.FuncMap{
		"lower":      strings.ToLower,
		"upper":      strings.ToUpper,
		"underscore": underscore,
		"quoteMeta":  regexp.QuoteMeta,
		"proxyURL":   apacheProxyURL,
		"indent": func(name string, v *view) (string, error) {
			text, err := render(name, v)
			return lineStart.ReplaceAllString(text, "    $0"), err
		},
	})
	if _, err := t.ParseFS(templates, file); err != nil {
		return "", err
	}
	if site.Snippet {
		return render("snippet", v)
	}
	return render(file, v)
}

var lineStart = regexp.MustCompile(`(?m)^.`)

// apacheProxyURL spells an address for mod_proxy, which tells unix sockets apart only
// by the made-up host after them.
func apacheProxyURL(address, scheme, host string) string {
	if strings.HasPrefix(address, listen.UnixPrefix) {
		return address + "|" + scheme + "://" + host
	}
	return scheme + "://" + address
}

// view is what the templates see: values that are safe in a config without quotes.
type view struct {
	Scheme, Name string
	Host         string // Name, with the port if that is not the scheme's own
	ID           string // keeps this site's upstreams apart from those of other sites

	Listen, VirtualHost string
	TLS                 bool
	Cert, Key           string

	Backend string
	FastCGI bool
	Root    string

	Agent, AgentFastCGI string
}

func (v *view) Origin() string { return v.Scheme + "://" + v.Host }

func (v *view) UnixBackend() bool { return strings.HasPrefix(v.Backend, listen.UnixPrefix) }

func (*view) Unavailable() string { return "Sign-in is unavailable. Try again in a moment." }

// Identity lists the agent's Remote-* headers.
func (*view) Identity() []string {
	return []string{"User", "Subject", "Name", "Email", "Groups", "Scopes"}
}

// Untrusted lists headers from which some backends take a user, an address or a proxy.
func (*view) Untrusted() []string {
	return []string{
		"X-Auth-Request-User", "X-Auth-Request-Email", "X-Auth-Request-Groups",
		"X-Forwarded-User", "X-Remote-User",
		"X-Original-URL", "X-Original-Method", "X-Rewrite-URL", "Forwarded", "Proxy",
	}
}

// Removed adds the spellings with underscores, which CGI-style backends cannot tell
// from the real headers.
func (v *view) Removed() []string {
	var names []string
	for _, name := range v.Identity() {
		names = append(names, "Remote_"+name)
	}
	for _, name := range v.Untrusted() {
		names = append(names, name)
		if other := underscore(name); other != name {
			names = append(names, other)
		}
	}
	return append(names, "X_Forwarded_Host", "X_Forwarded_Proto", "X_Forwarded_For")
}

func underscore(header string) string { return strings.ReplaceAll(header, "-", "_") }
