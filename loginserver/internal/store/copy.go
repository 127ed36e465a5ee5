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

// addedTo lists the tables whose rows a copy keeps: agents follow the first, and the
// others hold what must still be refused or delivered.
var addedTo = []string{"revocations", "replays", "logouts"}

// noteEnded and keepEnded carry what was revoked or spent across an overwrite.
var (
	noteEnded = []string{
		`CREATE TEMPORARY TABLE ended AS SELECT id, min(revoked_at) AS at FROM (
			SELECT id, revoked_at FROM revocations UNION ALL SELECT id, revoked_at FROM sessions
			UNION ALL SELECT id, revoked_at FROM client_sessions UNION ALL SELECT id, revoked_at FROM grants
			UNION ALL SELECT id, revoked_at FROM tokens) AS nodes WHERE revoked_at <> 0 GROUP BY id`,
		`CREATE TEMPORARY TABLE spent AS SELECT id, used, last_used_at FROM tokens WHERE max_usage > 0 AND used > 0`,
	}
	keepEnded = []string{
		`UPDATE sessions SET revoked_at = at, ends_at = at FROM ended WHERE ended.id = sessions.id AND revoked_at = 0`,
		`UPDATE client_sessions SET revoked_at = at FROM ended WHERE ended.id = client_sessions.id AND revoked_at = 0`,
		`UPDATE grants SET revoked_at = at FROM ended WHERE ended.id = grants.id AND revoked_at = 0`,
		`UPDATE tokens SET revoked_at = at FROM ended WHERE ended.id = tokens.id AND revoked_at = 0`,
		`UPDATE tokens SET used = spent.used, last_used_at = spent.last_used_at FROM spent WHERE spent.id = tokens.id AND spent.used > tokens.used`,
		`DROP TABLE ended`, `DROP TABLE spent`,
	}
)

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
		before := slices.Clone(noteEnded)
		for _, table := range slices.Backward(tables) {
			if !slices.Contains(addedTo, table) {
				before = append(before, "DELETE FROM "+table)
			}
		}
		if err := c.runAll(before); err != nil {
			return err
		}
		for _, table := range tables {
			n, err := copyTable(snapshot, c, table)
			if copied += n; err != nil {
				return fmt.Errorf("table %s: %w", table, err)
			}
		}
		if target.postgres {
			if err := c.run(`SELECT setval(pg_get_serial_sequence('events', 'id'), max(id)) FROM events`); err != nil {
				return err
			}
		}
		return c.runAll(keepEnded)
	})
	return copied, err
}

func (c conn) runAll(statements []string) error {
	for _, statement := range statements {
		if err := c.run(statement); err != nil {
			return err
		}
	}
	return nil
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
	statement := newTable[struct{}](table, strings.Join(names, " "), nil).insert
	if slices.Contains(addedTo, table) {
		statement += " ON CONFLICT DO NOTHING"
	}
	insert, err := to.tx.PrepareContext(to.ctx, statement)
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
