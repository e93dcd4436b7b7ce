-- One file serves SQLite and PostgreSQL. Two type names are filled in for each:
--   SERIAL_KEY   an integer primary key that the database assigns
--   BINARY_TEXT  text that compares byte by byte
-- Times are milliseconds since 1970 in UTC. A column named sealed_* is encrypted under a row of data_keys.

CREATE TABLE data_keys (
    id          BIGINT PRIMARY KEY,
    wrapped_key BYTEA NOT NULL
);

CREATE TABLE installation (
    id                     BIGINT PRIMARY KEY CHECK (id = 1),
    jwt_secret_fingerprint BYTEA NOT NULL
);

CREATE TABLE organizations (
    id             BINARY_TEXT PRIMARY KEY,
    name           BINARY_TEXT NOT NULL UNIQUE,
    -- Rises with each change of configuration, so that a node can tell whether its cache holds.
    config_version BIGINT NOT NULL DEFAULT 0,
    created_at     BIGINT NOT NULL
);

CREATE TABLE users (
    id              BINARY_TEXT PRIMARY KEY,
    organization_id BINARY_TEXT NOT NULL REFERENCES organizations (id),
    name            BINARY_TEXT NOT NULL,
    first_name      TEXT,
    last_name       TEXT,
    email           TEXT,
    role            TEXT NOT NULL,
    kind            TEXT NOT NULL,
    created_at      BIGINT NOT NULL,
    deleted_at      BIGINT
);
CREATE UNIQUE INDEX users_by_name ON users (organization_id, name) WHERE deleted_at IS NULL;

CREATE TABLE api_tokens (
    id         BINARY_TEXT PRIMARY KEY,
    user_id    BINARY_TEXT NOT NULL REFERENCES users (id),
    name       TEXT NOT NULL,
    digest     BYTEA NOT NULL UNIQUE,
    issued_by  BINARY_TEXT REFERENCES users (id),
    created_at BIGINT NOT NULL
);
CREATE INDEX api_tokens_by_user ON api_tokens (user_id);

CREATE TABLE workspaces (
    id                BINARY_TEXT PRIMARY KEY,
    organization_id   BINARY_TEXT NOT NULL REFERENCES organizations (id),
    name              BINARY_TEXT NOT NULL,
    working_directory TEXT NOT NULL,
    repository        TEXT,
    fail_fast         BOOLEAN NOT NULL,
    allow_override    BOOLEAN NOT NULL,
    require_plan      BOOLEAN NOT NULL,
    created_at        BIGINT NOT NULL,
    deleted_at        BIGINT
);
CREATE UNIQUE INDEX workspaces_by_name ON workspaces (organization_id, name) WHERE deleted_at IS NULL;

CREATE TABLE run_tasks (
    id                       BINARY_TEXT PRIMARY KEY,
    organization_id          BINARY_TEXT NOT NULL REFERENCES organizations (id),
    revision                 BIGINT NOT NULL,
    name                     BINARY_TEXT NOT NULL,
    description              TEXT NOT NULL,
    kind                     TEXT NOT NULL,
    endpoint_url             TEXT NOT NULL,
    sealed_hmac_key          BYTEA,
    enabled                  BOOLEAN NOT NULL,
    timeout_seconds          BIGINT NOT NULL,
    max_run_seconds          BIGINT NOT NULL,
    max_attempts             BIGINT NOT NULL,
    is_global                BOOLEAN NOT NULL,
    global_stages            TEXT NOT NULL,
    global_enforcement_level TEXT NOT NULL,
    global_priority          BIGINT NOT NULL,
    created_at               BIGINT NOT NULL,
    UNIQUE (organization_id, name)
);

CREATE TABLE bindings (
    id                BINARY_TEXT PRIMARY KEY,
    workspace_id      BINARY_TEXT NOT NULL REFERENCES workspaces (id),
    run_task_id       BINARY_TEXT NOT NULL REFERENCES run_tasks (id),
    stage             TEXT NOT NULL,
    enforcement_level TEXT NOT NULL,
    priority          BIGINT NOT NULL,
    enabled           BOOLEAN NOT NULL,
    created_at        BIGINT NOT NULL,
    UNIQUE (workspace_id, run_task_id, stage)
);
CREATE INDEX bindings_by_run_task ON bindings (run_task_id);

-- An uploaded file. It has an expiry until the transaction that hands it to its owner.
CREATE TABLE documents (
    id              BINARY_TEXT PRIMARY KEY,
    organization_id BINARY_TEXT NOT NULL REFERENCES organizations (id),
    expires_at      BIGINT
);
CREATE INDEX documents_by_expiry ON documents (expires_at) WHERE expires_at IS NOT NULL;

