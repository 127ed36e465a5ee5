package store

import (
	"cmp"
	"context"
	"database/sql"
	"fmt"
	"slices"
	"strings"
)

// tables lists every table, each after those that it refers to.
var tables = []string{
	"users", "sessions", "client_sessions", "grants", "tokens", "upstream_links", "consents", "factors",
	"signing_keys", "throttles", "replays", "pending", "logouts", "events", "revocations",
}

// keepRevoked applies the revocations that the store knew before it was overwritten.
var keepRevoked = []string{
	`UPDATE sessions SET revoked_at = r.at, ends_at = r.at FROM (SELECT id, min(revoked_at) AS at FROM revocations GROUP BY id) AS r
		WHERE r.id = sessions.id AND sessions.revoked_at = 0`,
	`UPDATE tokens SET revoked_at = r.at FROM (SELECT id, min(revoked_at) AS at FROM revocations GROUP BY id) AS r
		WHERE r.id = tokens.id AND tokens.revoked_at = 0`,
}

// InUse reports whether the store has any user.
func (db *DB) InUse(ctx context.Context) (inUse bool, err error) {
	err = db.reader(ctx).one(`SELECT EXISTS (SELECT 1 FROM users)`, nil, &inUse)
	return inUse, err
}

// CopyTo replaces all that target holds with one moment of this store, in one
// transaction, and returns how many rows that is. Either may be in use, and of either kind.
func (db *DB) CopyTo(ctx context.Context, target *DB) (copied int, err error) {
	options := new(sql.TxOptions)
	if db.postgres {
		options = &sql.TxOptions{Isolation: sql.LevelRepeatableRead, ReadOnly: true}
	}
	snapshot, err := db.reads.BeginTx(ctx, options)
	if err != nil {
		return 0, err
	}
	defer snapshot.Rollback() //nolint:errcheck // it only reads
	err = target.updateAtLength(ctx, func(c conn) error {
		for _, table := range slices.Backward(tables) {
			if table == "revocations" { // agents follow this one, so it only grows
				continue
			}
			if err := c.run("DELETE FROM " + table); err != nil {
				return err
			}
		}
		for _, table := range tables {
			n, err := copyTable(snapshot, c, table)
			if copied += n; err != nil {
				return fmt.Errorf("table %s: %w", table, err)
			}
		}
		statements := keepRevoked
		if target.postgres {
			statements = append(slices.Clone(statements), `SELECT setval(pg_get_serial_sequence('events', 'id'), max(id)) FROM events`)
		}
		for _, statement := range statements {
			if err := c.run(statement); err != nil {
				return err
			}
		}
		return nil
	})
	return copied, err
}

// columnsOf returns the columns to copy, and which of them are booleans: SQLite
// has only numbers.
func columnsOf(c conn, table string) (names []string, boolean []bool, err error) {
	rows, err := c.query("SELECT * FROM "+table+" WHERE FALSE", nil)
	if err != nil {
		return nil, nil, err
	}
	defer rows.Close()
	types, err := rows.ColumnTypes()
	for _, column := range types {
		if column.Name() != "seq" {
			names, boolean = append(names, column.Name()), append(boolean, column.DatabaseTypeName() == "BOOL")
		}
	}
	return names, boolean, cmp.Or(err, rows.Err())
}

func copyTable(from *sql.Tx, to conn, table string) (copied int, err error) {
	names, boolean, err := columnsOf(to, table)
	if err != nil {
		return 0, err
	}
	values, pointers := make([]any, len(names)), make([]any, len(names))
	for i := range values {
		pointers[i] = &values[i]
	}
	insert, err := to.tx.PrepareContext(to.ctx, newTable[struct{}](table, strings.Join(names, " "), nil).insert)
	if err != nil {
		return 0, err
	}
	defer insert.Close()
	rows, err := from.QueryContext(to.ctx, "SELECT "+strings.Join(names, ", ")+" FROM "+table) //nolint:gosec // our own schema's names
	if err != nil {
		return 0, err
	}
	defer rows.Close()
	for ; rows.Next(); copied++ {
		if err := rows.Scan(pointers...); err != nil {
			return copied, err
		}
		for i, value := range values {
			if number, ok := value.(int64); ok && boolean[i] {
				values[i] = number != 0
			}
		}
		if _, err := insert.ExecContext(to.ctx, values...); err != nil {
			return copied, err
		}
	}
	return copied, rows.Err()
}
