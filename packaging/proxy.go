// Package packaging holds the files that put ipasso on a machine, and writes the
// configs of the proxies in front of it.
package packaging

import (
	"embed"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"text/template"

	"github.com/ipasso/ipasso/internal/listen"
)

//go:embed *.tmpl
var templates embed.FS

//go:embed haproxy.lua
var haproxyLua string

// ProxyConfig returns the config with which proxy (nginx, apache, caddy, haproxy or traefik)
// serves the site. The error names each flag of `ipasso proxy-config` whose value is unusable.
func ProxyConfig(proxy string, site Site) (string, error) {
	switch {
	case !slices.Contains([]string{"nginx", "apache", "caddy", "haproxy", "traefik"}, proxy):
		return "", fmt.Errorf("there is no config for %q; choose nginx, apache, caddy, haproxy or traefik", proxy)
	case site.Snippet && proxy != "nginx" && proxy != "haproxy":
		return "", errors.New("--snippet is for nginx and haproxy only; leave it out")
	case site.Lua && proxy != "haproxy":
		return "", errors.New("--lua is for haproxy only; leave it out")
	case site.Lua:
		return haproxyLua, nil
	}
	v, err := site.view(proxy)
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
		"lower":          strings.ToLower,
		"upper":          strings.ToUpper,
		"underscore":     underscore,
		"quoteMeta":      regexp.QuoteMeta,
		"proxyURL":       apacheProxyURL,
		"dashed":         strings.NewReplacer(".", "-").Replace,
		"caddyAddress":   strings.NewReplacer(listen.UnixPrefix+"/", "unix//").Replace,
		"haproxyAddress": strings.NewReplacer(listen.UnixPrefix+"/", "unix@/", "[", "ipv6@", "]", "").Replace,
		"tabs": func(depth int, name string, v *view) (string, error) {
			text, err := render(name, v)
			return lineStart.ReplaceAllString(text, strings.Repeat("\t", depth)+"$0"), err
		},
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
	IP, Port            string // of Listen; no IP means every address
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
