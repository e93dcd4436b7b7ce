//! The audit trail: one row for each change and verdict, written in the transaction that makes it.

mod csv;
mod export;
mod names;
mod read;
mod record;

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

pub use export::{Export, ExportRequest, Format};
pub(crate) use names::added_and_removed;
pub use read::{AuditRow, DateRange, Trail};
pub use record::Record;

use crate::id::{AuditId, OrganizationId, RunId, UserId, WorkflowId};
use crate::store::{Connection, Param};
use crate::{Result, Time};

words! {
    /// The way in which a change came.
    pub enum Source {
        Api = "api",
        Cli = "cli",
        Ui = "ui",
        Github = "github",
        System = "system",
    }
}

/// Who did something.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct Actor {
    pub(crate) user_id: Option<UserId>,
    pub(crate) name: String,
    pub(crate) source: Source,
}

impl Actor {
    /// No user: the engine, a run task, or an operator at the database.
    pub(crate) fn system(source: Source) -> Self {
        Self { user_id: None, name: "system".to_owned(), source }
    }
}

/// An audit row before it is written. Secrets are never put into one.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Entry {
    pub(crate) actor_user_id: Option<UserId>,
    pub(crate) source: Source,
    pub(crate) operation: String,
    pub(crate) record_type: &'static str,
    pub(crate) record_id: String,
    pub(crate) workflow_id: Option<WorkflowId>,
    pub(crate) run_id: Option<RunId>,
    pub(crate) changed_data: Value,
    pub(crate) details: Value,
}

impl Entry {
    /// The operation is named for the record: `run_task` and `create` make `run_task_create`.
    pub(crate) fn new(actor: &Actor, record_type: &'static str, verb: &str, record_id: impl ToString) -> Self {
        Self {
            actor_user_id: actor.user_id.clone(),
            source: actor.source,
            operation: format!("{record_type}_{verb}"),
            record_type,
            record_id: record_id.to_string(),
            workflow_id: None,
            run_id: None,
            changed_data: Map::new().into(),
            details: Map::new().into(),
        }
    }

    pub(crate) fn changed(self, changed_data: Value) -> Self {
        Self { changed_data, ..self }
    }

    /// Adds the members of `details`, but for those that are null.
    pub(crate) fn details(mut self, details: Value) -> Self {
        if let (Value::Object(all), Value::Object(more)) = (&mut self.details, details) {
            all.extend(more.into_iter().filter(|(_, value)| !value.is_null()));
        }
        self
    }

    /// Records the fields that differ as changed, and what each was as `previous_NAME`.
    pub(crate) fn difference(self, before: &Value, after: &Value) -> Self {
        let fields = after.as_object().into_iter().flatten().filter(|(name, value)| before[name.as_str()] != **value);
        let changed: Map<_, _> = fields.map(|(name, value)| (name.clone(), value.clone())).collect();
        let previous = changed.keys().map(|name| (format!("previous_{name}"), before[name].clone())).collect();
        self.changed(changed.into()).details(previous)
    }

    pub(crate) fn into_row(self, organization_id: &OrganizationId, now: Time) -> Vec<Param> {
        params![
            AuditId::generate(),
            organization_id,
            now,
            self.actor_user_id,
            self.source,
            self.operation,
            self.record_type,
            self.record_id,
            self.workflow_id,
            self.run_id,
            self.changed_data.to_string(),
            self.details.to_string(),
        ]
    }
}

/// The fields of a record that someone chose, as an audit row shows them.
pub(crate) fn fields(record: &impl Serialize) -> Value {
    let mut fields = serde_json::to_value(record).unwrap_or_default();
    if let Some(fields) = fields.as_object_mut() {
        fields.retain(|name, _| !matches!(name.as_str(), "id" | "created_at"));
    }
    fields
}

pub(crate) async fn write(tx: &mut Connection, rows: Vec<Vec<Param>>) -> Result<()> {
    let head = "INSERT INTO audit_rows (id, organization_id, created_at, actor_user_id, source, operation, \
                record_type, record_id, workflow_id, run_id, changed_data, details)";
    tx.insert(head, rows, "").await
}
