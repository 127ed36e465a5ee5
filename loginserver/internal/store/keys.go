package store

import (
	"context"

	"github.com/ipasso/ipasso/loginserver/internal/keyring"
)

var signingKeys = newTable("signing_keys", "id purpose sealed created_at",
	func(k *keyring.Sealed) []any { return []any{&k.ID, &k.Purpose, &k.Private, millis{&k.CreatedAt}} })

// Keys is the keyring.Store.
type Keys struct{ db *DB }

// Keys returns the store's signing keys.
func (db *DB) Keys() Keys { return Keys{db} }

// List returns the keys of one purpose, oldest first.
func (s Keys) List(ctx context.Context, purpose keyring.Purpose) ([]keyring.Sealed, error) {
	return listKeys(s.db.reader(ctx), purpose)
}

// AddFirst stores key unless there is already one of its purpose.
func (s Keys) AddFirst(ctx context.Context, key *keyring.Sealed) error {
	return s.db.update(ctx, func(c conn) error {
		if existing, err := listKeys(c, key.Purpose); err != nil || len(existing) > 0 {
			return err
		}
		return signingKeys.add(c, key)
	})
}

func listKeys(c conn, purpose keyring.Purpose) ([]keyring.Sealed, error) {
	return signingKeys.list(c, "WHERE purpose = $1 ORDER BY created_at, id", purpose)
}
