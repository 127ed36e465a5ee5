// Package keyring keeps the keys that sign user data, sealed in the store.
package keyring

import (
	"context"
	"crypto/ed25519"
	"fmt"
	"time"

	"github.com/ipasso/ipasso/cookie"
	"github.com/ipasso/ipasso/loginserver/internal/seal"
)

// Purpose says what a key signs. No key has two.
type Purpose string

// UserData is the purpose of the keys that sign user data.
const UserData Purpose = "user_data"

// Sealed is a key as the store has it.
type Sealed struct {
	ID        string
	Purpose   Purpose
	Private   []byte
	CreatedAt time.Time
}

func (s *Sealed) label() string { return "signing key " + string(s.Purpose) + " " + s.ID }

// Store keeps sealed keys.
type Store interface {
	// List returns the keys of one purpose, oldest first.
	List(ctx context.Context, purpose Purpose) ([]Sealed, error)
	// AddFirst stores key unless there is already one of its purpose.
	AddFirst(ctx context.Context, key *Sealed) error
}

// Public is the public half of a key.
type Public struct {
	ID  string
	Key ed25519.PublicKey
}

// Ring is the live keys. The newest signs.
type Ring struct {
	signer ed25519.PrivateKey
	public []Public
}

// Open unseals the stored keys, making the first if there is none.
func Open(ctx context.Context, store Store, master *seal.Key, now time.Time) (*Ring, error) {
	stored, err := store.List(ctx, UserData)
	if err == nil && len(stored) == 0 {
		if err = addFirst(ctx, store, master, now); err == nil {
			stored, err = store.List(ctx, UserData)
		}
	}
	if err != nil {
		return nil, err
	}
	ring := new(Ring)
	for _, sealed := range stored {
		seed, err := master.Open(sealed.label(), sealed.Private)
		if err != nil {
			return nil, fmt.Errorf("signing key %s: %w", sealed.ID, err)
		}
		ring.signer = ed25519.NewKeyFromSeed(seed)
		ring.public = append(ring.public, Public{sealed.ID, ring.signer.Public().(ed25519.PublicKey)})
	}
	return ring, nil
}

func addFirst(ctx context.Context, store Store, master *seal.Key, now time.Time) error {
	public, private, err := ed25519.GenerateKey(nil)
	if err != nil {
		return err
	}
	key := &Sealed{ID: cookie.KeyID(public), Purpose: UserData, CreatedAt: now}
	key.Private = master.Seal(key.label(), private.Seed())
	return store.AddFirst(ctx, key)
}

// Sign signs user data with the current key.
func (r *Ring) Sign(claims cookie.Claims) (string, error) { return cookie.Sign(claims, r.signer) }

// Current returns the key that signs.
func (r *Ring) Current() Public { return r.public[len(r.public)-1] }

// Live returns every key whose signature counts.
func (r *Ring) Live() []Public { return r.public }

// Key makes the ring a cookie.KeySource.
func (r *Ring) Key(_ context.Context, id string) (ed25519.PublicKey, error) {
	for _, public := range r.public {
		if public.ID == id {
			return public.Key, nil
		}
	}
	return nil, cookie.ErrUnknownKey
}
