// Package signin opens and ends browsers' sessions. Every way of signing in ends
// in the one call that opens a session.
package signin

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"time"

	"github.com/ipasso/ipasso/loginserver/internal/account"
	"github.com/ipasso/ipasso/loginserver/internal/audit"
	"github.com/ipasso/ipasso/loginserver/internal/identity"
	"github.com/ipasso/ipasso/loginserver/internal/session"
	"github.com/ipasso/ipasso/loginserver/internal/throttle"
)

// failureStep is the unit in which a refused password is answered. It hides how
// far the check got: an unknown name takes the KDC fewer round trips.
const failureStep = 250 * time.Millisecond

// amr is each method's value in the "amr" claim.
func amr(method identity.Method) string {
	if method == identity.Password {
		return "pwd" // as RFC 8176 has it
	}
	return string(method)
}

// Service signs people in and out.
type Service struct {
	Accounts *account.Accounts
	Tree     *session.Tree
	Throttle *throttle.Throttle
	Audit    *audit.Log
	Log      *slog.Logger
	// Lifetime is how long a session lasts.
	Lifetime time.Duration
	Guests   GuestConfig
	Now      func() time.Time
	Sleep    func(time.Duration)
}

// Attempt is the circumstances of a sign-in.
type Attempt struct {
	identity.Caller
	// Replaces is the live sessions whose cookies the new ones will overwrite. They
	// end, or a later logout would leave copies of those cookies working.
	Replaces []*session.Path
}

// Opened is a new session with its two tokens.
type Opened struct {
	Refresh session.Issued
	Proof   session.Issued
}

// Password signs in by name and password. It fails with identity.ErrRejected,
// identity.ErrPasswordExpired, a *throttle.LimitedError, or an outage.
func (s *Service) Password(ctx context.Context, at Attempt, username, password string) (*Opened, error) {
	start := s.Now()
	claimant, user, err := s.checkPassword(ctx, at, username, password)
	if err == nil {
		return s.Open(ctx, at, Proved{User: user, Method: identity.Password})
	}
	// A name that nobody has is not logged: it may be a password in the wrong field.
	event := failure(at.Caller, identity.Password, err)
	if _, limited := errors.AsType[*throttle.LimitedError](err); limited {
		event.Action = audit.Throttled
	}
	if claimant.User != nil {
		event.UserID, event.Username = claimant.User.ID, claimant.User.Username
	}
	s.Audit.Record(ctx, event)
	if errors.Is(err, identity.ErrRejected) {
		s.Sleep(failureStep - s.Now().Sub(start)%failureStep)
	}
	return nil, err
}

func (s *Service) checkPassword(ctx context.Context, at Attempt, username, password string) (account.Claimant, *identity.User, error) {
	claimant, err := s.Accounts.Claimant(ctx, username)
	if err != nil {
		return claimant, nil, err
	}
	var user *identity.User
	var verdict error
	err = s.Throttle.Guess(ctx, claimant.Key, at.Address, func() bool {
		user, verdict = s.Accounts.CheckPassword(ctx, claimant, password)
		// Hanging up must not make a guess free: the KDC may have judged it.
		return errors.Is(verdict, identity.ErrRejected) || (verdict != nil && ctx.Err() != nil)
	})
	return claimant, user, errors.Join(err, verdict)
}

// Proven signs in whoever a ticket or certificate names.
func (s *Service) Proven(ctx context.Context, at Attempt, proof identity.Proof) (*Opened, error) {
	user, err := s.Accounts.Resolve(ctx, proof)
	if err != nil {
		event := failure(at.Caller, proof.Method, err)
		event.Username = proof.Name.String()
		s.Audit.Record(ctx, event)
		return nil, err
	}
	return s.Open(ctx, at, Proved{User: user, Method: proof.Method})
}

// Failed records an attempt that proved nothing.
func (s *Service) Failed(ctx context.Context, from identity.Caller, method identity.Method, cause error) {
	s.Audit.Record(ctx, failure(from, method, cause))
}

