CREATE TABLE workflows (
    id                BINARY_TEXT PRIMARY KEY,
    organization_id   BINARY_TEXT NOT NULL REFERENCES organizations (id),
    workflow_key      BINARY_TEXT NOT NULL,
    -- JSON, like a version's definition.
    draft             TEXT NOT NULL,
    revision          BIGINT NOT NULL,
    published_version BIGINT,
    paused            BOOLEAN NOT NULL,
    concurrency_limit BIGINT,
    created_at        BIGINT NOT NULL,
    deleted_at        BIGINT
);
CREATE UNIQUE INDEX workflows_by_key ON workflows (organization_id, workflow_key) WHERE deleted_at IS NULL;

CREATE TABLE workflow_versions (
    workflow_id  BINARY_TEXT NOT NULL REFERENCES workflows (id),
    version      BIGINT NOT NULL,
    definition   TEXT NOT NULL,
    published_by BINARY_TEXT REFERENCES users (id),
    published_at BIGINT NOT NULL,
    PRIMARY KEY (workflow_id, version)
);

ALTER TABLE runs ADD COLUMN workflow_id BINARY_TEXT REFERENCES workflows (id);
CREATE INDEX runs_by_workflow ON runs (workflow_id, created_at, sequence) WHERE workflow_id IS NOT NULL;
CREATE INDEX open_runs_by_workflow ON runs (workflow_id, status)
    WHERE workflow_id IS NOT NULL AND status IN ('running', 'waiting');

ALTER TABLE audit_rows ADD COLUMN workflow_id BINARY_TEXT;
CREATE INDEX audit_rows_by_workflow ON audit_rows (workflow_id) WHERE workflow_id IS NOT NULL AND run_id IS NULL;

-- A line that starts with a database's name is for that database alone.
--sqlite CREATE TRIGGER audit_rows_no_update BEFORE UPDATE ON audit_rows
--sqlite     BEGIN SELECT RAISE(ABORT, 'audit rows are never changed'); END;
--sqlite CREATE TRIGGER audit_rows_no_delete BEFORE DELETE ON audit_rows
--sqlite     BEGIN SELECT RAISE(ABORT, 'audit rows are never changed'); END;
--postgres CREATE FUNCTION refuse_audit_change() RETURNS trigger LANGUAGE plpgsql
--postgres     AS 'BEGIN RAISE EXCEPTION ''audit rows are never changed''; END';
--postgres CREATE TRIGGER audit_rows_no_change BEFORE UPDATE OR DELETE OR TRUNCATE ON audit_rows
--postgres     FOR EACH STATEMENT EXECUTE FUNCTION refuse_audit_change();
