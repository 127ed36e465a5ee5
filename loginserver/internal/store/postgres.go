package store

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/stdlib"
)

// The advisory locks, which spell "ipasso" and a number.
const (
	writeLock   = 0x69706173736f01
	migrateLock = 0x69706173736f02
)

// beginWrite makes writers take turns across all replicas, as they do in SQLite.
// So one set of statements is right for both, and revocations are numbered in the
// order in which they commit. The timeouts free the lock from a replica that hangs.
// A commit waits for the disk, even where the database's default is not to.
var beginWrite = fmt.Sprintf(`SET LOCAL idle_in_transaction_session_timeout = '10s'; SET LOCAL lock_timeout = '15s';
	SELECT set_config('synchronous_commit', 'on', TRUE) WHERE current_setting('synchronous_commit') = 'off';
	SELECT pg_advisory_xact_lock(%d)`, writeLock)

// How long a server that has gone silent can hold up a request.
const (
	postgresReadTimeout  = 5 * time.Second
	postgresWriteTimeout = 20 * time.Second
)

// CheckPostgres reports whether url is a PostgreSQL connection URL.
func CheckPostgres(url string) error {
	_, err := parsePostgres(url)
	return err
}

func parsePostgres(url string) (*pgx.ConnConfig, error) {
	config, err := pgx.ParseConfig(url)
	if err != nil { // whose text may quote a password
		return nil, errors.New(`write a URL such as "postgres://ipasso@db.corp.example/ipasso?sslmode=verify-full", whose files are readable`)
	}
	return config, nil
}

func connectionSettings(url, password string) (*pgx.ConnConfig, error) {
	config, err := parsePostgres(url)
	if err != nil {
		return nil, err
	}
	config.Password = cmp.Or(password, config.Password)
	config.ConnectTimeout = cmp.Or(config.ConnectTimeout, 3*time.Second)
	config.RuntimeParams["application_name"] = cmp.Or(config.RuntimeParams["application_name"], "ipasso")
	// A standby would call new sessions unknown, and revoked ones live.
	config.ValidateConnect = pgconn.ValidateConnectTargetSessionAttrsReadWrite
	return config, nil
}

// PostgresIsSetUp reports whether a database holds a store, without making one.
func PostgresIsSetUp(ctx context.Context, url, password string) (setUp bool, err error) {
	config, err := connectionSettings(url, password)
	if err != nil {
		return false, err
	}
	conn, err := pgx.ConnectConfig(ctx, config)
	if err != nil {
		return false, err
	}
	defer conn.Close(ctx)
	err = conn.QueryRow(ctx, `SELECT to_regclass('signing_keys') IS NOT NULL`).Scan(&setUp)
	return setUp, err
}

// OpenPostgres opens the store in a database, creating or migrating its tables as
// needed. A password takes the place of the URL's.
func OpenPostgres(ctx context.Context, url, password string, checks ...Check) (*DB, error) {
	config, err := connectionSettings(url, password)
	if err != nil {
		return nil, err
	}
	db := &DB{postgres: true, reads: stdlib.OpenDB(*config), writes: stdlib.OpenDB(*config)}
	db.reads.SetMaxOpenConns(8)
	db.reads.SetMaxIdleConns(8)
	db.writes.SetMaxOpenConns(2)
	if err := db.migrateInTurn(ctx, checks); err != nil {
		return nil, errors.Join(fmt.Errorf("cannot open the database %s on %s: %w", config.Database, config.Host, err), db.Close())
	}
	return db, nil
}

func (db *DB) migrateInTurn(ctx context.Context, checks []Check) error {
	turn, err := db.reads.BeginTx(ctx, nil)
	if err != nil {
		return err
	}
	defer turn.Rollback() //nolint:errcheck // it holds only the lock
	if _, err := turn.ExecContext(ctx, `SELECT pg_advisory_xact_lock($1)`, migrateLock); err != nil {
		return err
	}
	return db.migrate(ctx, migrations, checks)
}

func postgresUniqueViolation(err error) bool {
	e, ok := errors.AsType[*pgconn.PgError](err)
	return ok && e.Code == "23505"
}
