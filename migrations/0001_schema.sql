-- One file serves SQLite and PostgreSQL. Two type names are filled in for each:
--   SERIAL_KEY   an integer primary key that the database assigns
--   BINARY_TEXT  text that compares byte by byte
-- Times are milliseconds since 1970 in UTC. A column named sealed_* is encrypted under a row of data_keys.
-- A line that starts with a database's name is for that database alone.

CREATE TABLE data_keys (
    id          BIGINT PRIMARY KEY,
    wrapped_key BYTEA NOT NULL
);

CREATE TABLE installation (
    id                     BIGINT PRIMARY KEY CHECK (id = 1),
    jwt_secret_fingerprint BYTEA NOT NULL,
    -- Rises when a node tries whether the database takes writes.
    probes                 BIGINT NOT NULL DEFAULT 0
);

CREATE TABLE organizations (
    id             BINARY_TEXT PRIMARY KEY,
    name           BINARY_TEXT NOT NULL UNIQUE,
    -- Rises with each change of configuration, so that a node can tell whether its cache holds.
    config_version BIGINT NOT NULL DEFAULT 0,
    -- JSON.
    settings       TEXT NOT NULL DEFAULT '{}',
    created_at     BIGINT NOT NULL
);

-- The operator gives each installation of the GitHub App to one organization.
CREATE TABLE github_installations (
    id              BIGINT PRIMARY KEY,
    organization_id BINARY_TEXT NOT NULL REFERENCES organizations (id)
);

-- Here and in repositories, GitHub's numeric id is the identity and the name a label that events refresh.
CREATE TABLE github_identities (
    organization_id BINARY_TEXT NOT NULL REFERENCES organizations (id),
    github_id       BIGINT NOT NULL,
    login           TEXT NOT NULL,
    PRIMARY KEY (organization_id, github_id)
);

CREATE TABLE repositories (
    organization_id BINARY_TEXT NOT NULL REFERENCES organizations (id),
    github_id       BIGINT NOT NULL,
    full_name       BINARY_TEXT NOT NULL,
    owner_github_id BIGINT,
    -- Set by GitHub's events alone, never by an admin.
    installation_id BIGINT REFERENCES github_installations (id),
    -- GitHub's own time for the name and owner above, so that an older event does not undo a newer.
    described_at    BIGINT,
    PRIMARY KEY (organization_id, github_id)
);
CREATE INDEX repositories_by_owner ON repositories (organization_id, owner_github_id);
CREATE INDEX repositories_by_installation ON repositories (installation_id);
CREATE INDEX repositories_by_github_id ON repositories (github_id);

CREATE TABLE users (
    id                 BINARY_TEXT PRIMARY KEY,
    organization_id    BINARY_TEXT NOT NULL REFERENCES organizations (id),
    name               BINARY_TEXT NOT NULL,
    first_name         TEXT,
    last_name          TEXT,
    email              TEXT,
    role               TEXT NOT NULL,
    kind               TEXT NOT NULL,
    github_id          BIGINT,
    api_key_provider   TEXT,
    sealed_api_key     BYTEA,
    password_hash      TEXT,
    -- Who issued the link that set the password.
    password_issued_by BINARY_TEXT REFERENCES users (id),
    created_at         BIGINT NOT NULL,
    deleted_at         BIGINT,
    FOREIGN KEY (organization_id, github_id) REFERENCES github_identities (organization_id, github_id)
);
CREATE UNIQUE INDEX users_by_github_id ON users (organization_id, github_id) WHERE deleted_at IS NULL;
CREATE UNIQUE INDEX users_by_name ON users (organization_id, name) WHERE deleted_at IS NULL;

-- API tokens, and the console's sessions, which are those that expire.
CREATE TABLE credentials (
    id         BINARY_TEXT PRIMARY KEY,
    user_id    BINARY_TEXT NOT NULL REFERENCES users (id),
    kind       TEXT NOT NULL,
    name       TEXT NOT NULL,
    digest     BYTEA NOT NULL UNIQUE,
    issued_by  BINARY_TEXT REFERENCES users (id),
    created_at BIGINT NOT NULL,
    expires_at BIGINT
);
CREATE INDEX credentials_by_user ON credentials (user_id);
CREATE INDEX credentials_by_expiry ON credentials (expires_at) WHERE expires_at IS NOT NULL;

