package store

import (
	"context"
	"io/fs"
	"testing/fstest"
)

// Tables is what a backup copies.
var Tables = tables

// MigrateWith migrates as a later version would, whose migration is one statement.
func (db *DB) MigrateWith(ctx context.Context, statement string, checks ...Check) error {
	files := fstest.MapFS{}
	for _, folder := range []string{"migrations/sqlite/", "migrations/postgres/"} {
		names, err := fs.Glob(migrations, folder+"*")
		if err != nil {
			return err
		}
		for _, name := range names {
			text, err := migrations.ReadFile(name)
			if err != nil {
				return err
			}
			files[name] = &fstest.MapFile{Data: text}
		}
		files[folder+"09000_later.sql"] = &fstest.MapFile{Data: []byte("-- +goose Up\n" + statement)}
	}
	return db.migrate(ctx, files, checks)
}

// WriteSetting returns a setting of PostgreSQL as a write has it.
func (db *DB) WriteSetting(ctx context.Context, name string) (value string, err error) {
	err = db.update(ctx, func(c conn) error { return c.one(`SELECT current_setting($1)`, []any{name}, &value) })
	return value, err
}
