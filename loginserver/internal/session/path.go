package session

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/ipasso/ipasso/loginserver/internal/identity"
)

// ErrDead means that a credential is known not to work. It is wrapped with the
// reason, and never stands for a failure of the store.
var ErrDead = errors.New("the credential is dead")

// Path is a token with everything above it.
type Path struct {
	User    identity.User
	Session Session
	Client  ClientSession
	Grant   Grant
	Token   Token
}

// ExpiresAt is when the token stops working, unless it is revoked first.
func (p *Path) ExpiresAt() time.Time {
	session := p.Session.ExpiresAt
	if p.Client.OutlivesUntil.After(session) {
		session = p.Client.OutlivesUntil
	}
	return slices.MinFunc([]time.Time{session, p.Grant.ExpiresAt, p.Token.ExpiresAt}, time.Time.Compare)
}

// Check returns nil if the token is live at now, else ErrDead.
func (p *Path) Check(now time.Time) error {
	var reason string
	switch {
	case p.User.Disabled:
		reason = "the user is disabled"
	case !p.Session.RevokedAt.IsZero(), !p.Client.RevokedAt.IsZero(), !p.Grant.RevokedAt.IsZero(), !p.Token.RevokedAt.IsZero():
		reason = "revoked"
	case !now.Before(p.ExpiresAt()):
		reason = "expired"
	case now.Before(p.Grant.NotBefore), now.Before(p.Token.NotBefore):
		reason = "not yet valid"
	case p.Token.MaxUsage > 0 && p.Token.Used >= p.Token.MaxUsage:
		reason = "used up"
	default:
		return nil
	}
	return fmt.Errorf("%w: %s", ErrDead, reason)
}
