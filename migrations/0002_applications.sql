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
INSERT INTO roles (id, organization_id, name) SELECT 'role-C' || substr(id, 6), id, 'runtask-checker' FROM organizations;
INSERT INTO roles (id, organization_id, name) SELECT 'role-A' || substr(id, 6), id, 'runtask-approver' FROM organizations;

CREATE TABLE application_roles (
    application_id BIGINT NOT NULL REFERENCES applications (id),
    role_id        BINARY_TEXT NOT NULL REFERENCES roles (id),
    PRIMARY KEY (application_id, role_id)
);
CREATE INDEX application_roles_by_role ON application_roles (role_id);

ALTER TABLE run_tasks ADD COLUMN application_id BIGINT REFERENCES applications (id);
ALTER TABLE run_tasks ADD COLUMN plan_access TEXT NOT NULL DEFAULT 'redacted';

-- Set while the result is running with an application's token.
ALTER TABLE results ADD COLUMN application_id BIGINT;
ALTER TABLE results ADD COLUMN token_epoch BIGINT;
CREATE INDEX results_by_application ON results (application_id, token_epoch) WHERE application_id IS NOT NULL;

CREATE TABLE variables (
    id           BINARY_TEXT PRIMARY KEY,
    workspace_id BINARY_TEXT NOT NULL REFERENCES workspaces (id),
    name         BINARY_TEXT NOT NULL,
    sealed_value BYTEA NOT NULL,
    sensitive    BOOLEAN NOT NULL,
    UNIQUE (workspace_id, name)
);

ALTER TABLE workspaces ADD COLUMN state_document_id BINARY_TEXT REFERENCES documents (id);

ALTER TABLE users ADD COLUMN api_key_provider TEXT;
ALTER TABLE users ADD COLUMN sealed_api_key BYTEA;