CREATE TABLE document_chunks (
    document_id BINARY_TEXT NOT NULL REFERENCES documents (id),
    part        BINARY_TEXT NOT NULL,
    position    BIGINT NOT NULL,
    part_size   BIGINT NOT NULL,
    sealed_zstd BYTEA NOT NULL,
    PRIMARY KEY (document_id, part, position)
);

CREATE TABLE runs (
    sequence        SERIAL_KEY,
    id              BINARY_TEXT NOT NULL UNIQUE,
    organization_id BINARY_TEXT NOT NULL REFERENCES organizations (id),
    workspace_id    BINARY_TEXT NOT NULL REFERENCES workspaces (id),
    initiator_id    BINARY_TEXT REFERENCES users (id),
    trigger_type    TEXT NOT NULL,
    idempotency_key BINARY_TEXT,
    created_at      BIGINT NOT NULL,
    -- JSON, written once: what the run was started with.
    request         TEXT NOT NULL,
    status          TEXT NOT NULL,
    expires_at      BIGINT,
    -- JSON: how far it has come.
    progress        TEXT NOT NULL
);
CREATE INDEX runs_by_organization ON runs (organization_id, created_at, sequence);
CREATE INDEX runs_by_workspace ON runs (workspace_id, created_at, sequence);
CREATE INDEX runs_by_initiator ON runs (initiator_id, created_at, sequence);
CREATE INDEX runs_by_expiry ON runs (expires_at) WHERE expires_at IS NOT NULL;
CREATE UNIQUE INDEX runs_by_idempotency_key ON runs (initiator_id, idempotency_key) WHERE idempotency_key IS NOT NULL;

CREATE TABLE results (
    id                BINARY_TEXT PRIMARY KEY,
    run_id            BINARY_TEXT NOT NULL REFERENCES runs (id),
    position          BIGINT NOT NULL,
    stage             TEXT NOT NULL,
    priority          BIGINT NOT NULL,
    enforcement_level TEXT NOT NULL,
    -- JSON, written once: the run task as it was when the stage started.
    run_task          TEXT NOT NULL,
    status            TEXT NOT NULL,
    -- The earliest of the result's deadlines and its next delivery. Null unless it is running.
    due_at            BIGINT,
    -- The outbox: when the webhook is next sent, or the lease of the node that is sending it ends.
    deliver_at        BIGINT,
    progress          TEXT NOT NULL,
    sealed_report     BYTEA
);
CREATE INDEX results_by_run ON results (run_id);
CREATE INDEX results_by_due ON results (due_at) WHERE due_at IS NOT NULL;
CREATE INDEX results_by_delivery ON results (deliver_at) WHERE deliver_at IS NOT NULL;

-- The new outcomes of one callback.
CREATE TABLE outcome_sets (
    result_id       BINARY_TEXT NOT NULL REFERENCES results (id),
    position        BIGINT NOT NULL,
    -- 16 bytes for each outcome, kept or not, to recognise it when it is sent again.
    digests         BYTEA NOT NULL,
    kept            BIGINT NOT NULL,
    sealed_outcomes BYTEA NOT NULL,
    PRIMARY KEY (result_id, position)
);

CREATE TABLE events (
    run_id         BINARY_TEXT NOT NULL REFERENCES runs (id),
    position       BIGINT NOT NULL,
    created_at     BIGINT NOT NULL,
    type           TEXT NOT NULL,
    -- JSON. Null for the engine's own events.
    author         TEXT,
    sealed_payload BYTEA NOT NULL,
    PRIMARY KEY (run_id, position)
);

-- No foreign keys: a row outlives what it describes.
CREATE TABLE audit_rows (
    sequence        SERIAL_KEY,
    id              TEXT NOT NULL,
    organization_id BINARY_TEXT NOT NULL,
    created_at      BIGINT NOT NULL,
    actor_user_id   TEXT,
    source          TEXT NOT NULL,
    operation       TEXT NOT NULL,
    record_type     TEXT NOT NULL,
    record_id       TEXT NOT NULL,
    run_id          BINARY_TEXT,
    changed_data    TEXT NOT NULL,
    details         TEXT NOT NULL
);
CREATE INDEX audit_rows_by_organization ON audit_rows (organization_id, created_at, sequence);
CREATE INDEX audit_rows_by_run ON audit_rows (run_id) WHERE run_id IS NOT NULL;
