// Package storetest opens real stores for tests.
package storetest

import (
	"path/filepath"
	"testing"

	"github.com/ipasso/ipasso/loginserver/internal/store"
)

// Each runs test on an empty store of every kind.
func Each(t *testing.T, test func(*testing.T, *store.DB)) {
	t.Helper()
	t.Run("sqlite", func(t *testing.T) {
		db, err := store.OpenSQLite(t.Context(), filepath.Join(t.TempDir(), "ipasso.db"))
		if err != nil {
			t.Fatal(err)
		}
		t.Cleanup(func() { _ = db.Close() })
		test(t, db)
	})
}
