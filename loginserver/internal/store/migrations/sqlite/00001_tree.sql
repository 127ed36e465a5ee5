-- Times are Unix milliseconds, and 0 is "not set". Lists are JSON.

-- +goose Up
CREATE TABLE users (
    id            TEXT PRIMARY KEY,
    name_key      TEXT NOT NULL UNIQUE,
    username      TEXT NOT NULL,
    name          TEXT NOT NULL,
    email         TEXT NOT NULL,
    group_names   TEXT NOT NULL,
    source        TEXT NOT NULL,
    external_id   TEXT NOT NULL,
    password_hash TEXT NOT NULL,
    disabled      INTEGER NOT NULL,
    created_at    INTEGER NOT NULL,
    checked_at    INTEGER NOT NULL
) STRICT;
CREATE UNIQUE INDEX users_by_external_id ON users (external_id) WHERE external_id <> '';
CREATE INDEX guests_by_age ON users (created_at) WHERE source = 'guest';

CREATE TABLE sessions (
    id         TEXT PRIMARY KEY,
    user_id    TEXT NOT NULL REFERENCES users ON DELETE CASCADE,
    kind       TEXT NOT NULL,
    method     TEXT NOT NULL,
    auth_time  INTEGER NOT NULL,
    expires_at INTEGER NOT NULL,
    revoked_at INTEGER NOT NULL,
    address    TEXT NOT NULL,
    browser    TEXT NOT NULL,
    final      INTEGER NOT NULL,
    -- When the last thing below the session dies.
    ends_at    INTEGER NOT NULL
) STRICT, WITHOUT ROWID;
CREATE INDEX sessions_by_user ON sessions (user_id, auth_time);
CREATE INDEX sessions_by_start ON sessions (auth_time);
CREATE INDEX sessions_by_end ON sessions (ends_at);

CREATE TABLE client_sessions (
    id             TEXT PRIMARY KEY,
    session_id     TEXT NOT NULL REFERENCES sessions ON DELETE CASCADE,
    client_id      TEXT NOT NULL,
    subject        TEXT NOT NULL,
    notify         INTEGER NOT NULL,
    outlives_until INTEGER NOT NULL,
    revoked_at     INTEGER NOT NULL
) STRICT, WITHOUT ROWID;
CREATE INDEX client_sessions_by_session ON client_sessions (session_id);

CREATE TABLE grants (
    id                TEXT PRIMARY KEY,
    client_session_id TEXT NOT NULL REFERENCES client_sessions ON DELETE CASCADE,
    scopes            TEXT NOT NULL,
    resources         TEXT NOT NULL,
    claims            TEXT NOT NULL,
    request           TEXT NOT NULL,
    auth_time         INTEGER NOT NULL,
    amr               TEXT NOT NULL,
    not_before        INTEGER NOT NULL,
    expires_at        INTEGER NOT NULL,
    revoked_at        INTEGER NOT NULL
) STRICT, WITHOUT ROWID;
CREATE INDEX grants_by_client_session ON grants (client_session_id);

CREATE TABLE tokens (
    id           TEXT PRIMARY KEY,
    grant_id     TEXT NOT NULL REFERENCES grants ON DELETE CASCADE,
    type         TEXT NOT NULL,
    hash         BLOB NOT NULL,
    name         TEXT NOT NULL,
    based_on     TEXT NOT NULL,
    used         INTEGER NOT NULL,
    max_usage    INTEGER NOT NULL,
    mints        TEXT NOT NULL,
    scopes       TEXT NOT NULL,
    resources    TEXT NOT NULL,
    created_at   INTEGER NOT NULL,
    last_used_at INTEGER NOT NULL,
    not_before   INTEGER NOT NULL,
    expires_at   INTEGER NOT NULL,
    revoked_at   INTEGER NOT NULL
) STRICT, WITHOUT ROWID;
CREATE INDEX tokens_by_grant ON tokens (grant_id);
CREATE INDEX tokens_by_parent ON tokens (based_on) WHERE based_on <> '';
CREATE INDEX tokens_by_expiry ON tokens (expires_at);

