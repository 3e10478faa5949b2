-- A recovered database has the id of its backup's installation, so it needs one of its own for its storage to name.
ALTER TABLE installation ADD COLUMN database_id TEXT;
-- 0 until a storage names this database. It then counts up, and the storage follows, so that an old copy shows.
ALTER TABLE installation ADD COLUMN generation BIGINT NOT NULL DEFAULT 0;
-- When the last backup began. A database with an earlier time than a backup's is older than that backup.
ALTER TABLE installation ADD COLUMN backed_up_at BIGINT NOT NULL DEFAULT 0;
