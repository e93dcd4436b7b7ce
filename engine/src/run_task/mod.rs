//! Run tasks: the registered checkers.

mod fields;

use base64::Engine as _;
use base64::prelude::BASE64_STANDARD;
use secrecy::{ExposeSecret, SecretString};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use utoipa::ToSchema;

pub use fields::RunTaskFields;

use crate::application::{self, ApplicationId};
use crate::approval::ApprovalRule;
use crate::binding::{self, Enforcement, Stage};
pub use crate::delivery::Verification;
use crate::id::{OrganizationId, RunTaskId};
use crate::organization::Change;
use crate::secret::Keyring;
use crate::store::{Connection, Json, Key, Order, Row};
use crate::user::{self, Admin, Member};
use crate::{Engine, Error, Page, PageRequest, Result, Time, audit, field};

words! {
    pub enum RunTaskKind {
        Webhook = "webhook",
        /// People decide, and no outside service is needed.
        Approval = "approval",
    }
}

words! {
    /// How much of the plan and the state a run task is shown.
    #[derive(Default)]
    pub enum PlanAccess {
        /// No plan, configuration or state.
        None = "none",
        #[default]
        Redacted = "redacted",
        Full = "full",
    }
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct RunTask {
    pub id: RunTaskId,
    /// Rises with each change. A result records the one that it ran with.
    pub revision: u32,
    pub name: String,
    pub description: String,
    pub kind: RunTaskKind,
    /// Null for an approval.
    pub endpoint_url: Option<String>,
    pub approval: Option<ApprovalRule>,
    pub has_notification_url: bool,
    #[serde(skip)]
    pub(crate) sealed_notification_url: Option<Vec<u8>>,
    pub has_hmac_key: bool,
    #[serde(skip)]
    pub(crate) sealed_hmac_key: Option<Vec<u8>>,
    pub enabled: bool,
    pub timeout_seconds: u32,
    pub max_run_seconds: u32,
    pub max_attempts: u32,
    pub is_global: bool,
    pub global_stages: Vec<Stage>,
    pub global_enforcement_level: Enforcement,
    pub global_priority: u32,
    #[schema(value_type = Option<i64>)]
    pub application_id: Option<ApplicationId>,
    pub plan_access: PlanAccess,
    pub created_at: Time,
}

/// What a result keeps of its run task, so that later edits leave it alone. Stored as JSON.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct Snapshot {
    pub(crate) id: RunTaskId,
    pub(crate) revision: u32,
    pub(crate) name: String,
    pub(crate) endpoint_url: String,
    /// In base64.
    pub(crate) sealed_hmac_key: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) approval: Option<ApprovalRule>,
    /// In base64.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) sealed_notification_url: Option<String>,
    pub(crate) timeout_seconds: u32,
    pub(crate) max_run_seconds: u32,
    pub(crate) max_attempts: u32,
    /// It had been deleted or disabled when this result was made, so it is not called.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub(crate) is_withdrawn: bool,
    pub(crate) application_id: Option<ApplicationId>,
    #[serde(default)]
    pub(crate) plan_access: PlanAccess,
}

impl Snapshot {
    pub(crate) fn hmac_key(&self, keys: &Keyring) -> Result<Option<SecretString>> {
        let open = |sealed: &String| open_secret(keys, &self.id, sealed);
        let key = self.sealed_hmac_key.as_ref().map(open).transpose();
        key.map_err(|_| Error::conflict("the run task's HMAC key cannot be decrypted; set hmac_key again"))
    }
}

/// Opens a secret of a [`Snapshot`].
pub(crate) fn open_secret(keys: &Keyring, id: &RunTaskId, sealed: &str) -> Result<SecretString> {
    keys.open_secret(id.as_str(), &BASE64_STANDARD.decode(sealed).unwrap_or_default())
}

