-- What a job brings up to date. Doing one job does all that have its subject.
ALTER TABLE outbox ADD COLUMN subject BINARY_TEXT;
CREATE INDEX outbox_by_subject ON outbox (subject) WHERE subject IS NOT NULL;

-- Destinations that have asked to be sent nothing for a while.
CREATE TABLE pauses (
    destination  BINARY_TEXT PRIMARY KEY,
    paused_until BIGINT NOT NULL
);
