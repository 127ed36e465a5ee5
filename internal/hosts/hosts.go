// Package hosts checks and compares host names, origins and networks.
package hosts

import (
	"errors"
	"net/netip"
	"net/url"
	"slices"
	"strconv"
	"strings"
)

// Canonical returns a host, given with or without a port, in lower case without
// port, brackets or final dot. It reports false for anything but an ASCII DNS
// name or an IP address. A canonical DNS name costs no allocation.
func Canonical(hostport string) (string, bool) {
	host := hostport
	if i := strings.LastIndexByte(host, ':'); i > strings.LastIndexByte(host, ']') {
		if port := host[i+1:]; port != "" {
			if _, err := strconv.ParseUint(port, 10, 16); err != nil {
				return "", false
			}
		}
		host = host[:i]
	}
	if inner, ok := strings.CutPrefix(host, "["); ok {
		inner, closed := strings.CutSuffix(inner, "]")
		addr, err := netip.ParseAddr(inner)
		if !closed || err != nil || !addr.Is6() || addr.Zone() != "" {
			return "", false
		}
		return addr.String(), true
	}
	host = strings.TrimSuffix(host, ".")
	if !dnsName(host) {
		return "", false
	}
	return strings.ToLower(host), true
}

func dnsName(host string) bool {
	if len(host) > 253 {
		return false
	}
	label := 0
	for i := range len(host) {
		switch c := host[i]; {
		case c == '.' && label > 0:
			label = 0
		case 'a' <= c && c <= 'z', '0' <= c && c <= '9', 'A' <= c && c <= 'Z', c == '-', c == '_':
			label++
		default:
			return false
		}
	}
	return label > 0
}

// InDomain reports whether a canonical host is domain itself or below it.
func InDomain(host, domain string) bool {
	return host == domain || Below(host, domain)
}

// Below reports whether a canonical host is a subdomain of domain, at any depth.
func Below(host, domain string) bool {
	rest, ok := strings.CutSuffix(host, domain)
	return ok && domain != "" && strings.HasSuffix(rest, ".")
}

// Loopback reports whether a canonical host is a loopback address, localhost or
// a name under it.
func Loopback(host string) bool {
	if addr, err := netip.ParseAddr(host); err == nil {
		return addr.IsLoopback()
	}
	return InDomain(host, "localhost")
}

// ParseURL parses an address that ipasso calls or sends browsers to: https, or
// http on loopback, with no credentials in it.
func ParseURL(raw string) (*url.URL, error) {
	u, err := url.Parse(raw)
	if err != nil || (u.Scheme != "https" && u.Scheme != "http") || u.Host == "" {
		return nil, errors.New(`write a full address, such as "https://sso.corp.example"`)
	}
	host, ok := Canonical(u.Host)
	switch {
	case !ok:
		return nil, errors.New("the host or port is not valid; write an international name in its xn-- form")
	case u.User != nil:
		return nil, errors.New("remove the user name and password from the address")
	case u.Scheme == "http" && !Loopback(host):
		return nil, errors.New("use https; plain http is accepted only for loopback and *.localhost")
	}
	return u, nil
}

// ParseOrigin is ParseURL for an address without a path. The result is spelled
// as a browser spells it in the Origin header.
func ParseOrigin(raw string) (*url.URL, error) {
	u, err := ParseURL(raw)
	if err != nil {
		return nil, err
	}
	if strings.Trim(u.Path, "/") != "" || u.RawQuery != "" || u.Fragment != "" {
		return nil, errors.New("remove everything after the host name and port")
	}
	host, _ := Canonical(u.Host)
	if strings.Contains(host, ":") {
		host = "[" + host + "]"
	}
	if number, err := strconv.Atoi(u.Port()); err == nil {
		if port := strconv.Itoa(number); u.Scheme+port != "https443" && u.Scheme+port != "http80" {
			host += ":" + port
		}
	}
	return &url.URL{Scheme: u.Scheme, Host: host}, nil
}

// Networks is a set of address ranges.
type Networks []netip.Prefix

// Contains reports whether addr is in one of the networks.
func (n Networks) Contains(addr netip.Addr) bool {
	addr = addr.Unmap().WithZone("")
	return slices.ContainsFunc(n, func(p netip.Prefix) bool { return p.Contains(addr) })
}

// Matches reports whether a canonical host is one of patterns, in which "*.DOMAIN"
// stands for every host below DOMAIN.
func Matches(patterns []string, host string) bool {
	return slices.ContainsFunc(patterns, func(pattern string) bool {
		domain, wild := strings.CutPrefix(pattern, "*.")
		return host == pattern || (wild && Below(host, domain))
	})
}
