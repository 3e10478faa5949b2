-- The container, the codec and the tracks of an audio file, as JSON. A file without it is probed again when it is used.
ALTER TABLE files ADD COLUMN origin TEXT;
