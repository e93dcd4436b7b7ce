-- A storage version is the number of a release's last migration. A migration that nodes of an earlier version can work
-- beside adds a row here. One without a row keeps all earlier versions from writing.
CREATE TABLE compatibility (
    version       BIGINT PRIMARY KEY,
    oldest_writer BIGINT NOT NULL
);

-- Starts each transaction. A migration locks the table for itself, so no transaction spans one. The lock on the
-- node's own version keeps that version from being shut out while the transaction is open.
--postgres CREATE FUNCTION begin_writing(own_version BIGINT) RETURNS VOID LANGUAGE plpgsql AS $$
--postgres DECLARE
--postgres     latest BIGINT;
--postgres     oldest BIGINT;
--postgres BEGIN
--postgres     LOCK TABLE compatibility IN ACCESS SHARE MODE;
--postgres     PERFORM pg_advisory_xact_lock_shared((7420000 + own_version)::INTEGER, hashtext(current_schema()));
--postgres     SELECT MAX(version), MAX(COALESCE(oldest_writer, version)) INTO latest, oldest
--postgres         FROM _sqlx_migrations LEFT JOIN compatibility USING (version);
--postgres     IF own_version < oldest THEN
--postgres         RAISE 'this storage version may no longer write' USING ERRCODE = 'RT001';
--postgres     ELSIF latest::TEXT <> current_setting('runtask.schema') THEN
--postgres         RAISE 'this session has statements that were prepared for an earlier schema' USING ERRCODE = 'RT002';
--postgres     END IF;
--postgres END $$;
