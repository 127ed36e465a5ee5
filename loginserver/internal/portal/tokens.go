package portal

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/ipasso/ipasso/loginserver/internal/audit"
	"github.com/ipasso/ipasso/loginserver/internal/identity"
	"github.com/ipasso/ipasso/loginserver/internal/session"
)

const (
	maxTokens    = 100
	maxTokenName = 64
	// defaultTokenTTL is the life of a token whose maker names none.
	defaultTokenTTL = 30 * 24 * time.Hour
)

// NewToken describes a personal token to be made.
type NewToken struct {
	Name     string
	Scopes   []string
	Lifetime time.Duration
}

// DefaultTokenTTL is the life of a token whose maker names none.
func (s *Service) DefaultTokenTTL() time.Duration { return min(defaultTokenTTL, s.MaxTokenTTL) }

// Tokens lists live personal tokens, newest first.
func (s *Service) Tokens(ctx context.Context, by Actor, r Request) (Page[PersonalToken], error) {
	return list(ctx, s, by, r, s.Store.PersonalTokens, s.personalView, func(p session.Path) Position { return sessionPosition(p.Session) })
}

// CreateToken makes a personal token for the actor. Not even an admin makes one
// for someone else: that would be signing in as them.
func (s *Service) CreateToken(ctx context.Context, by Actor, t NewToken) (*PersonalToken, error) {
	return s.createToken(ctx, by, &by.Path.User, session.Session{Method: by.Path.Session.Method}, t)
}

// CreateTokenFor makes a personal token at the operator's word.
func (s *Service) CreateTokenFor(ctx context.Context, owner *identity.User, t NewToken) (*PersonalToken, error) {
	owner, err := s.Accounts.Current(ctx, owner)
	if err != nil {
		return nil, err
	}
	return s.createToken(ctx, Operator(), owner, session.Session{Method: identity.CommandLine}, t)
}

func (s *Service) createToken(ctx context.Context, by Actor, owner *identity.User, made session.Session, t NewToken) (*PersonalToken, error) {
	t.Name, t.Scopes = strings.TrimSpace(t.Name), slices.Compact(slices.Sorted(slices.Values(t.Scopes)))
	if err := s.checkToken(ctx, by, owner, t); err != nil {
		return nil, err
	}
	made.Kind, made.Address, made.Browser = session.KindPersonal, by.From(), by.Browser
	grant := session.Grant{Scopes: t.Scopes}
	if by.Path != nil {
		grant.AuthTime, grant.AMR = by.Path.Grant.AuthTime, by.Path.Grant.AMR
	}
	issued, err := s.Tree.Open(ctx, owner, session.Branch{
		Session: made, Lifetime: t.Lifetime,
		Client: session.ClientSession{ClientID: session.BuiltinClient, Subject: owner.ID},
		Grant:  grant,
		Tokens: []session.Rules{{Type: session.Personal, Name: t.Name, Lifetime: t.Lifetime}},
		While:  by.Path,
	})
	if errors.Is(err, session.ErrDead) {
		return nil, &InvalidError{"", "The user is disabled, or their session has ended."}
	} else if err != nil {
		return nil, err
	}
	view := s.personalView(issued[0].Path)
	view.Secret = issued[0].Secret
	s.record(ctx, by, audit.Event{
		Action: audit.Mint, UserID: owner.ID, Username: owner.Username, Target: view.ID,
		Detail: fmt.Sprintf("token %s (%s)", t.Name, strings.Join(t.Scopes, " ")),
	})
	return &view, nil
}

func (s *Service) checkToken(ctx context.Context, by Actor, owner *identity.User, t NewToken) error {
	if owner.Source == identity.SourceGuest {
		return &InvalidError{"", "Guests cannot have tokens."}
	}
	if t.Name == "" || utf8.RuneCountInString(t.Name) > maxTokenName || !storable(t.Name) || strings.ContainsFunc(t.Name, unicode.IsControl) {
		return &InvalidError{"name", fmt.Sprintf("Give the token a name of up to %d characters, on one line.", maxTokenName)}
	}
	if len(t.Scopes) == 0 {
		return &InvalidError{"scope", "Choose at least one scope."}
	}
	held := s.Scopes.Held(owner.Groups)
	for _, name := range t.Scopes {
		if !slices.Contains(held, name) {
			return &InvalidError{"scope", fmt.Sprintf("%s does not hold the scope %.80q. Their scopes are: [%s]", owner.Username, name, strings.Join(held, " "))}
		}
	}
	if t.Lifetime < time.Second || t.Lifetime > s.MaxTokenTTL {
		return &InvalidError{"expires", fmt.Sprintf("A token must last from 1s to %s.", s.MaxTokenTTL)}
	}
	existing, err := s.Tokens(ctx, by, Request{UserID: owner.ID, Limit: maxTokens})
	switch {
	case err != nil:
		return err
	case slices.ContainsFunc(existing.Items, func(old PersonalToken) bool { return old.Name == t.Name }):
		return &InvalidError{"name", "There is already a token with this name. Revoke it, or choose another name."}
	case len(existing.Items) >= maxTokens:
		return &InvalidError{"name", fmt.Sprintf("Nobody can have more than %d tokens. Revoke one first.", maxTokens)}
	}
	return nil
}
