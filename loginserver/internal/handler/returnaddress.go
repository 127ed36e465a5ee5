package handler

import (
	"errors"
	"fmt"
	"net/http"
	"strings"

	"github.com/ipasso/ipasso/internal/hosts"
)

// maxReturnAddress is the longest return address, in bytes.
const maxReturnAddress = 32 << 10

// readReturn parses the request and reads its return address, which is empty if it
// has none. It answers by itself, and reports false, if either is refused.
func (s *Server) readReturn(w http.ResponseWriter, r *http.Request) (string, bool) {
	if !s.parseForm(w, r) {
		return "", false
	}
	raw := r.Form.Get("rd")
	if raw == "" {
		raw = r.Header.Get("X-Auth-Request-Redirect")
	}
	if raw == "" {
		return "", true
	}
	address, err := s.Site.checkReturnAddress(raw)
	if err != nil {
		s.refuse(w, r, refusal{http.StatusBadRequest, "Return address refused", "You cannot be sent back to that address: " + err.Error() + "."})
	}
	return address, err == nil
}

// checkReturnAddress returns raw as it is, but for bytes that a Location header
// cannot carry. It splits the address by hand: net/url disagrees with browsers
// about backslashes, and refuses paths that they send.
func (site *Site) checkReturnAddress(raw string) (string, error) {
	if len(raw) > maxReturnAddress {
		return "", fmt.Errorf("it is longer than %d bytes", maxReturnAddress)
	}
	if strings.ContainsFunc(raw, func(r rune) bool { return r < ' ' || r == 0x7f }) {
		return "", errors.New("it contains a control character")
	}
	if strings.HasPrefix(raw, "/") && !strings.HasPrefix(raw, "//") && !strings.HasPrefix(raw, `/\`) {
		return escapeForLocation(raw), nil
	}
	scheme, rest, ok := strings.Cut(raw, "://")
	if scheme = strings.ToLower(scheme); !ok || (scheme != "https" && scheme != "http") {
		return "", errors.New("it is neither an https address nor a path on this server")
	}
	host, ok := hosts.Canonical(authorityOf(rest))
	switch {
	case !ok:
		return "", errors.New("its host is not a plain host name")
	case !hosts.InDomain(host, site.CookieDomain) && !site.Handoff.Has(host):
		return "", fmt.Errorf("%s is outside the cookie domain %s and not in handoff_hosts, so it would never receive the sign-on cookies", host, site.CookieDomain)
	case scheme == "http" && !hosts.Loopback(host):
		return "", errors.New("it uses plain http, and the sign-on cookies are sent only over https")
	}
	return escapeForLocation(raw), nil
}

// authorityOf returns the host and port at the start of what follows "://".
func authorityOf(rest string) string {
	if end := strings.IndexAny(rest, "/?#"); end >= 0 {
		return rest[:end]
	}
	return rest
}

func escapeForLocation(address string) string {
	var b strings.Builder
	for _, c := range []byte(address) {
		if c == ' ' || c >= 0x80 {
			fmt.Fprintf(&b, "%%%02X", c)
		} else {
			b.WriteByte(c)
		}
	}
	return b.String()
}
