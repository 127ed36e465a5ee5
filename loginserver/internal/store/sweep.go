package store

import (
	"context"
	"time"
)

// keepDead is how long a dead session or token stays, for the operator to see
// and so that the replay of a spent token is still recognised.
const keepDead = 24 * time.Hour

const keepEvents = 90 * 24 * time.Hour

// sweepBatch keeps each transaction short, since sign-ins wait behind it.
const sweepBatch = 200

// sweeps each delete up to $2 rows that ended before $1.
var sweeps = []struct {
	keep      time.Duration
	statement string
}{
	{keepDead, `DELETE FROM sessions WHERE id IN (SELECT id FROM sessions WHERE ends_at < $1 LIMIT $2)`},
	// A token stays while any that was minted from it does, which keeps families whole.
	{keepDead, `DELETE FROM tokens WHERE id IN (SELECT id FROM tokens AS t WHERE expires_at < $1
		AND NOT EXISTS (SELECT 1 FROM tokens WHERE based_on = t.id AND based_on <> '') LIMIT $2)`},
	// The last one stays, as the place from which agents resume.
	{keepDead, `DELETE FROM revocations WHERE seq IN (SELECT seq FROM revocations WHERE revoked_at < $1
		AND seq < (SELECT max(seq) FROM revocations) ORDER BY revoked_at LIMIT $2)`},
	{keepEvents, `DELETE FROM events WHERE id IN (SELECT id FROM events WHERE happened_at < $1 LIMIT $2)`},
	{keepDead, `DELETE FROM users WHERE id IN (SELECT id FROM users AS u WHERE source = 'guest' AND created_at < $1
		AND NOT EXISTS (SELECT 1 FROM sessions WHERE user_id = u.id) LIMIT $2)`},
	{0, `DELETE FROM pending WHERE id IN (SELECT id FROM pending WHERE expires_at < $1 LIMIT $2)`},
	{0, `DELETE FROM throttles WHERE id IN (SELECT id FROM throttles WHERE expires_at < $1 LIMIT $2)`},
	{time.Minute, `DELETE FROM replays WHERE id IN (SELECT id FROM replays WHERE expires_at < $1 LIMIT $2)`},
}

// Sweep deletes what has expired. Nothing depends on it but the store's size.
func (db *DB) Sweep(ctx context.Context, now time.Time) error {
	for _, sweep := range sweeps {
		for deleted := int64(1); deleted > 0; {
			err := db.update(ctx, func(c conn) (err error) {
				deleted, err = c.exec(sweep.statement, now.Add(-sweep.keep).UnixMilli(), sweepBatch)
				return err
			})
			if err != nil {
				return err
			}
		}
	}
	return nil
}
