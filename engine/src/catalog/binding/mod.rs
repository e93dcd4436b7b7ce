//! Bindings: run tasks placed at stages.

mod attachment;

use runtask_machine::id::BindingId;
use runtask_machine::{AuditOperation, Enforcement, Error, Result, Stage, Workspace, audited_fields};
use runtask_wire::{Binding, BindingFields, Page, PageRequest};
use serde_json::{Value, json};

pub use attachment::{Attachment, AttachmentFields};

use super::limit::check_stage_sizes;
use super::workspace::find_workspace;
use super::{Catalog, run_task};
use crate::field;
use crate::id::new_id;
use crate::identity::{Admin, Change, Member};
use crate::store::{Connection, FromRow, Key, Order, Row, Sql};

impl Catalog {
    /// By stage, then priority.
    pub async fn bindings(&self, member: &Member, workspace: &str, page: &PageRequest) -> Result<Page<Binding>> {
        const ORDER: Order =
            Order::Ascending(&[Key::Int("stage_order"), Key::Int("priority"), Key::Text("run_task_name")]);
        self.store.page(of_workspace(&self.workspace(member, workspace).await?), ORDER, page, Binding::from_row).await
    }

    pub async fn binding(&self, member: &Member, workspace: &str, id: &BindingId) -> Result<Binding> {
        find(&mut self.store.read(), &self.workspace(member, workspace).await?, id).await
    }

    pub async fn create_binding(&self, admin: &Admin, workspace: &str, fields: BindingFields) -> Result<Binding> {
        self.identity
            .change(admin, async |change| {
                let workspace = find_workspace(change.tx, &change.organization_id, workspace).await?;
                create(change, &workspace, fields).await
            })
            .await
    }

    pub async fn update_binding(
        &self,
        admin: &Admin,
        workspace: &str,
        id: &BindingId,
        fields: BindingFields,
    ) -> Result<Binding> {
        self.identity
            .change(admin, async |change| {
                let workspace = find_workspace(change.tx, &change.organization_id, workspace).await?;
                let before = find(change.tx, &workspace, id).await?;
                update(change, &workspace, before, fields).await
            })
            .await
    }

    pub async fn delete_binding(&self, admin: &Admin, workspace: &str, id: &BindingId) -> Result<()> {
        self.identity
            .change(admin, async |change| {
                let workspace = find_workspace(change.tx, &change.organization_id, workspace).await?;
                let binding = find(change.tx, &workspace, id).await?;
                delete(change, &workspace, &binding).await
            })
            .await
    }
}

fn of_workspace(workspace: &Workspace) -> Sql {
    select(sql!("workspace_id = ?", workspace.id))
}

fn select(condition: Sql) -> Sql {
    sql!(
        "SELECT * FROM (
             SELECT bindings.*, run_tasks.name AS run_task_name,
                 CAST(CASE stage WHEN 'pre_plan' THEN 0 WHEN 'post_plan' THEN 1 WHEN 'pre_apply' THEN 2 ELSE 3 END
                      AS BIGINT) AS stage_order
             FROM bindings JOIN run_tasks ON run_tasks.id = bindings.run_task_id
         ) AS named WHERE"
    )
    .then(condition)
}

async fn find(connection: &mut Connection, workspace: &Workspace, id: &BindingId) -> Result<Binding> {
    let row = connection.optional(of_workspace(workspace).and(sql!("id = ?", id))).await?;
    Binding::from_row(&row.ok_or_else(|| Error::no_such("binding in this workspace"))?)
}

/// By workspace, run task and stage.
pub(crate) async fn all(connection: &mut Connection, condition: Sql) -> Result<Vec<Binding>> {
    let query = select(condition).then(sql!("ORDER BY workspace_id, run_task_name, stage_order"));
    connection.list(query, Binding::from_row).await
}

pub(crate) async fn create(change: &mut Change<'_>, workspace: &Workspace, fields: BindingFields) -> Result<Binding> {
    let defaults = Binding {
        id: new_id(),
        workspace_id: workspace.id.clone(),
        run_task_id: field::required("run_task_id", fields.run_task_id.clone())?,
        run_task_name: String::new(),
        stage: Stage::PostPlan,
        enforcement_level: Enforcement::Advisory,
        priority: 0,
        enabled: true,
        when: None,
        created_at: change.now,
        listed_position: 0,
    };
    save(change, workspace, &Value::Null, defaults, fields).await
}