CREATE TABLE sign_in_links (
    user_id       BINARY_TEXT PRIMARY KEY REFERENCES users (id),
    digest        BYTEA NOT NULL UNIQUE,
    sets_password BOOLEAN NOT NULL,
    issued_by     BINARY_TEXT REFERENCES users (id),
    expires_at    BIGINT NOT NULL
);

CREATE TABLE sign_in_attempts (
    -- A digest of the organization and the name that were typed.
    subject    BYTEA PRIMARY KEY,
    attempts   BIGINT NOT NULL,
    expires_at BIGINT NOT NULL
);
CREATE INDEX sign_in_attempts_by_expiry ON sign_in_attempts (expires_at);

-- Owners that an admin has named, beside the one whom GitHub names.
CREATE TABLE repository_owners (
    organization_id BINARY_TEXT NOT NULL,
    repository_id   BIGINT NOT NULL,
    user_id         BINARY_TEXT NOT NULL REFERENCES users (id),
    PRIMARY KEY (organization_id, repository_id, user_id),
    FOREIGN KEY (organization_id, repository_id) REFERENCES repositories (organization_id, github_id)
);
CREATE INDEX repository_owners_by_user ON repository_owners (user_id);

CREATE TABLE webhook_events (
    delivery_id      BINARY_TEXT PRIMARY KEY,
    organization_id  BINARY_TEXT NOT NULL REFERENCES organizations (id),
    event_type       TEXT NOT NULL,
    sender_github_id BIGINT,
    comment_id       BIGINT,
    received_at      BIGINT NOT NULL,
    UNIQUE (organization_id, comment_id),
    FOREIGN KEY (organization_id, sender_github_id) REFERENCES github_identities (organization_id, github_id)
);

-- How fast each credential may be used, shared by all nodes. 0 stands for the plain token.
CREATE TABLE github_pace (
    installation_id BIGINT PRIMARY KEY,
    paused_until    BIGINT NOT NULL DEFAULT 0,
    writing_until   BIGINT NOT NULL DEFAULT 0,
    -- Runs a second ahead for each comment. See github/pace.rs.
    comment_clock   BIGINT NOT NULL DEFAULT 0
);

-- Work that must happen after a commit, and survive a restart. The jobs of one lane go in order.
CREATE TABLE outbox (
    -- Never given out twice, so that a node which has lost its lease cannot finish another job by mistake.
--sqlite     sequence INTEGER PRIMARY KEY AUTOINCREMENT,
--postgres   sequence SERIAL_KEY,
    queue      BINARY_TEXT NOT NULL,
    lane       BINARY_TEXT NOT NULL,
    -- When it is next tried, or the lease of the node that has it ends.
    due_at     BIGINT NOT NULL,
    failures   BIGINT NOT NULL DEFAULT 0,
    sealed_job BYTEA NOT NULL
);
CREATE INDEX outbox_by_due ON outbox (queue, due_at);
CREATE INDEX outbox_by_lane ON outbox (lane, sequence);

