-- One schema serves SQLite and PostgreSQL. Times are milliseconds since 1970.
-- A released migration is never edited, not even its comments: its checksum is stored.

CREATE TABLE installation (
    singleton BIGINT PRIMARY KEY CHECK (singleton = 1),
    id        TEXT NOT NULL
);

CREATE TABLE api_keys (
    id                  TEXT PRIMARY KEY,
    name                TEXT NOT NULL,
    secret_sha256       TEXT NOT NULL UNIQUE,
    requests_per_second BIGINT,
    max_queued_jobs     BIGINT,
    max_stored_bytes    BIGINT,
    created_at          BIGINT NOT NULL,
    revoked_at          BIGINT
);

CREATE TABLE jobs (
    id               TEXT PRIMARY KEY,
    owner            TEXT NOT NULL,
    task             TEXT NOT NULL,
    inputs           TEXT NOT NULL,
    config           TEXT NOT NULL,
    idempotency_key  TEXT,
    fingerprint      TEXT NOT NULL,
    core_seconds     DOUBLE PRECISION NOT NULL,
    memory_bytes     BIGINT NOT NULL,
    deadline_seconds BIGINT NOT NULL,
    quick            BIGINT NOT NULL,
    turn             BIGINT NOT NULL,
    status           TEXT NOT NULL DEFAULT 'queued',
    attempt          BIGINT NOT NULL DEFAULT 0,
    lost_attempts    BIGINT NOT NULL DEFAULT 0,
    worker           TEXT,
    lease_until      BIGINT,
    fraction         DOUBLE PRECISION NOT NULL DEFAULT 0,
    stage            TEXT NOT NULL DEFAULT 'queued',
    eta_seconds      DOUBLE PRECISION,
    report           TEXT,
    warnings         TEXT,
    error            TEXT,
    webhook_url      TEXT,
    webhook_due_at   BIGINT,
    webhook_attempts BIGINT NOT NULL DEFAULT 0,
    webhook_error    TEXT,
    created_at       BIGINT NOT NULL,
    started_at       BIGINT,
    ended_at         BIGINT,
    expires_at       BIGINT
);
CREATE UNIQUE INDEX jobs_by_idempotency_key ON jobs (owner, idempotency_key) WHERE idempotency_key IS NOT NULL;
CREATE INDEX jobs_by_owner ON jobs (owner, id);
CREATE INDEX jobs_by_owner_turn ON jobs (owner, status, turn);
CREATE INDEX jobs_queued ON jobs (turn, id) WHERE status = 'queued';
CREATE INDEX jobs_queued_quick ON jobs (quick, turn, id) WHERE status = 'queued';
-- Not on lease_until, so that a heartbeat changes no index.
CREATE INDEX jobs_running ON jobs (worker) WHERE status = 'running';
CREATE INDEX jobs_by_expiry ON jobs (expires_at) WHERE expires_at IS NOT NULL;
CREATE INDEX jobs_outbox ON jobs (webhook_due_at) WHERE webhook_due_at IS NOT NULL;

CREATE TABLE files (
    id          TEXT PRIMARY KEY,
    owner       TEXT NOT NULL,
    name        TEXT NOT NULL,
    media_type  TEXT NOT NULL,
    bytes       BIGINT NOT NULL,
    sha256      TEXT NOT NULL,
    blob_key    TEXT NOT NULL UNIQUE,
    sample_rate BIGINT,
    channels    BIGINT,
    samples     BIGINT,
    not_audio   TEXT,
    job_id      TEXT REFERENCES jobs (id),
    output_name TEXT,
    created_at  BIGINT NOT NULL,
    expires_at  BIGINT
);
CREATE INDEX files_by_owner ON files (owner, bytes);
CREATE INDEX files_by_job ON files (job_id) WHERE job_id IS NOT NULL;
CREATE INDEX files_by_expiry ON files (expires_at) WHERE expires_at IS NOT NULL;

-- An unfinished job holds its inputs, so the database itself refuses to delete them.
CREATE TABLE holds (
    job_id  TEXT NOT NULL REFERENCES jobs (id) ON DELETE CASCADE,
    file_id TEXT NOT NULL REFERENCES files (id),
    PRIMARY KEY (job_id, file_id)
);
CREATE INDEX holds_by_file ON holds (file_id);
