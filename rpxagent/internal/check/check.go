// Package check decides what becomes of one request, the same for every front.
package check

import (
	"context"
	"errors"
	"log/slog"
	"net/url"
	"time"

	"github.com/ipasso/ipasso/internal/hosts"
	"github.com/ipasso/ipasso/rpxagent/internal/identity"
)

// Checker checks requests.
type Checker struct {
	loginURL string
	secure   bool
	resolver *identity.Resolver
	log      *slog.Logger
}

// New returns a checker that sends people to login to sign in.
func New(login *url.URL, resolver *identity.Resolver, log *slog.Logger) *Checker {
	return &Checker{loginURL: login.String(), secure: login.Scheme == "https", resolver: resolver, log: log}
}

var errConflict = errors.New("live cookies of two users")

// Check overwrites a with the answer to req.
func (c *Checker) Check(ctx context.Context, req *Request, a *Answer) {
	*a = Answer{Cookie: a.Cookie[:0], SetCookie: a.SetCookie[:0]}
	now := time.Now()

	host, ok := hosts.Canonical(string(req.Host))
	if !ok || (string(req.Scheme) != "https" && string(req.Scheme) != "http") || (len(req.Target) > 0 && req.Target[0] != '/') {
		c.log.Warn("the original address is not a full http or https URL; X-Original-URL must hold scheme, host, path and query", "problem", BadRequest)
		a.Verdict, a.Problem = Malformed, BadRequest
		return
	}
	var cookies jar
	for _, header := range req.Cookies {
		a.Cookie = cookies.sort(header, a.Cookie)
	}
	// Signing in again removes neither kind of surplus cookie, so a redirect would loop.
	if cookies.refresh.tooMany() || cookies.data.tooMany() {
		c.log.Warn("refused a request with too many ipasso cookies", "problem", TooManyCookies, "host", host)
		a.Verdict, a.Problem = Deny, TooManyCookies
		return
	}
	switch id, err := c.identify(ctx, &cookies, host, req.Repeat, now); {
	case errors.Is(err, errConflict):
		c.log.Warn("refused a request with live cookies of two users; a host in the domain may have planted one", "problem", ConflictingCookies, "host", host)
		a.Verdict, a.Problem = Deny, ConflictingCookies
	case err != nil:
		c.log.Error("cannot tell who is signed in", "problem", Unavailable, "host", host, "error", err)
		a.Verdict, a.Problem = CannotTell, Unavailable
	case id == nil:
		a.Verdict = SignIn
		if req.navigation() {
			a.Location = c.location(req)
		}
	default:
		a.Verdict, a.Headers, a.Authorization = Allow, id.Headers, req.Authorization
		a.Cookie = appendDataCookie(a.Cookie, id)
		if !cookies.data.has(id.Signed) {
			a.SetCookie = appendSetCookie(a.SetCookie, id, c.secure, now)
		}
	}
}

// identify returns the one user whom the cookies prove to host, or nil. Refresh
// cookies decide if there are any. Every candidate is resolved, since the one left
// out could be another user's.
func (c *Checker) identify(ctx context.Context, cookies *jar, host string, repeat bool, now time.Time) (*identity.Identity, error) {
	values := cookies.refresh.list()
	if len(values) == 0 {
		values = cookies.data.list()
	}
	var best *identity.Identity
	for _, value := range values {
		var id *identity.Identity
		var err error
		switch {
		case cookies.refresh.count > 0:
			id, err = c.resolver.ByToken(ctx, value, cookies.data.list(), now)
		case repeat:
			// The data was live at the first check, and may have expired since.
			id, err = c.resolver.ByData(ctx, value, now.Add(-identity.Linger))
		default:
			if id, err = c.resolver.ByData(ctx, value, now); id != nil && id.Claims.GroupsOverflow {
				id = nil // or passing would depend on what happens to be cached
			}
		}
		switch {
		case err != nil:
			return nil, err
		case id == nil:
		case !hosts.InDomain(host, id.Claims.Audience):
			c.log.Warn("a host outside the cookie domain cannot use its cookies", "host", host, "cookie_domain", id.Claims.Audience)
		case best != nil && best.Claims.Subject != id.Claims.Subject:
			return nil, errConflict
		case best == nil || id.Claims.AuthTime > best.Claims.AuthTime:
			best = id
		}
	}
	return best, nil
}
