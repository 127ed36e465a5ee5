package check

import (
	"bytes"
	"strconv"
	"time"

	"github.com/ipasso/ipasso/internal/wire"
	"github.com/ipasso/ipasso/rpxagent/internal/identity"
)

// candidates are the values of the cookies of one name.
type candidates struct {
	values [wire.MaxCandidates][]byte
	count  int // may exceed len(values)
}

func (c *candidates) add(value []byte) {
	if len(value) == 0 {
		return
	}
	if c.count < len(c.values) {
		c.values[c.count] = value
	}
	c.count++
}

func (c *candidates) tooMany() bool { return c.count > len(c.values) }

func (c *candidates) list() [][]byte { return c.values[:min(c.count, len(c.values))] }

func (c *candidates) has(value string) bool {
	for _, v := range c.list() {
		if string(v) == value {
			return true
		}
	}
	return false
}

// jar is our part of a request's cookies.
type jar struct{ refresh, data candidates }

// sort takes our cookies from a Cookie header. It appends the others to backend
// unchanged, each followed by a separator. A general cookie parser would drop or
// respell those that break the RFC, and apps rely on many such.
func (j *jar) sort(header, backend []byte) []byte {
	for len(header) > 0 {
		var pair []byte
		pair, header, _ = bytes.Cut(header, []byte(";"))
		pair = bytes.TrimLeft(pair, " \t")
		name, value, _ := bytes.Cut(pair, []byte("="))
		switch string(bytes.TrimRight(name, " \t")) {
		case wire.RefreshCookie:
			j.refresh.add(bytes.Trim(value, " \t"))
		case wire.DataCookie:
			j.data.add(bytes.Trim(value, " \t"))
		case wire.LoginCookie, hostPrefix + wire.LoginCookie, wire.LogoutCookie:
		default:
			if len(pair) > 0 && !bytes.HasPrefix(name, []byte(wire.AppCookiePrefix)) && !bytes.HasPrefix(bytes.TrimPrefix(name, []byte(hostPrefix)), []byte(verifierCookies)) {
				backend = append(append(backend, pair...), "; "...)
			}
		}
	}
	return backend
}

func appendDataCookie(b []byte, id *identity.Identity) []byte {
	return append(append(b, wire.DataCookie+"="...), id.Signed...)
}

// appendSetCookie spells what wire.Cookie would, without allocating.
func appendSetCookie(b []byte, id *identity.Identity, hostOnly, secure bool, now time.Time) []byte {
	b = append(appendDataCookie(b, id), "; Path=/"...)
	if !hostOnly {
		b = append(append(b, "; Domain="...), id.Claims.Audience...)
	}
	b = append(b, "; Max-Age="...)
	// Rounding down could give 0, which deletes the cookie.
	b = strconv.AppendInt(b, max(1, int64((id.Expires.Sub(now)+time.Second-1)/time.Second)), 10)
	b = append(b, "; HttpOnly"...)
	if secure {
		b = append(b, "; Secure"...)
	}
	return append(b, "; SameSite=Lax"...)
}
