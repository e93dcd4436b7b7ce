-- While the rules and conditions that read `now` are being asked again: when that node's lease runs out.
ALTER TABLE runs ADD COLUMN recheck_at BIGINT;
CREATE INDEX runs_by_recheck ON runs (recheck_at) WHERE recheck_at IS NOT NULL;
