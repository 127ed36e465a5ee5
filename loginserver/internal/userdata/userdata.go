// Package userdata trades a live credential for short-lived signed user data.
package userdata

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"strings"
	"time"

	"github.com/ipasso/ipasso/cookie"
	"github.com/ipasso/ipasso/loginserver/internal/identity"
	"github.com/ipasso/ipasso/loginserver/internal/keyring"
	"github.com/ipasso/ipasso/loginserver/internal/scope"
	"github.com/ipasso/ipasso/loginserver/internal/session"
)

// Users keeps signed-in users current.
type Users interface {
	// Current fails with identity.ErrRejected for someone who has lost their access.
	Current(ctx context.Context, user *identity.User) (*identity.User, error)
}

// Upstreams keeps those current who came through another provider.
type Upstreams interface {
	// Confirm updates the path's user, or fails as Users.Current does.
	Confirm(ctx context.Context, p *session.Path) error
}

// Issuer makes and reads user data.
type Issuer struct {
	Tree      *session.Tree
	Users     Users
	Upstreams Upstreams
	// Guests says whether guests' sessions count.
	Guests bool
	Keys   *keyring.Ring
	// URL is the "iss" claim, and Domain the "aud" claim.
	URL, Domain string
	TTL         time.Duration
	Scopes      scope.Catalog
	Log         *slog.Logger
	Now         func() time.Time
}

// Data is signed user data.
type Data struct {
	Signed    string
	ExpiresAt time.Time
}

// Sign returns user data for a token that was found live at checked. Counting
// from then keeps a slow request from stretching the time a revocation takes.
func (i *Issuer) Sign(p *session.Path, checked time.Time) (Data, error) {
	expires := min(checked.Add(i.TTL).Unix(), p.ExpiresAt().Unix())
	kind, scopes := cookie.KindToken, i.Scopes.Narrow(p.Grant.Scopes, p.User.Groups)
	if p.Token.Type == session.RefreshCookie {
		kind, scopes = cookie.KindSession, i.Scopes.Held(p.User.Groups)
	}
	if p.User.Source == identity.SourceGuest {
		kind = cookie.KindGuest
	}
	signed, err := i.Keys.Sign(cookie.Claims{
		Issuer: i.URL, Audience: i.Domain, Kind: kind, Scope: strings.Join(scopes, " "),
		Subject: p.User.ID, SessionID: p.Session.ID, Credential: p.Token.ID,
		Username: p.User.Username, Name: p.User.Name, Email: p.User.Email, Groups: p.User.Groups,
		Methods: p.Session.AMR, AuthTime: p.Session.AuthTime.Unix(), IssuedAt: checked.Unix(), ExpiresAt: expires,
	})
	return Data{Signed: signed, ExpiresAt: time.Unix(expires, 0)}, err
}

// Lookup returns the path of a live token. It fails with session.ErrDead or an outage.
func (i *Issuer) Lookup(ctx context.Context, secret string, typ session.Type) (*session.Path, error) {
	p, err := i.Tree.Lookup(ctx, secret, typ)
	if err != nil {
		return nil, err
	}
	// User data counts whole seconds, so a token's last fraction of one is no use.
	if p.ExpiresAt().Unix() <= i.Now().Unix() {
		return nil, fmt.Errorf("%w: expired", session.ErrDead)
	}
	return i.withCurrentUser(ctx, p)
}

// UseBearer is Lookup for a Bearer token, whose use it records.
func (i *Issuer) UseBearer(ctx context.Context, secret string) (*session.Path, error) {
	p, err := i.Lookup(ctx, secret, session.Personal)
	if err != nil {
		return nil, err
	}
	// A full disk must not stop a token that is known to be live.
	if err := i.Tree.NoteUse(ctx, p); err != nil {
		i.Log.WarnContext(ctx, "cannot record a token's last use", "error", err)
	}
	return p, nil
}

func (i *Issuer) withCurrentUser(ctx context.Context, p *session.Path) (*session.Path, error) {
	if p.User.Source == identity.SourceGuest && !i.Guests {
		return nil, fmt.Errorf("%w: guests are turned off", session.ErrDead)
	}
	err := i.Upstreams.Confirm(ctx, p)
	var user *identity.User
	if err == nil {
		user, err = i.Users.Current(ctx, &p.User)
	}
	if errors.Is(err, identity.ErrRejected) {
		return nil, fmt.Errorf("%w: %w", session.ErrDead, err)
	} else if err != nil {
		return nil, err
	}
	p.User = *user
	return p, nil
}

// Origin returns the live refresh cookie that valid user data was made from.
// Backends see user data, so it must never be renewed on this ground alone.
func (i *Issuer) Origin(ctx context.Context, signed string) (*session.Path, error) {
	verifier := cookie.Verifier{Keys: i.Keys, Issuer: i.URL, Audience: i.Domain, Now: i.Now, Kinds: []cookie.Kind{cookie.KindSession, cookie.KindGuest}}
	claims, err := verifier.Verify(ctx, signed)
	if errors.Is(err, cookie.ErrInvalid) {
		return nil, fmt.Errorf("%w: %w", session.ErrDead, err)
	} else if err != nil {
		return nil, err
	}
	p, err := i.Tree.LookupID(ctx, claims.Credential)
	if err != nil {
		return nil, err
	}
	return i.withCurrentUser(ctx, p)
}