impl RunTask {
    pub(crate) fn from_row(row: &Row) -> Result<Self> {
        let sealed_hmac_key = row.optional("sealed_hmac_key")?;
        let sealed_notification_url = row.optional("sealed_notification_url")?;
        Ok(Self {
            id: row.get("id")?,
            revision: row.get("revision")?,
            name: row.get("name")?,
            description: row.get("description")?,
            kind: row.get("kind")?,
            endpoint_url: row.optional("endpoint_url")?,
            approval: row.optional_json("approval")?,
            has_notification_url: sealed_notification_url.is_some(),
            sealed_notification_url,
            has_hmac_key: sealed_hmac_key.is_some(),
            sealed_hmac_key,
            enabled: row.get("enabled")?,
            timeout_seconds: row.get("timeout_seconds")?,
            max_run_seconds: row.get("max_run_seconds")?,
            max_attempts: row.get("max_attempts")?,
            is_global: row.get("is_global")?,
            global_stages: row.json("global_stages")?,
            global_enforcement_level: row.get("global_enforcement_level")?,
            global_priority: row.get("global_priority")?,
            application_id: row.optional("application_id")?,
            plan_access: row.get("plan_access")?,
            created_at: row.get("created_at")?,
        })
    }

    pub(crate) fn snapshot(&self) -> Snapshot {
        Snapshot {
            id: self.id.clone(),
            revision: self.revision,
            name: self.name.clone(),
            endpoint_url: self.endpoint_url.clone().unwrap_or_default(),
            approval: self.approval.clone(),
            sealed_notification_url: self.sealed_notification_url.as_ref().map(|sealed| BASE64_STANDARD.encode(sealed)),
            sealed_hmac_key: self.sealed_hmac_key.as_ref().map(|sealed| BASE64_STANDARD.encode(sealed)),
            timeout_seconds: self.timeout_seconds,
            max_run_seconds: self.max_run_seconds,
            max_attempts: self.max_attempts,
            is_withdrawn: !self.enabled,
            application_id: self.application_id,
            plan_access: self.plan_access,
        }
    }

    fn audited(&self) -> Value {
        let mut fields = audit::fields(self);
        // Some platforms put the credential of an endpoint into its query.
        if let Some((address, _)) = self.endpoint_url.as_ref().and_then(|url| url.split_once('?')) {
            fields["endpoint_url"] = format!("{address}?***").into();
        }
        if let Some(fields) = fields.as_object_mut() {
            fields.retain(|name, _| name != "revision" && !name.starts_with("has_"));
            // Beside the rest, so that a spreadsheet shows what changed in it.
            let approval = fields.remove("approval").unwrap_or_default();
            fields.extend(approval.as_object().cloned().unwrap_or_default());
        }
        fields
    }
}

impl Engine {
    /// By global priority, then name.
    pub async fn run_tasks(&self, member: &Member, page: &PageRequest) -> Result<Page<RunTask>> {
        let query = sql!("SELECT * FROM run_tasks WHERE organization_id = ?", member.organization.id);
        self.page(query, Order::Ascending(&[Key::Int("global_priority"), Key::Text("name")]), page, RunTask::from_row)
            .await
    }

    pub async fn run_task(&self, member: &Member, id: &RunTaskId) -> Result<RunTask> {
        find(&mut self.store.read(), &member.organization.id, id).await
    }

    pub async fn create_run_task(&self, admin: &Admin, fields: RunTaskFields) -> Result<RunTask> {
        self.change(admin, async |change| self.save_run_task(change, None, fields).await).await
    }

    pub async fn update_run_task(&self, admin: &Admin, id: &RunTaskId, fields: RunTaskFields) -> Result<RunTask> {
        self.change(admin, async |change| {
            let before = find(change.tx, &change.organization_id, id).await?;
            self.save_run_task(change, Some(before), fields).await
        })
        .await
    }

    pub async fn delete_run_task(&self, admin: &Admin, id: &RunTaskId) -> Result<()> {
        self.change(admin, async |change| {
            let task = find(change.tx, &change.organization_id, id).await?;
            binding::check_unbound(change, id).await?;
            change.tx.execute(sql!("DELETE FROM run_tasks WHERE id = ?", id)).await?;
            change.audit(change.entry("run_task", "delete", id).details(task.audited())).await
        })
        .await
    }

    /// Sends the verification request.
    pub async fn test_run_task(&self, admin: &Admin, id: &RunTaskId) -> Result<Verification> {
        let task = self.run_task(admin, id).await?;
        if task.kind == RunTaskKind::Approval {
            return Err(Error::conflict("an approval has no endpoint to test"));
        }
        self.verify_endpoint(&task.snapshot()).await
    }

