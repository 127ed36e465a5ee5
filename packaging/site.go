package packaging

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"net/url"
	"regexp"
	"strconv"
	"strings"

	"github.com/ipasso/ipasso/internal/hosts"
	"github.com/ipasso/ipasso/internal/listen"
)

// Site holds the flags of `ipasso proxy-config`. An empty field takes its default.
type Site struct {
	Address      string // --site: a host name, or the origin that browsers use
	Listen       string
	TLSCert      string
	TLSKey       string
	NoTLS        bool
	Backend      string
	FastCGI      string
	Root         string
	Agent        string
	AgentFastCGI string
	Snippet      bool
	Lua          bool
}

// view checks every value, so that none can end a directive or start another.
func (s Site) view(proxy string) (*view, error) {
	var c checker
	v := &view{Scheme: "https"}

	sitePort := ""
	address := cmp.Or(s.Address, "app.corp.example")
	bare := !strings.Contains(address, "://")
	if bare {
		address = "https://" + address
	}
	if origin, err := hosts.ParseOrigin(address); err != nil {
		c.add("--site", s.Address, err.Error())
	} else if strings.HasPrefix(origin.Host, "[") {
		c.add("--site", s.Address, "write a host name inside the cookie domain")
	} else {
		v.Scheme, v.Name, v.Host, sitePort = origin.Scheme, origin.Hostname(), origin.Host, origin.Port()
	}

	v.TLS = v.Scheme == "https" && !s.NoTLS
	usualPort := "80"
	if v.TLS {
		usualPort = "443"
	}
	switch {
	case v.TLS && proxy == "haproxy":
		v.Cert = c.path("--tls-cert", cmp.Or(s.TLSCert, "/etc/haproxy/certs/"))
		if s.TLSKey != "" {
			c.add("--tls-key", s.TLSKey, "HAProxy reads the key from the certificate's file; put it there and leave out --tls-key")
		}
	case v.TLS:
		v.Cert = c.path("--tls-cert", cmp.Or(s.TLSCert, "/etc/ssl/certs/"+v.Name+".pem"))
		v.Key = c.path("--tls-key", cmp.Or(s.TLSKey, "/etc/ssl/private/"+v.Name+".key"))
	case s.TLSCert != "" || s.TLSKey != "":
		c.add("--tls-cert", s.TLSCert, "this site listens without TLS; leave out --tls-cert and --tls-key")
	}

	var port string
	v.Listen, v.VirtualHost, port = c.listen(cmp.Or(s.Listen, sitePort, usualPort))
	if bare && sitePort == "" && v.TLS && port != usualPort {
		v.Host += ":" + port
	}
	v.ID, v.Port = v.Name+"-"+port, port
	v.IP, _, _ = net.SplitHostPort(v.Listen)

	if v.FastCGI = s.FastCGI != ""; v.FastCGI {
		v.Backend = c.address("--fastcgi", s.FastCGI)
		v.Root = c.path("--root", cmp.Or(s.Root, "/var/www/html"))
		if s.Backend != "" {
			c.add("--backend", s.Backend, "a site has one backend; leave out --backend or --fastcgi")
		}
	} else {
		v.Backend = c.backend(cmp.Or(s.Backend, "127.0.0.1:8080"))
		if s.Root != "" {
			c.add("--root", s.Root, "only a FastCGI site has a root; add --fastcgi")
		}
	}

	usualAgent := "unix:/run/ipasso/agent.sock"
	if proxy == "traefik" {
		usualAgent = "127.0.0.1:9412"
	}
	v.Agent = c.address("--agent", cmp.Or(s.Agent, usualAgent))
	v.AgentFastCGI = c.address("--agent-fastcgi", cmp.Or(s.AgentFastCGI, "127.0.0.1:9411"))
	if strings.HasPrefix(v.AgentFastCGI, listen.UnixPrefix) {
		c.add("--agent-fastcgi", s.AgentFastCGI, "Apache cannot use a unix socket here; write HOST:PORT")
	}
	c.supported(proxy, v)
	return v, errors.Join(c.problems...)
}

