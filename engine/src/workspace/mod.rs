//! Workspaces: the things that get changed.

mod state;
mod variable;

use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use utoipa::ToSchema;

pub(crate) use state::state_of;
pub use variable::{Variable, VariableFields};

use crate::github::{Repository, RepositoryDetail, repository};
use crate::id::{OrganizationId, WorkspaceId};
use crate::organization::Change;
use crate::store::{Connection, Order, Row, Sql};
use crate::user::{Admin, Member};
use crate::{Engine, Error, Page, PageRequest, Result, Time, audit, field};

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct Workspace {
    pub id: WorkspaceId,
    pub name: String,
    /// Where in the configuration archive the root module is.
    pub working_directory: String,
    pub repository: Option<Repository>,
    #[serde(skip)]
    pub(crate) installation_id: Option<i64>,
    /// Cancel a batch's open results at its first mandatory failure.
    pub fail_fast: bool,
    /// Let admins override a mandatory failure.
    pub allow_override: bool,
    /// Refuse to start `post_plan` without a plan.
    pub require_plan: bool,
    pub created_at: Time,
}

/// A create needs `name`. An update changes the fields given.
#[derive(Debug, Default, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct WorkspaceFields {
    /// Letters, digits, `-` and `_`.
    pub name: Option<String>,
    pub working_directory: Option<String>,
    #[serde(default, deserialize_with = "field::nullable")]
    pub repository: Option<Option<Repository>>,
    pub fail_fast: Option<bool>,
    pub allow_override: Option<bool>,
    pub require_plan: Option<bool>,
}

impl Workspace {
    pub(crate) fn from_row(row: &Row) -> Result<Self> {
        let repository = row.optional::<i64>("github_id")?.map(|_| RepositoryDetail::from_row(row)).transpose()?;
        Ok(Self {
            id: row.get("id")?,
            name: row.get("name")?,
            working_directory: row.get("working_directory")?,
            repository: repository.as_ref().map(RepositoryDetail::brief),
            installation_id: repository.and_then(|repository| repository.installation_id),
            fail_fast: row.get("fail_fast")?,
            allow_override: row.get("allow_override")?,
            require_plan: row.get("require_plan")?,
            created_at: row.get("created_at")?,
        })
    }

    pub(crate) fn named(name: String, now: Time) -> Self {
        Self {
            id: WorkspaceId::generate(),
            name,
            working_directory: String::new(),
            repository: None,
            installation_id: None,
            fail_fast: false,
            allow_override: false,
            require_plan: false,
            created_at: now,
        }
    }

    /// The repository decides who sees runs, so a spreadsheet must show which it is.
    fn audited(&self) -> Value {
        let mut fields = audit::fields(self);
        fields["repository"] =
            self.repository.as_ref().map(|repository| format!("{} ({})", repository.full_name, repository.id)).into();
        fields
    }

    fn with(mut self, fields: WorkspaceFields) -> Result<Self> {
        field::set(&mut self.name, fields.name);
        field::set(&mut self.working_directory, fields.working_directory);
        field::set(&mut self.repository, fields.repository);
        field::set(&mut self.fail_fast, fields.fail_fast);
        field::set(&mut self.allow_override, fields.allow_override);
        field::set(&mut self.require_plan, fields.require_plan);
        field::slug("name", &self.name, "ws-")?;
        field::text("working_directory", &self.working_directory, 500)?;
        Ok(self)
    }
}

impl Engine {
    pub async fn workspaces(&self, member: &Member, page: &PageRequest) -> Result<Page<Workspace>> {
        let query = select(&member.organization.id);
        self.page(query, Order::BY_NAME, page, Workspace::from_row).await
    }

    pub async fn workspace(&self, member: &Member, id_or_name: &str) -> Result<Workspace> {
        find(&mut self.store.read(), &member.organization.id, id_or_name).await
    }

    pub async fn create_workspace(&self, admin: &Admin, fields: WorkspaceFields) -> Result<Workspace> {
        self.change(admin, async |change| create(change, fields).await).await
    }

    pub async fn update_workspace(
        &self,
        admin: &Admin,
        id_or_name: &str,
        fields: WorkspaceFields,
    ) -> Result<Workspace> {
        self.change(admin, async |change| update(change, id_or_name, fields).await).await
    }

