//! What an audit row says, before it is written.

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use crate::AuditOperation;
use crate::id::{RunId, UserId, WorkflowId};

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
pub struct Actor {
    pub user_id: Option<UserId>,
    pub name: String,
    pub source: Source,
}

impl Actor {
    /// No user: the engine, a run task, or an operator at the database.
    pub fn system(source: Source) -> Self {
        Self { user_id: None, name: "system".to_owned(), source }
    }
}

/// An audit row before it is written. Secrets are never put into one.
#[derive(Debug, Clone, PartialEq)]
pub struct Entry {
    pub actor_user_id: Option<UserId>,
    pub source: Source,
    pub operation: AuditOperation,
    pub record_id: String,
    pub workflow_id: Option<WorkflowId>,
    pub run_id: Option<RunId>,
    pub changed_data: Value,
    pub details: Value,
}

impl Entry {
    pub fn new(actor: &Actor, operation: AuditOperation, record_id: impl ToString) -> Self {
        Self {
            actor_user_id: actor.user_id.clone(),
            source: actor.source,
            operation,
            record_id: record_id.to_string(),
            workflow_id: None,
            run_id: None,
            changed_data: Map::new().into(),
            details: Map::new().into(),
        }
    }

    pub fn changed(self, changed_data: Value) -> Self {
        Self { changed_data, ..self }
    }

    /// Adds the members of `details`, but for those that are null.
    pub fn details(mut self, details: Value) -> Self {
        if let (Value::Object(all), Value::Object(more)) = (&mut self.details, details) {
            all.extend(more.into_iter().filter(|(_, value)| !value.is_null()));
        }
        self
    }

    /// Records the fields that differ as changed, and what each was as `previous_NAME`.
    pub fn difference(self, before: &Value, after: &Value) -> Self {
        let fields = after.as_object().into_iter().flatten().filter(|(name, value)| before[name.as_str()] != **value);
        let changed: Map<_, _> = fields.map(|(name, value)| (name.clone(), value.clone())).collect();
        let previous = changed.keys().map(|name| (format!("previous_{name}"), before[name].clone())).collect();
        self.changed(changed.into()).details(previous)
    }
}

/// The fields of a record that someone chose, as an audit row shows them.
pub fn audited_fields(record: &impl Serialize) -> Value {
    let mut fields = serde_json::to_value(record).unwrap_or_default();
    if let Some(fields) = fields.as_object_mut() {
        fields.retain(|name, _| !matches!(name.as_str(), "id" | "created_at"));
    }
    fields
}
