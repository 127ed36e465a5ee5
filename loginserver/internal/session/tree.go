package session

import (
	"context"
	"crypto/subtle"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/ipasso/ipasso/internal/credential"
	"github.com/ipasso/ipasso/loginserver/internal/identity"
)

// Store keeps the tree. What is absent is identity.ErrNotFound.
type Store interface {
	Path(ctx context.Context, tokenID string) (*Path, error)
	// Update runs change as one atomic step, which is durable once it returns.
	Update(ctx context.Context, change func(Tx) error) error
}

// Tx is the tree during Store.Update. What it reads stays true until the end.
type Tx interface {
	User(id string) (*identity.User, error)
	Path(tokenID string) (*Path, error)
	AddSession(*Session) error
	AddClientSession(*ClientSession) error
	AddGrant(*Grant) error
	AddToken(*Token) error
	CountUse(tokenID string, at time.Time) error
	Revoke(node Node, at time.Time) error
}

// Tree makes, checks and revokes credentials.
type Tree struct {
	store Store
	now   func() time.Time
}

// NewTree returns the tree that store keeps.
func NewTree(store Store, now func() time.Time) *Tree {
	return &Tree{store: store, now: now}
}

// Rules are the terms of a token that is yet to be made.
type Rules struct {
	Type     Type
	Name     string
	Lifetime time.Duration
	// Delay is the time until it starts to work.
	Delay    time.Duration
	MaxUsage int
	Mints    []Type
}

// Issued is a new token. Its secret is known only here.
type Issued struct {
	Secret string
	Path
}

// Branch describes a new session, with one client, one grant and their first
// tokens. Open fills in the ids and times.
type Branch struct {
	Session  Session
	Lifetime time.Duration
	Client   ClientSession
	Grant    Grant
	Tokens   []Rules
	// Replaces names nodes that are revoked in the same step.
	Replaces []Node
	// While, if set, is a token that must still be live: the one that asks for the branch.
	While *Path
}

// Open adds a branch to a user's tree and returns its tokens in order. It fails
// with ErrDead if the user has been disabled, removed or given another password
// since the caller read them: those changes end sessions, this one included.
func (t *Tree) Open(ctx context.Context, user *identity.User, b Branch) ([]Issued, error) {
	now := t.now()
	p := Path{User: *user, Session: b.Session, Client: b.Client, Grant: b.Grant}
	p.Session.ID, p.Session.UserID = identity.NewID(), user.ID
	p.Session.AuthTime, p.Session.ExpiresAt = now, now.Add(b.Lifetime)
	p.Client.ID, p.Client.SessionID = identity.NewID(), p.Session.ID
	p.Grant.ID, p.Grant.ClientSessionID = identity.NewID(), p.Client.ID
	if p.Grant.ExpiresAt.IsZero() {
		p.Grant.ExpiresAt = p.Session.ExpiresAt
	}
	var issued []Issued
	err := t.store.Update(ctx, func(tx Tx) error {
		current, err := tx.User(user.ID)
		if err != nil {
			return deadIfAbsent(err)
		}
		if current.Disabled || current.PasswordHash != user.PasswordHash {
			return fmt.Errorf("%w: the user was disabled or given a new password", ErrDead)
		}
		if b.While != nil {
			if _, err := liveID(b.While.Token.ID, now, tx.Path); err != nil {
				return err
			}
		}
		if err := revoke(tx, b.Replaces, now); err != nil {
			return err
		}
		if err := errors.Join(tx.AddSession(&p.Session), tx.AddClientSession(&p.Client), tx.AddGrant(&p.Grant)); err != nil {
			return err
		}
		issued, err = issue(tx, p, "", b.Tokens, now)
		return err
	})
	if err != nil {
		return nil, err
	}
	return issued, nil
}

// Lookup returns the path of a live token of the given type. It writes nothing.
func (t *Tree) Lookup(ctx context.Context, secret string, typ Type) (*Path, error) {
	return live(secret, typ, t.now(), func(id string) (*Path, error) { return t.store.Path(ctx, id) })
}