CREATE TABLE signing_keys (
    id         TEXT PRIMARY KEY,
    purpose    TEXT NOT NULL,
    sealed     BLOB NOT NULL,
    created_at INTEGER NOT NULL,
    signs_from INTEGER NOT NULL,
    retires_at INTEGER NOT NULL
) STRICT;

CREATE TABLE throttles (
    id         BLOB PRIMARY KEY,
    expires_at INTEGER NOT NULL
) STRICT, WITHOUT ROWID;
CREATE INDEX throttles_by_expiry ON throttles (expires_at);

CREATE TABLE replays (
    id         BLOB PRIMARY KEY,
    expires_at INTEGER NOT NULL
) STRICT, WITHOUT ROWID;
CREATE INDEX replays_by_expiry ON replays (expires_at);

-- Events outlive their user, so user_id is no foreign key.
CREATE TABLE events (
    id          INTEGER PRIMARY KEY AUTOINCREMENT,
    happened_at INTEGER NOT NULL,
    action      TEXT NOT NULL,
    user_id     TEXT NOT NULL,
    username    TEXT NOT NULL,
    actor       TEXT NOT NULL,
    method      TEXT NOT NULL,
    target      TEXT NOT NULL,
    address     TEXT NOT NULL,
    detail      TEXT NOT NULL,
    logged      INTEGER NOT NULL
) STRICT;
CREATE INDEX events_by_user ON events (user_id, id);
CREATE INDEX events_by_time ON events (happened_at);
CREATE INDEX events_to_log ON events (id) WHERE NOT logged;

CREATE TABLE pending (
    id         BLOB PRIMARY KEY,
    sealed     BLOB NOT NULL,
    expires_at INTEGER NOT NULL
) STRICT;
CREATE INDEX pending_by_expiry ON pending (expires_at);

CREATE TABLE upstream_links (
    session_id   TEXT PRIMARY KEY REFERENCES sessions ON DELETE CASCADE,
    upstream     TEXT NOT NULL,
    subject      TEXT NOT NULL,
    upstream_sid TEXT NOT NULL,
    sealed       BLOB NOT NULL,
    checked_at   INTEGER NOT NULL,
    busy_until   INTEGER NOT NULL,
    retry_at     INTEGER NOT NULL
) STRICT;
CREATE INDEX upstream_links_by_subject ON upstream_links (upstream, subject);
CREATE INDEX upstream_links_by_sid ON upstream_links (upstream, upstream_sid);

CREATE TABLE consents (
    user_id   TEXT NOT NULL REFERENCES users ON DELETE CASCADE,
    client_id TEXT NOT NULL,
    scopes    TEXT NOT NULL,
    claims    TEXT NOT NULL,
    resources TEXT NOT NULL,
    given_at  INTEGER NOT NULL,
    PRIMARY KEY (user_id, client_id)
) STRICT;

-- Back-channel logouts that are yet to be delivered, by client session.
CREATE TABLE logouts (
    id         TEXT PRIMARY KEY,
    client_id  TEXT NOT NULL,
    subject    TEXT NOT NULL,
    created_at INTEGER NOT NULL,
    due_at     INTEGER NOT NULL,
    attempts   INTEGER NOT NULL
) STRICT;
CREATE INDEX logouts_by_due ON logouts (due_at);

-- What agents are told of: the ids of sessions and tokens, in the order of their end.
CREATE TABLE revocations (
    seq        INTEGER PRIMARY KEY AUTOINCREMENT,
    id         TEXT NOT NULL,
    revoked_at INTEGER NOT NULL
) STRICT;
CREATE INDEX revocations_by_time ON revocations (revoked_at);

CREATE TABLE factors (
    id           TEXT PRIMARY KEY,
    user_id      TEXT NOT NULL REFERENCES users ON DELETE CASCADE,
    kind         TEXT NOT NULL,
    name         TEXT NOT NULL,
    sealed       BLOB NOT NULL,
    counter      INTEGER NOT NULL,
    created_at   INTEGER NOT NULL,
    last_used_at INTEGER NOT NULL
) STRICT;
CREATE INDEX factors_by_user ON factors (user_id);
CREATE INDEX factors_by_kind ON factors (kind);