    pub(crate) async fn save_run_task(
        &self,
        change: &mut Change<'_>,
        before: Option<RunTask>,
        mut fields: RunTaskFields,
    ) -> Result<RunTask> {
        let (hmac_key, notification_url) = fields.take_secrets()?;
        let named_approvers = fields.approval.as_ref().and_then(|approval| approval.approvers.clone());
        let mut task = match &before {
            Some(before) => RunTask { revision: before.revision + 1, ..before.clone() },
            None => fields.defaults(change.now)?,
        };
        fields.apply(&mut task)?;
        let id = task.id.clone();
        // An empty text removes a secret.
        let seal = |secret: &SecretString| {
            (!secret.expose_secret().is_empty()).then(|| self.keys.seal_secret(id.as_str(), secret)).transpose()
        };
        field::set(&mut task.sealed_hmac_key, hmac_key.as_ref().map(seal).transpose()?);
        field::set(&mut task.sealed_notification_url, notification_url.as_ref().map(seal).transpose()?);
        (task.has_hmac_key, task.has_notification_url) =
            (task.sealed_hmac_key.is_some(), task.sealed_notification_url.is_some());
        fields::check_kind(&task)?;
        if let Some(id) = task.application_id {
            field::reference("application_id", application::find(change.tx, &change.organization_id, id).await)?;
        }
        for approver in named_approvers.iter().flatten() {
            field::reference("approval.approvers", user::find(change.tx, &change.organization_id, approver).await)?;
        }
        write(change, &task).await?;
        if task.is_global || before.as_ref().is_some_and(|before| before.is_global) {
            binding::check_stage_sizes(change, None).await?;
        }

        let audited = task.audited();
        let mut entry =
            change.saved("run_task", &task.id, &before.as_ref().map_or(Value::Null, RunTask::audited), &audited);
        if before.is_some_and(|before| before.endpoint_url != task.endpoint_url) {
            // Also when only the hidden query differs.
            entry.changed_data["endpoint_url"] = audited["endpoint_url"].clone();
        }
        for (name, _) in
            [("hmac_key", hmac_key), ("notification_url", notification_url)].iter().filter(|(_, given)| given.is_some())
        {
            entry.changed_data[name] = "***".into();
        }
        let details = json!({ "name": task.name, "action_id": task.id, "action_version": task.revision });
        change.audit(entry.details(details)).await?;
        Ok(task)
    }
}

pub(crate) async fn find(
    connection: &mut Connection,
    organization_id: &OrganizationId,
    id: &RunTaskId,
) -> Result<RunTask> {
    let query = sql!("SELECT * FROM run_tasks WHERE id = ? AND organization_id = ?", id, organization_id);
    RunTask::from_row(&connection.optional(query).await?.ok_or_else(|| Error::no_such("run task"))?)
}

async fn write(change: &mut Change<'_>, task: &RunTask) -> Result<()> {
    change.check_name_is_free("a run task", sql!("run_tasks WHERE id <> ?", task.id), &task.name).await?;
    let write = sql!(
        "INSERT INTO run_tasks (id, organization_id, revision, name, description, kind, endpoint_url, sealed_hmac_key,
             enabled, timeout_seconds, max_run_seconds, max_attempts, is_global, global_stages,
             global_enforcement_level, global_priority, application_id, plan_access, approval,
             sealed_notification_url, created_at)
         VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)
         ON CONFLICT (id) DO UPDATE SET revision = excluded.revision, name = excluded.name,
             description = excluded.description, endpoint_url = excluded.endpoint_url,
             sealed_hmac_key = excluded.sealed_hmac_key, enabled = excluded.enabled,
             timeout_seconds = excluded.timeout_seconds, max_run_seconds = excluded.max_run_seconds,
             max_attempts = excluded.max_attempts, is_global = excluded.is_global,
             global_stages = excluded.global_stages, global_enforcement_level = excluded.global_enforcement_level,
             global_priority = excluded.global_priority, application_id = excluded.application_id,
             plan_access = excluded.plan_access, approval = excluded.approval,
             sealed_notification_url = excluded.sealed_notification_url",
        task.id,
        change.organization_id,
        task.revision,
        task.name,
        task.description,
        task.kind,
        task.endpoint_url,
        task.sealed_hmac_key,
        task.enabled,
        task.timeout_seconds,
        task.max_run_seconds,
        task.max_attempts,
        task.is_global,
        Json(task.global_stages.clone()),
        task.global_enforcement_level,
        task.global_priority,
        task.application_id,
        task.plan_access,
        task.approval.clone().map(Json),
        task.sealed_notification_url,
        task.created_at,
    );
    change.tx.execute(write).await
}
