package cookie

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"strings"
)

// maxCookies bounds the signatures that one request can have checked. A browser
// holds one cookie of the name for each domain and path that set one.
const maxCookies = 4

// Middleware admits requests that carry valid user data in their cookie.
//
// It does not renew the data, which lives for seconds: that is the job of the
// agent in front of the backend. Set its fields before it serves requests.
type Middleware struct {
	Verifier Verifier
	// Log gets outages as errors, and the reasons for refusals at debug level.
	// Nil means slog.Default().
	Log *slog.Logger
}

// NewMiddleware returns a Middleware for the login server at loginURL, such as
// "https://sso.corp.example". The audience is normally the cookie domain, such
// as "corp.example". It admits only KindSession, and fetches keys when it first
// needs them, so the login server may be down now.
func NewMiddleware(loginURL, audience string) (*Middleware, error) {
	keys := NewKeys(loginURL, nil)
	if keys.configErr != nil {
		return nil, keys.configErr
	}
	if audience == "" {
		return nil, errors.New(`the audience is required; it is normally the cookie domain, such as "corp.example"`)
	}
	return &Middleware{Verifier: Verifier{Keys: keys, Issuer: keys.server.origin, Audience: audience}}, nil
}

type contextKey struct{}

// FromContext returns the claims of a request that a Middleware admitted.
func FromContext(ctx context.Context) (*Claims, bool) {
	claims, ok := ctx.Value(contextKey{}).(*Claims)
	return claims, ok
}

// Require passes signed-in users to next, with their claims in the request's
// context. Others get 401, and everyone gets 503 while it cannot tell.
func (m *Middleware) Require(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		claims, err := m.Authenticate(r)
		switch {
		case err == nil:
			next.ServeHTTP(w, r.WithContext(context.WithValue(r.Context(), contextKey{}, claims)))
		case errors.Is(err, ErrInvalid):
			m.log().DebugContext(r.Context(), "not signed in", "reason", err)
			w.Header().Set("WWW-Authenticate", `Cookie realm="ipasso", cookie-name="`+Name+`"`)
			refuse(w, http.StatusUnauthorized, "You are not signed in.")
		default:
			m.log().ErrorContext(r.Context(), "cannot verify the user data", "error", err)
			refuse(w, http.StatusServiceUnavailable, "Your sign-in cannot be checked now. Try again shortly.")
		}
	})
}

// RequireGroup is Require for the members of one group. Other users get 403. A
// user whose groups did not fit in the cookie gets 503, and the cause is logged.
func (m *Middleware) RequireGroup(group string, next http.Handler) http.Handler {
	return m.Require(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		claims, _ := FromContext(r.Context())
		switch member, err := claims.InGroup(group); {
		case err != nil:
			m.log().ErrorContext(r.Context(), "cannot check a group", "user", claims.Username, "group", group, "error", err)
			refuse(w, http.StatusServiceUnavailable, "You are in too many groups for this application to check. Tell its administrator.")
		case !member:
			refuse(w, http.StatusForbidden, "You are not in the group that may open this page.")
		default:
			next.ServeHTTP(w, r)
		}
	}))
}

// Authenticate returns the claims in the request's cookie, with errors as from
// Verify. It suits pages that everyone may open.
//
// Of several cookies, invalid ones are skipped and the newest valid one counts.
// Valid cookies of different users are ErrInvalid: any host in the domain can
// plant one. For that reason too, one that cannot be checked fails them all.
func (m *Middleware) Authenticate(r *http.Request) (*Claims, error) {
	values := cookieValues(r.Header)
	if len(values) > maxCookies {
		return nil, fmt.Errorf("%w: more than %d cookies named %s", ErrInvalid, maxCookies, Name)
	}
	var newest *Claims
	refusal := invalid("no cookie named " + Name)
	for _, value := range values {
		switch claims, err := m.Verifier.Verify(r.Context(), value); {
		case errors.Is(err, ErrInvalid):
			refusal = err
		case err != nil:
			return nil, err
		case newest != nil && newest.Subject != claims.Subject:
			return nil, invalid("cookies of two different users")
		case newest == nil || claims.IssuedAt > newest.IssuedAt:
			newest = claims
		}
	}
	if newest == nil {
		return nil, refusal
	}
	return newest, nil
}

func cookieValues(header http.Header) []string {
	var values []string
	for _, line := range header.Values("Cookie") {
		for pair := range strings.SplitSeq(line, ";") {
			if value, ok := strings.CutPrefix(strings.Trim(pair, " \t"), Name+"="); ok {
				values = append(values, value)
			}
		}
	}
	return values
}

func (m *Middleware) log() *slog.Logger {
	if m.Log == nil {
		return slog.Default()
	}
	return m.Log
}

func refuse(w http.ResponseWriter, status int, message string) {
	w.Header().Set("Cache-Control", "no-store")
	http.Error(w, message, status)
}
