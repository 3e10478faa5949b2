-- Signs this key's webhooks, beside the server's secret.
ALTER TABLE api_keys ADD COLUMN webhook_secret TEXT;

-- Estimates, which count at admission.
ALTER TABLE jobs ADD COLUMN scratch_bytes BIGINT NOT NULL DEFAULT 0;
ALTER TABLE jobs ADD COLUMN output_bytes BIGINT NOT NULL DEFAULT 0;
-- A job that the store has let down waits, for longer each time.
ALTER TABLE jobs ADD COLUMN not_before BIGINT NOT NULL DEFAULT 0;
ALTER TABLE jobs ADD COLUMN postponements BIGINT NOT NULL DEFAULT 0;
-- 0 until every input exists, so that the request can be checked and estimated.
ALTER TABLE jobs ADD COLUMN planned BIGINT NOT NULL DEFAULT 1;
ALTER TABLE jobs ADD COLUMN version TEXT NOT NULL DEFAULT '0.1.0';
ALTER TABLE jobs ADD COLUMN metadata TEXT;
ALTER TABLE jobs ADD COLUMN input_sha256 TEXT;
-- The ids of the files that came in the job's form.
ALTER TABLE jobs ADD COLUMN uploads TEXT;

DROP INDEX jobs_queued_quick;
CREATE INDEX jobs_queued_by_owner ON jobs (owner, turn, id) WHERE status = 'queued';
CREATE INDEX jobs_quick_by_owner ON jobs (owner, quick, turn, id) WHERE status = 'queued';
CREATE INDEX jobs_unplanned ON jobs (planned, id) WHERE status = 'queued' AND planned = 0;
CREATE INDEX files_by_age ON files (owner, id);

-- The outputs that a job waits for. The other job may be removed meanwhile, so it is no foreign key.
CREATE TABLE waits (
    job_id      TEXT NOT NULL REFERENCES jobs (id) ON DELETE CASCADE,
    maker_id    TEXT NOT NULL,
    output_name TEXT NOT NULL,
    PRIMARY KEY (job_id, maker_id, output_name)
);
CREATE INDEX waits_by_maker ON waits (maker_id);
