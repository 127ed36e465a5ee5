// Package account decides who someone is: it turns proven names and passwords
// into users, and keeps the local ones.
package account

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/ipasso/ipasso/loginserver/internal/identity"
	"github.com/ipasso/ipasso/loginserver/internal/password"
)

// Store keeps users. What is absent is identity.ErrNotFound.
type Store interface {
	ByKey(ctx context.Context, key string) (*identity.User, error)
	List(ctx context.Context) ([]identity.User, error)
	// Update runs change as one atomic step.
	Update(ctx context.Context, change func(Tx) error) error
}

// Tx is the users during Store.Update. A name that is taken is identity.ErrExists.
type Tx interface {
	ByKey(key string) (*identity.User, error)
	Add(*identity.User) error
	Save(*identity.User) error
	// Remove deletes a user with their whole tree.
	Remove(id string) error
	// EndSessions revokes a user's whole tree.
	EndSessions(id string, at time.Time) error
}

// Realm checks passwords at the site's KDC.
type Realm interface {
	CheckPassword(ctx context.Context, username, password string) (identity.Proof, error)
}

// Accounts is the site's users.
type Accounts struct {
	Store  Store
	Names  Names
	Hasher *password.Hasher
	// Realm is nil without Kerberos.
	Realm Realm
	Now   func() time.Time
}

// Resolve returns the user whom a proof names, adding them on first sight.
func (a *Accounts) Resolve(ctx context.Context, proof identity.Proof) (*identity.User, error) {
	key, err := a.Names.Proven(proof.Name)
	if err != nil {
		return nil, fmt.Errorf("%w: %w", identity.ErrRejected, err)
	}
	user, err := a.Store.ByKey(ctx, key)
	if errors.Is(err, identity.ErrNotFound) {
		user = &identity.User{ID: identity.NewID(), Key: key, Username: key, Source: identity.SourceProof, CreatedAt: a.Now()}
		if checkText(proof.Email) == nil {
			user.Email = proof.Email
		}
		err = a.Store.Update(ctx, func(tx Tx) error { return tx.Add(user) })
		if errors.Is(err, identity.ErrExists) { // a parallel sign-in was first
			user, err = a.Store.ByKey(ctx, key)
		}
	}
	if err != nil {
		return nil, err
	}
	return enabled(user)
}

func enabled(user *identity.User) (*identity.User, error) {
	if user.Disabled {
		return nil, fmt.Errorf("%w: the user is disabled", identity.ErrRejected)
	}
	return user, nil
}

// Claimant is whoever a typed name stands for, before any proof.
type Claimant struct {
	// Key is the same for every spelling of the name, known or not.
	Key string
	// User is nil for a name that the store has not seen.
	User *identity.User
	// invalid is why the text can be nobody's name.
	invalid error
}

// Claimant looks up a typed name. An unknown or impossible name is no error: its
// password is checked, and fails, like any other.
func (a *Accounts) Claimant(ctx context.Context, typed string) (Claimant, error) {
	var c Claimant
	if c.Key, c.invalid = a.Names.Typed(typed); c.invalid != nil {
		c.Key = ":" + typed
		return c, nil //nolint:nilerr // CheckPassword reports it
	}
	var err error
	if c.User, err = a.Store.ByKey(ctx, c.Key); err != nil && !errors.Is(err, identity.ErrNotFound) {
		return Claimant{}, err
	}
	return c, nil
}

// CheckPassword returns the claimant's user if the password is theirs. A user
// with a local password has only that one; the KDC is asked about the rest.
func (a *Accounts) CheckPassword(ctx context.Context, c Claimant, typed string) (*identity.User, error) {
	if typed == "" || len(typed) > password.MaxLength {
		return nil, fmt.Errorf("%w: the password is empty or too long", identity.ErrRejected)
	}
	hash := ""
	if c.User != nil {
		hash = c.User.PasswordHash
	}
	// Everyone waits for a hash, so that load does not tell local names from others.
	match, err := a.Hasher.Matches(ctx, hash, typed)
	switch {
	case err != nil:
		return nil, err
	case match:
		return enabled(c.User)
	case hash != "":
		return nil, fmt.Errorf("%w: wrong password", identity.ErrRejected)
	case c.invalid != nil:
		return nil, fmt.Errorf("%w: %w", identity.ErrRejected, c.invalid)
	case a.Realm == nil || strings.Contains(c.Key, "@"):
		return nil, fmt.Errorf("%w: no such user, or one without a password", identity.ErrRejected)
	}
	proof, err := a.Realm.CheckPassword(ctx, c.Key, typed)
	if err != nil {
		return nil, err
	}
	return a.Resolve(ctx, proof)
}
