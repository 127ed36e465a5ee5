package backchannel

import (
	"context"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"time"

	"github.com/ipasso/ipasso/cookie"
	"github.com/ipasso/ipasso/internal/credential"
	"github.com/ipasso/ipasso/internal/wire"
)

// ErrRefused means that a credential or user data is certainly no good. Every
// other error of this package means "cannot tell".
var ErrRefused = errors.New("not a live credential")

// UserData is signed user data that has been verified.
type UserData struct {
	Signed string
	// Claims has the whole list of groups when the data came from Refresh, even
	// if GroupsOverflow is set.
	Claims cookie.Claims
	KeyID  string
	// The times are on this process's monotonic clock. The credential was live at Issued
	// or later. Ends is when it expires, and zero unless the data came from Refresh.
	Issued, Expires, Ends time.Time
}

// Verify checks user data that a request carried, as of the local time at.
func (c *Client) Verify(ctx context.Context, signed string, at time.Time) (UserData, error) {
	if _, err := c.Site(ctx); err != nil {
		return UserData{}, err
	}
	clock := *c.clock.Load()
	data, err := c.verify(ctx, signed, clock, clock.serverTime(at))
	if errors.Is(err, cookie.ErrInvalid) {
		return UserData{}, ErrRefused
	}
	return data, err
}

// Refresh trades a refresh cookie, a host's cookie or a Bearer token for new user data.
func (c *Client) Refresh(ctx context.Context, token string) (UserData, error) {
	data, err := c.refresh(ctx, token)
	if errors.Is(err, cookie.ErrExpired) {
		// With a data_ttl of one second, data can be signed in its last moment.
		data, err = c.refresh(ctx, token)
	}
	// A key can be withdrawn while its signature is on the way, and a replica can lag.
	for pause := 50 * time.Millisecond; errors.Is(err, cookie.ErrUnknownKey) && pause < 2*time.Second && sleep(ctx, pause); pause *= 2 {
		data, err = c.refresh(ctx, token)
	}
	c.counters.countRefresh(err)
	return data, err
}

func (c *Client) refresh(ctx context.Context, token string) (UserData, error) {
	if _, err := c.Site(ctx); err != nil {
		return UserData{}, err
	}
	var data UserData
	var dead bool
	header := http.Header{"Cookie": {wire.RefreshCookie + "=" + token}}
	if bearer(token) {
		header = http.Header{"Authorization": {"Bearer " + token}}
	}
	err := c.call(ctx, question{method: http.MethodPost, target: wire.RefreshPath, header: header}, func(r reply) (err error) {
		var answer wire.Refreshed
		switch {
		case json.Unmarshal(r.body, &answer) != nil:
			return r.unexpected()
		case r.status == http.StatusUnauthorized && (answer.State == wire.Invalid || answer.State == wire.Unknown):
			dead = true
			return nil
		case r.status != http.StatusOK || answer.State != wire.Valid || answer.User == nil || answer.ServerTime <= 0:
			return r.unexpected()
		}
		data, err = c.acceptRefreshed(ctx, &answer, token, r.sent)
		return err
	})
	if dead {
		return UserData{}, ErrRefused
	}
	return data, err
}

func (c *Client) acceptRefreshed(ctx context.Context, answer *wire.Refreshed, token string, sent time.Time) (UserData, error) {
	// The answer's own reading dates its data, whichever replica made it and
	// however long it took to arrive.
	clock := c.observe(answer.ServerTime, sent)
	data, err := c.verify(ctx, answer.Data, clock, clock.server)
	if err != nil {
		return UserData{}, fmt.Errorf("the new user data does not verify: %w", err)
	}
	if data.Claims.Credential != credential.ID(token) || data.Claims.Subject != answer.User.Subject {
		return UserData{}, errors.New("the answer is about another session; no cache may sit in front of the login server")
	}
	guestsToken := data.Claims.Kind == cookie.KindGuest && credential.Is(token, credential.Access)
	if (data.Claims.Kind == cookie.KindToken || guestsToken) != bearer(token) {
		return UserData{}, fmt.Errorf("user data of kind %q does not fit the credential", data.Claims.Kind)
	}
	if data.Issued = sent; answer.ExpiresAt > 0 {
		data.Ends = clock.localTime(time.Unix(answer.ExpiresAt, 0))
	}
	if data.Claims.GroupsOverflow {
		data.Claims.Groups = answer.User.Groups
	}
	return data, nil
}

func bearer(token string) bool {
	return credential.Is(token, credential.Personal) || credential.Is(token, credential.Access)
}

// audience reads "aud" from data that is not verified yet. One agent serves many
// audiences, so each request has to be compared with it later.
func (c *Client) audience(signed string) string {
	var claims struct {
		Audience string `json:"aud"`
	}
	domain := c.site.Load().CookieDomain
	if !decodePart(signed, 1, &claims) || claims.Audience == "" || claims.Audience == domain {
		return domain
	}
	return claims.Audience
}

func decodePart[T any](signed string, n int, into *T) bool {
	const maxCookie = 4096
	parts := strings.SplitN(signed, ".", 3)
	if len(parts) != 3 || len(signed) > maxCookie {
		return false
	}
	raw, err := base64.RawURLEncoding.DecodeString(parts[n])
	return err == nil && json.Unmarshal(raw, into) == nil
}

func (c *Client) verify(ctx context.Context, signed string, clock reading, serverNow time.Time) (UserData, error) {
	verifier := cookie.Verifier{
		Keys: &c.keys, Issuer: c.issuer, Audience: c.audience(signed), Kinds: []cookie.Kind{cookie.KindSession, cookie.KindToken, cookie.KindGuest},
		Now: func() time.Time { return serverNow },
	}
	claims, err := verifier.Verify(ctx, signed)
	if err != nil {
		return UserData{}, err
	}
	claims.Issuer, claims.Audience = c.issuer, verifier.Audience // equal already; now all cached data shares one copy
	var header struct {
		KeyID string `json:"kid"`
	}
	decodePart(signed, 0, &header) // it has been verified
	return UserData{
		Signed: signed, Claims: *claims, KeyID: header.KeyID,
		Issued: clock.localTime(time.Unix(claims.IssuedAt, 0)), Expires: clock.localTime(time.Unix(claims.ExpiresAt, 0)),
	}, nil
}