// supported refuses what one proxy cannot do.
func (c *checker) supported(proxy string, v *view) {
	if v.FastCGI && (proxy == "haproxy" || proxy == "traefik") {
		c.add("--fastcgi", v.Backend, proxy+" serves no files; put a web server before the app and name that in --backend")
	}
	unixAgent := strings.HasPrefix(v.Agent, listen.UnixPrefix)
	if host, _, _ := net.SplitHostPort(v.Agent); proxy == "haproxy" && !unixAgent && net.ParseIP(host) == nil {
		c.add("--agent", v.Agent, `HAProxy's scripts look up no names; write "IP:PORT" or "unix:PATH"`)
	}
	if proxy == "traefik" && unixAgent {
		c.add("--agent", v.Agent, `Traefik cannot use a unix socket; set listen = "127.0.0.1:9412" in agent.toml`)
	}
	if proxy == "traefik" && !v.FastCGI && v.UnixBackend() {
		c.add("--backend", v.Backend, `Traefik cannot use a unix socket; write "http://HOST:PORT"`)
	}
}

// checker gathers the problems of all flags.
type checker struct{ problems []error }

func (c *checker) add(flag, value, fix string) {
	c.problems = append(c.problems, fmt.Errorf("%s %q: %s", flag, value, fix))
}

var plainPath = regexp.MustCompile(`^/[\pL\pN/._+@~-]*$`)

func (c *checker) path(flag, value string) string {
	if !plainPath.MatchString(value) {
		c.add(flag, value, "write an absolute path made of letters, digits and / . _ + @ ~ -")
	}
	return value
}

// address checks something to connect to. A listener on every address is reached on loopback.
func (c *checker) address(flag, value string) string {
	if path, ok := strings.CutPrefix(value, listen.UnixPrefix); ok {
		return listen.UnixPrefix + c.path(flag, path)
	}
	host, port, ok := splitAddress(value)
	if !ok {
		c.add(flag, value, `write "HOST:PORT" or "unix:PATH"`)
	}
	if host == "" || host == "0.0.0.0" || host == "::" {
		host = "127.0.0.1"
	}
	return net.JoinHostPort(host, port)
}

// backend is address, but also takes an http URL.
func (c *checker) backend(value string) string {
	if !strings.Contains(value, "://") {
		return c.address("--backend", value)
	}
	u, err := url.Parse(value)
	if err != nil || u.Hostname() == "" || strings.TrimSuffix(value, "/") != "http://"+u.Host {
		c.add("--backend", value, `write "http://HOST:PORT" without a path, or "unix:PATH"`)
		return ""
	}
	return c.address("--backend", net.JoinHostPort(u.Hostname(), cmp.Or(u.Port(), "80")))
}

// listen spells [IP:]PORT for a listen directive and for <VirtualHost>.
func (c *checker) listen(value string) (directive, virtualHost, port string) {
	address := value
	if !strings.Contains(address, ":") {
		address = ":" + address
	}
	host, port, ok := splitAddress(address)
	if !ok || host != "" && net.ParseIP(host) == nil {
		c.add("--listen", value, `write "PORT" or "IP:PORT"`)
	}
	if host == "" {
		return port, "*:" + port, port
	}
	address = net.JoinHostPort(host, port)
	return address, address, port
}

func splitAddress(address string) (host, port string, ok bool) {
	host, port, err := net.SplitHostPort(address)
	if err != nil {
		return "", "", false
	}
	number, err := strconv.ParseUint(port, 10, 16)
	if err != nil || number == 0 {
		return "", "", false
	}
	if port = strconv.FormatUint(number, 10); host == "" {
		return "", port, true
	}
	host, ok = hosts.Canonical(address)
	return host, port, ok
}