-- An uploaded file. It has an expiry while nothing holds it.
CREATE TABLE documents (
    id              BINARY_TEXT PRIMARY KEY,
    organization_id BINARY_TEXT NOT NULL REFERENCES organizations (id),
    -- The runs or the workspace that use it. Null until there has been one.
    holders         BIGINT,
    -- Its chunks are being deleted, or have been.
    is_gone         BOOLEAN NOT NULL DEFAULT FALSE,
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

CREATE TABLE workspaces (
    id                BINARY_TEXT PRIMARY KEY,
    organization_id   BINARY_TEXT NOT NULL REFERENCES organizations (id),
    name              BINARY_TEXT NOT NULL,
    working_directory TEXT NOT NULL,
    repository_id     BIGINT,
    state_document_id BINARY_TEXT REFERENCES documents (id),
    fail_fast         BOOLEAN NOT NULL,
    allow_override    BOOLEAN NOT NULL,
    require_plan      BOOLEAN NOT NULL,
    created_at        BIGINT NOT NULL,
    deleted_at        BIGINT,
    FOREIGN KEY (organization_id, repository_id) REFERENCES repositories (organization_id, github_id)
);
CREATE UNIQUE INDEX workspaces_by_name ON workspaces (organization_id, name) WHERE deleted_at IS NULL;

CREATE TABLE variables (
    id           BINARY_TEXT PRIMARY KEY,
    workspace_id BINARY_TEXT NOT NULL REFERENCES workspaces (id),
    name         BINARY_TEXT NOT NULL,
    sealed_value BYTEA NOT NULL,
    sensitive    BOOLEAN NOT NULL,
    UNIQUE (workspace_id, name)
);

CREATE TABLE applications (
    id                BIGINT PRIMARY KEY,
    organization_id   BINARY_TEXT NOT NULL REFERENCES organizations (id),
    name              BINARY_TEXT NOT NULL,
    app_key           TEXT NOT NULL,
    sealed_secret     BYTEA NOT NULL,
    is_active         BOOLEAN NOT NULL,
    expires_at        BIGINT,
    -- Rises when the tokens issued so far must stop working. The next column says why it last did.
    token_epoch       BIGINT NOT NULL,
    tokens_stopped_by TEXT,
    created_at        BIGINT NOT NULL,
    UNIQUE (organization_id, name)
);

CREATE TABLE roles (
    id              BINARY_TEXT PRIMARY KEY,
    organization_id BINARY_TEXT NOT NULL REFERENCES organizations (id),
    name            BINARY_TEXT NOT NULL,
    -- JSON. Null for a built-in role, whose policies are in the code.
    policies        TEXT,
    UNIQUE (organization_id, name)
);

CREATE TABLE application_roles (
    application_id BIGINT NOT NULL REFERENCES applications (id),
    role_id        BINARY_TEXT NOT NULL REFERENCES roles (id),
    PRIMARY KEY (application_id, role_id)
);
CREATE INDEX application_roles_by_role ON application_roles (role_id);

CREATE TABLE run_tasks (
    id                       BINARY_TEXT PRIMARY KEY,
    organization_id          BINARY_TEXT NOT NULL REFERENCES organizations (id),
    revision                 BIGINT NOT NULL,
    name                     BINARY_TEXT NOT NULL,
    description              TEXT NOT NULL,
    kind                     TEXT NOT NULL,
    endpoint_url             TEXT,
    sealed_hmac_key          BYTEA,
    -- JSON, for an approval.
    approval                 TEXT,
    sealed_notification_url  BYTEA,
    enabled                  BOOLEAN NOT NULL,
    timeout_seconds          BIGINT NOT NULL,
    max_run_seconds          BIGINT NOT NULL,
    max_attempts             BIGINT NOT NULL,
    is_global                BOOLEAN NOT NULL,
    global_stages            TEXT NOT NULL,
    global_enforcement_level TEXT NOT NULL,
    global_priority          BIGINT NOT NULL,
    application_id           BIGINT REFERENCES applications (id),
    plan_access              TEXT NOT NULL,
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

CREATE TABLE runs (
    sequence            SERIAL_KEY,
    id                  BINARY_TEXT NOT NULL UNIQUE,
    organization_id     BINARY_TEXT NOT NULL REFERENCES organizations (id),
    workspace_id        BINARY_TEXT NOT NULL REFERENCES workspaces (id),
    workflow_id         BINARY_TEXT REFERENCES workflows (id),
    trigger_type        TEXT NOT NULL,
    initiator_id        BINARY_TEXT REFERENCES users (id),
    initiator_github_id BIGINT,
    -- Who asked on GitHub, or whom a service user acts for. The run is theirs unless they are a bot.
    actor_github_id     BIGINT,
    actor_is_person     BOOLEAN NOT NULL,
    repository_id       BIGINT,
    installation_id     BIGINT REFERENCES github_installations (id),
    delivery_id         BINARY_TEXT REFERENCES webhook_events (delivery_id),
    issue_number        BIGINT,
    pr_number           BIGINT,
    idempotency_key     BINARY_TEXT,
    created_at          BIGINT NOT NULL,
    -- JSON, written once: all that the run was started with.
    request             TEXT NOT NULL,
    status              TEXT NOT NULL,
    expires_at          BIGINT,
    -- When it ended, for as long as it has its files and its log.
    retained_since      BIGINT,
    -- JSON: how far it has come.
    progress            TEXT NOT NULL,
    -- In lower case, if it posts commit statuses.
    status_sha          BINARY_TEXT,
    FOREIGN KEY (organization_id, initiator_github_id) REFERENCES github_identities (organization_id, github_id),
    FOREIGN KEY (organization_id, actor_github_id) REFERENCES github_identities (organization_id, github_id),
    FOREIGN KEY (organization_id, repository_id) REFERENCES repositories (organization_id, github_id)
);
CREATE INDEX runs_by_actor ON runs (organization_id, actor_github_id, created_at, sequence)
    WHERE actor_github_id IS NOT NULL;
CREATE INDEX runs_by_repository ON runs (organization_id, repository_id, created_at, sequence)
    WHERE repository_id IS NOT NULL;
CREATE INDEX runs_by_workflow ON runs (workflow_id, created_at, sequence) WHERE workflow_id IS NOT NULL;
CREATE INDEX open_runs_by_workflow ON runs (workflow_id, status)
    WHERE workflow_id IS NOT NULL AND status IN ('running', 'waiting');
CREATE UNIQUE INDEX runs_by_delivery ON runs (delivery_id, workflow_id) WHERE delivery_id IS NOT NULL;
CREATE INDEX runs_by_organization ON runs (organization_id, created_at, sequence);
CREATE INDEX runs_by_workspace ON runs (workspace_id, created_at, sequence);
CREATE INDEX runs_by_initiator ON runs (initiator_id, created_at, sequence);
CREATE INDEX runs_by_retention ON runs (retained_since) WHERE retained_since IS NOT NULL;
CREATE INDEX runs_by_commit ON runs (workspace_id, status_sha) WHERE status_sha IS NOT NULL;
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
    -- Set while it is running with an application's token.
    application_id    BIGINT,
    token_epoch       BIGINT,
    progress          TEXT NOT NULL,
    sealed_report     BYTEA
);
CREATE INDEX results_by_run ON results (run_id);
CREATE INDEX results_by_application ON results (application_id, token_epoch) WHERE application_id IS NOT NULL;
CREATE INDEX results_by_due ON results (due_at) WHERE due_at IS NOT NULL;
CREATE INDEX results_by_delivery ON results (deliver_at) WHERE deliver_at IS NOT NULL;

-- Each approver's queue.
CREATE TABLE awaited_approvals (
    user_id   BINARY_TEXT NOT NULL REFERENCES users (id),
    result_id BINARY_TEXT NOT NULL REFERENCES results (id),
    run_id    BINARY_TEXT NOT NULL,
    opened_at BIGINT NOT NULL,
    PRIMARY KEY (user_id, result_id)
);
CREATE INDEX awaited_approvals_by_result ON awaited_approvals (result_id);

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
)
--sqlite WITHOUT ROWID
;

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
    workflow_id     BINARY_TEXT,
    run_id          BINARY_TEXT,
    changed_data    TEXT NOT NULL,
    details         TEXT NOT NULL
);
CREATE INDEX audit_rows_by_organization ON audit_rows (organization_id, created_at, sequence);
CREATE INDEX audit_rows_by_workflow ON audit_rows (workflow_id) WHERE workflow_id IS NOT NULL AND run_id IS NULL;
CREATE INDEX audit_rows_by_run ON audit_rows (run_id) WHERE run_id IS NOT NULL;

--sqlite CREATE TRIGGER audit_rows_no_update BEFORE UPDATE ON audit_rows
--sqlite     BEGIN SELECT RAISE(ABORT, 'audit rows are never changed'); END;
--sqlite CREATE TRIGGER audit_rows_no_delete BEFORE DELETE ON audit_rows
--sqlite     BEGIN SELECT RAISE(ABORT, 'audit rows are never changed'); END;
--postgres CREATE FUNCTION refuse_audit_change() RETURNS trigger LANGUAGE plpgsql
--postgres     AS 'BEGIN RAISE EXCEPTION ''audit rows are never changed''; END';
--postgres CREATE TRIGGER audit_rows_no_change BEFORE UPDATE OR DELETE OR TRUNCATE ON audit_rows
--postgres     FOR EACH STATEMENT EXECUTE FUNCTION refuse_audit_change();