pub(crate) async fn update(
    change: &mut Change<'_>,
    workspace: &Workspace,
    before: Binding,
    fields: BindingFields,
) -> Result<Binding> {
    save(change, workspace, &audited_fields(&before), before, fields).await
}

pub(crate) async fn delete(change: &mut Change<'_>, workspace: &Workspace, binding: &Binding) -> Result<()> {
    change.tx.execute(sql!("DELETE FROM bindings WHERE id = ?", binding.id)).await?;
    let entry = change.entry(AuditOperation::BindingDelete, &binding.id).details(audited_fields(binding));
    change.audit(entry.details(audit_details(workspace, binding))).await
}

async fn save(
    change: &mut Change<'_>,
    workspace: &Workspace,
    before: &Value,
    mut binding: Binding,
    fields: BindingFields,
) -> Result<Binding> {
    field::set(&mut binding.run_task_id, fields.run_task_id);
    field::set(&mut binding.stage, fields.stage);
    field::set(&mut binding.enforcement_level, fields.enforcement_level);
    field::set(&mut binding.enabled, fields.enabled);
    field::set(&mut binding.priority, fields.priority.map(|number| field::priority("priority", number)).transpose()?);
    field::set(&mut binding.when, fields.when.map(|when| field::condition("when", when)).transpose()?);
    binding.run_task_name = field::reference(
        "run_task_id",
        run_task::find(change.tx, &change.organization_id, &binding.run_task_id).await,
    )?
    .name;
    let twin = sql!(
        "SELECT id FROM bindings WHERE workspace_id = ? AND run_task_id = ? AND stage = ? AND id <> ?",
        workspace.id,
        binding.run_task_id,
        binding.stage,
        binding.id,
    );
    if let Some(twin) = change.tx.optional(twin).await? {
        return Err(Error::conflict(format!(
            "the run task `{}` is bound to {} in this workspace already; change that binding, {}",
            binding.run_task_name,
            binding.stage,
            twin.get::<BindingId>("id")?
        )));
    }
    let write = sql!(
        "INSERT INTO bindings (id, workspace_id, run_task_id, stage, enforcement_level, priority, enabled, when_condition,
             created_at)
         VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)
         ON CONFLICT (id) DO UPDATE SET run_task_id = excluded.run_task_id, stage = excluded.stage,
             enforcement_level = excluded.enforcement_level, priority = excluded.priority, enabled = excluded.enabled,
             when_condition = excluded.when_condition",
        binding.id,
        binding.workspace_id,
        binding.run_task_id,
        binding.stage,
        binding.enforcement_level,
        binding.priority,
        binding.enabled,
        binding.when,
        binding.created_at,
    );
    change.tx.execute(write).await?;
    check_stage_sizes(change, Some(&workspace.id)).await?;
    let entry = change.saved(
        [AuditOperation::BindingCreate, AuditOperation::BindingUpdate],
        &binding.id,
        before,
        &audited_fields(&binding),
    );
    change.audit(entry.details(audit_details(workspace, &binding))).await?;
    Ok(binding)
}

fn audit_details(workspace: &Workspace, binding: &Binding) -> Value {
    json!({
        "name": binding.run_task_name,
        "workspace": workspace.name,
        "stage": binding.stage,
        "action_id": binding.run_task_id,
    })
}

impl FromRow for Binding {
    fn from_row(row: &Row) -> Result<Self> {
        Ok(Self {
            id: row.get("id")?,
            workspace_id: row.get("workspace_id")?,
            run_task_id: row.get("run_task_id")?,
            run_task_name: row.get("run_task_name")?,
            stage: row.get("stage")?,
            enforcement_level: row.get("enforcement_level")?,
            priority: row.get("priority")?,
            enabled: row.get("enabled")?,
            when: row.optional("when_condition")?,
            created_at: row.get("created_at")?,
            listed_position: row.get("listed_position")?,
        })
    }
}
