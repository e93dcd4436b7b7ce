-- Whose admins are shown the job if it fails for good.
ALTER TABLE outbox ADD COLUMN organization_id BINARY_TEXT;
UPDATE outbox SET organization_id = COALESCE(
    (SELECT id FROM organizations WHERE queue = 'posts' AND outbox.lane LIKE 'repository ' || id || ' %'),
    (SELECT webhook_events.organization_id FROM webhook_events
        WHERE queue = 'triggers' AND delivery_id = substr(outbox.lane, 7)),
    (SELECT runs.organization_id FROM results JOIN runs ON runs.id = results.run_id
        WHERE queue = 'notifications' AND results.id = substr(outbox.lane, 10)),
    (SELECT id FROM organizations ORDER BY created_at, id LIMIT 1)
);
-- Of a job that an admin has sent again: when it failed for good.
ALTER TABLE outbox ADD COLUMN failed_at BIGINT;

-- Jobs that failed for good. Each stays until an admin sends it again or dismisses it.
CREATE TABLE failed_jobs (
    id              BINARY_TEXT PRIMARY KEY,
    organization_id BINARY_TEXT NOT NULL REFERENCES organizations (id),
    -- The job's number in the outbox.
    position        BIGINT NOT NULL,
    queue           BINARY_TEXT NOT NULL,
    lane            BINARY_TEXT NOT NULL,
    subject         BINARY_TEXT,
    sealed_job      BYTEA NOT NULL,
    description     TEXT NOT NULL,
    run_id          BINARY_TEXT,
    can_retry       BOOLEAN NOT NULL,
    attempts        BIGINT NOT NULL,
    sealed_error    BYTEA NOT NULL,
    failed_at       BIGINT NOT NULL
);
CREATE INDEX failed_jobs_by_time ON failed_jobs (organization_id, failed_at, id);