func failure(from identity.Caller, method identity.Method, cause error) audit.Event {
	return audit.Event{Action: audit.SignInFailed, Method: string(method), Address: from.From(), Reason: cause.Error()}
}

// Proved is someone whom a method has identified.
type Proved struct {
	User   *identity.User
	Method identity.Method
	// Lifetime, if set, shortens the session.
	Lifetime time.Duration
	// Final says that nothing may outlive the session.
	Final bool
	// Then, if set, runs on the new session before anyone has its tokens.
	Then func(sessionID string) error
}

// Open opens a session. Every way of signing in ends here.
func (s *Service) Open(ctx context.Context, at Attempt, proved Proved) (*Opened, error) {
	user, method, lifetime := proved.User, proved.Method, min(cmp.Or(proved.Lifetime, s.Lifetime), s.Lifetime)
	// The same person keeps their session, and with it their other apps'.
	var renews *session.Path
	if i := slices.IndexFunc(at.Replaces, func(p *session.Path) bool { return p.User.ID == user.ID }); i >= 0 {
		renews = at.Replaces[i]
		at.Replaces = slices.DeleteFunc(slices.Clone(at.Replaces), func(p *session.Path) bool { return p.Session.ID == renews.Session.ID })
	}
	issued, err := s.Tree.Open(ctx, user, session.Branch{
		Session: session.Session{
			Kind: session.KindSignIn, Method: method, Final: proved.Final, Address: at.From(), Browser: at.Browser,
		},
		Lifetime: lifetime,
		Client:   session.ClientSession{ClientID: session.BuiltinClient, Subject: user.ID},
		Tokens:   []session.Rules{{Type: session.RefreshCookie, Lifetime: lifetime}, {Type: session.LoginProof, Lifetime: lifetime}},
		Grant:    session.Grant{AMR: []string{amr(method)}},
		Replaces: sessionNodes(at.Replaces), Renews: renews,
	})
	if err == nil && proved.Then != nil {
		err = proved.Then(issued[0].Session.ID)
	}
	if errors.Is(err, session.ErrDead) {
		err = fmt.Errorf("%w: %w", identity.ErrRejected, err)
	}
	if err != nil {
		event := failure(at.Caller, method, err)
		event.UserID, event.Username = user.ID, user.Username
		s.Audit.Record(ctx, event)
		return nil, err
	}
	if method != identity.Guest {
		if err := s.Throttle.SignedIn(ctx, user.Key, at.Address); err != nil {
			s.Log.WarnContext(ctx, "cannot record a usual address", "error", err)
		}
	}
	s.recordEach(ctx, audit.Logout, at.Caller, at.Replaces, "replaced by a new sign-in")
	s.recordEach(ctx, audit.SignIn, at.Caller, []*session.Path{&issued[0].Path}, "")
	return &Opened{Refresh: issued[0], Proof: issued[1]}, nil
}

// Logout ends the sessions above these tokens.
func (s *Service) Logout(ctx context.Context, from identity.Caller, paths []*session.Path) error {
	if err := s.Tree.Revoke(ctx, sessionNodes(paths)...); err != nil {
		return err
	}
	s.recordEach(ctx, audit.Logout, from, paths, "")
	return nil
}

func (s *Service) recordEach(ctx context.Context, action audit.Action, from identity.Caller, paths []*session.Path, reason string) {
	for _, p := range paths {
		s.Audit.Record(ctx, audit.Event{
			Action: action, UserID: p.User.ID, Username: p.User.Username,
			Method: string(p.Session.Method), Target: p.Session.ID, Address: from.From(), Reason: reason,
		})
	}
}

func sessionNodes(paths []*session.Path) []session.Node {
	nodes := make([]session.Node, len(paths))
	for i, p := range paths {
		nodes[i] = session.Node{Level: session.LevelSession, ID: p.Session.ID}
	}
	return nodes
}