// LookupID is Lookup by a token's public id, which proves nothing about the caller.
func (t *Tree) LookupID(ctx context.Context, id string) (*Path, error) {
	return liveID(id, t.now(), func(id string) (*Path, error) { return t.store.Path(ctx, id) })
}

// NoteUse records that a token was used, at most once a minute, so that busy
// tokens cause few writes.
func (t *Tree) NoteUse(ctx context.Context, p *Path) error {
	now := t.now()
	if now.Sub(p.Token.LastUsedAt) < time.Minute {
		return nil
	}
	return t.store.Update(ctx, func(tx Tx) error { return tx.CountUse(p.Token.ID, now) })
}

// ErrMayNotMint means that a live token was asked for a type that it may not mint.
var ErrMayNotMint = errors.New("the token may not mint that type")

// Mint uses a token once and mints others from it, as one atomic step.
func (t *Tree) Mint(ctx context.Context, secret string, typ Type, wanted ...Rules) ([]Issued, error) {
	var issued []Issued
	err := t.store.Update(ctx, func(tx Tx) error {
		now := t.now()
		p, err := live(secret, typ, now, tx.Path)
		if err != nil {
			return err
		}
		for _, rules := range wanted {
			if !slices.Contains(p.Token.Mints, rules.Type) {
				return fmt.Errorf("%w: %s", ErrMayNotMint, rules.Type)
			}
		}
		if err := tx.CountUse(p.Token.ID, now); err != nil {
			return err
		}
		issued, err = issue(tx, *p, p.Token.ID, wanted, now)
		return err
	})
	if err != nil {
		return nil, err
	}
	return issued, nil
}

// Revoke ends nodes and all that is below them. Revoking twice is no error.
func (t *Tree) Revoke(ctx context.Context, nodes ...Node) error {
	if len(nodes) == 0 {
		return nil
	}
	return t.store.Update(ctx, func(tx Tx) error { return revoke(tx, nodes, t.now()) })
}

func revoke(tx Tx, nodes []Node, now time.Time) error {
	for _, node := range nodes {
		if err := tx.Revoke(node, now); err != nil {
			return err
		}
	}
	return nil
}

func issue(tx Tx, under Path, basedOn string, wanted []Rules, now time.Time) ([]Issued, error) {
	issued := make([]Issued, len(wanted))
	for i, rules := range wanted {
		secret := credential.New(prefixes[rules.Type])
		under.Token = Token{
			ID: credential.ID(secret), GrantID: under.Grant.ID, Type: rules.Type, Hash: credential.Hash(secret),
			Name: rules.Name, BasedOn: basedOn, MaxUsage: rules.MaxUsage, Mints: rules.Mints, CreatedAt: now,
			Validity: Validity{ExpiresAt: now.Add(rules.Lifetime)},
		}
		// Without a delay there is no start time, so a clock that is set back kills nothing.
		if rules.Delay > 0 {
			under.Token.NotBefore = now.Add(rules.Delay)
		}
		if err := tx.AddToken(&under.Token); err != nil {
			return nil, err
		}
		issued[i] = Issued{Secret: secret, Path: under}
	}
	return issued, nil
}

func live(secret string, typ Type, now time.Time, load func(id string) (*Path, error)) (*Path, error) {
	if !credential.Is(secret, prefixes[typ]) {
		return nil, fmt.Errorf("%w: malformed", ErrDead)
	}
	p, err := liveID(credential.ID(secret), now, load)
	if err == nil && (p.Token.Type != typ || subtle.ConstantTimeCompare(p.Token.Hash, credential.Hash(secret)) != 1) {
		return nil, fmt.Errorf("%w: unknown", ErrDead)
	}
	return p, err
}

func liveID(id string, now time.Time, load func(id string) (*Path, error)) (*Path, error) {
	p, err := load(id)
	if err != nil {
		return nil, deadIfAbsent(err)
	}
	if err := p.Check(now); err != nil {
		return nil, err
	}
	return p, nil
}

func deadIfAbsent(err error) error {
	if errors.Is(err, identity.ErrNotFound) {
		return fmt.Errorf("%w: unknown", ErrDead)
	}
	return err
}