    /// Removes the workspace with its bindings, variables and state, and frees its name. Its finished runs stay.
    pub async fn delete_workspace(&self, admin: &Admin, id_or_name: &str) -> Result<()> {
        self.change(admin, async |change| delete(change, id_or_name).await).await
    }
}

pub(crate) fn select(organization_id: &OrganizationId) -> Sql {
    sql!(
        "SELECT workspaces.*, github_id, full_name, owner_github_id, installation_id, described_at FROM workspaces
         LEFT JOIN repositories ON repositories.organization_id = workspaces.organization_id AND github_id = repository_id
         WHERE workspaces.organization_id = ? AND deleted_at IS NULL",
        organization_id,
    )
}

pub(crate) async fn find(
    connection: &mut Connection,
    organization_id: &OrganizationId,
    id_or_name: &str,
) -> Result<Workspace> {
    let query = select(organization_id);
    let named = match field::is_id(id_or_name, "ws-") {
        true => sql!("id = ?", id_or_name),
        false => sql!("name = ?", id_or_name),
    };
    Workspace::from_row(&connection.optional(query.and(named)).await?.ok_or_else(|| absent(id_or_name))?)
}

pub(crate) fn absent(id_or_name: &str) -> Error {
    Error::not_found(format!("there is no workspace `{}`", field::shorten(id_or_name, 200)))
}

async fn save(change: &mut Change<'_>, before: &Value, mut workspace: Workspace) -> Result<Workspace> {
    if let Some(typed) = workspace.repository.take() {
        workspace.repository = Some(repository::link(change, typed).await?);
    }
    let others = sql!("workspaces WHERE id <> ? AND deleted_at IS NULL", workspace.id);
    change.check_name_is_free("a workspace", others, &workspace.name).await?;
    let write = sql!(
        "INSERT INTO workspaces (id, organization_id, name, working_directory, repository_id, fail_fast, allow_override,
             require_plan, created_at)
         VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)
         ON CONFLICT (id) DO UPDATE SET name = excluded.name, working_directory = excluded.working_directory,
             repository_id = excluded.repository_id, fail_fast = excluded.fail_fast,
             allow_override = excluded.allow_override, require_plan = excluded.require_plan",
        workspace.id,
        change.organization_id,
        workspace.name,
        workspace.working_directory,
        workspace.repository.as_ref().map(|repository| repository.id),
        workspace.fail_fast,
        workspace.allow_override,
        workspace.require_plan,
        workspace.created_at,
    );
    change.tx.execute(write).await?;
    let entry = change.saved("workspace", &workspace.id, before, &workspace.audited());
    change.audit(entry.details(json!({ "name": workspace.name }))).await?;
    Ok(workspace)
}

pub(crate) async fn create(change: &mut Change<'_>, fields: WorkspaceFields) -> Result<Workspace> {
    let workspace = Workspace::named(field::required("name", fields.name.clone())?, change.now).with(fields)?;
    save(change, &Value::Null, workspace).await
}

pub(crate) async fn update(change: &mut Change<'_>, id_or_name: &str, fields: WorkspaceFields) -> Result<Workspace> {
    let before = find(change.tx, &change.organization_id, id_or_name).await?;
    save(change, &before.audited(), before.with(fields)?).await
}

pub(crate) async fn delete(change: &mut Change<'_>, id_or_name: &str) -> Result<()> {
    let workspace = find(change.tx, &change.organization_id, id_or_name).await?;
    let id = &workspace.id;
    let open = sql!("SELECT id FROM runs WHERE workspace_id = ? AND status IN ('running', 'waiting')", id);
    if change.tx.exists(open).await? {
        return Err(Error::conflict("the workspace has open runs; let them finish or cancel them first"));
    }
    crate::workflow::check_unused(change, "workspace", |definition| definition.workspace.as_ref() == Some(id)).await?;
    change.tx.execute(sql!("DELETE FROM bindings WHERE workspace_id = ?", id)).await?;
    change.tx.execute(sql!("DELETE FROM variables WHERE workspace_id = ?", id)).await?;
    state::replace(change, id, None).await?;
    change.tx.execute(sql!("UPDATE workspaces SET deleted_at = ? WHERE id = ?", change.now, id)).await?;
    change.audit(change.entry("workspace", "delete", id).details(workspace.audited())).await
}
