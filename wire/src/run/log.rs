//! The entries of a run's log.

use runtask_machine::{Author, AuthorKind, Event, LogType, Time};
use serde::{Deserialize, Serialize};
use serde_json::Value;
use utoipa::ToSchema;

use super::RunView;

#[derive(Debug, Clone, Serialize, Deserialize, ToSchema)]
#[schema(as = Event)]
pub struct EventView {
    /// Its place in the run's log, from 1.
    pub id: u32,
    #[serde(rename = "type")]
    pub kind: String,
    pub payload: Value,
    pub author: Author,
    pub created_at: Time,
}

#[derive(Debug, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct NewEvent {
    /// Letters, digits and `.`, `_`, `-`, `:`, `/`. Those that start with `runtask.` are the engine's.
    #[serde(rename = "type")]
    pub kind: String,
    /// Any JSON up to 64 KiB.
    #[serde(default)]
    pub payload: Value,
    pub created_at: Option<Time>,
}

impl EventView {
    /// The event as a line for people.
    pub fn describe(&self) -> String {
        let text = |value: &Value| value.as_str().map_or_else(|| value.to_string(), str::to_owned);
        let payload = match &self.payload {
            Value::Null => Vec::new(),
            Value::Object(members) => {
                // What the engine's own event is about, and how that ended, read well without their names.
                let leads: &[&str] =
                    if self.author.kind == AuthorKind::Engine { &["stage", "run_task_name", "status"] } else { &[] };
                let rest = members.iter().filter(|(name, _)| !leads.contains(&name.as_str()));
                let rest = rest.map(|(name, value)| format!("{name}={}", text(value)));
                leads.iter().filter_map(|name| members.get(*name).map(text)).chain(rest).collect()
            }
            other => vec![text(other)],
        };
        let author = (self.author.kind != AuthorKind::Engine).then(|| format!("[{}]", self.author.name));
        author.into_iter().chain([self.kind.clone()]).chain(payload).collect::<Vec<_>>().join(" ")
    }

    pub fn of(position: u32, event: Event) -> Self {
        let engine = || Author { kind: AuthorKind::Engine, id: None, name: "runtask".to_owned() };
        let Event { kind, payload, author, created_at } = event;
        Self { id: position, kind, payload, author: author.unwrap_or_else(engine), created_at }
    }

    pub fn is(&self, kind: LogType) -> bool {
        self.kind == kind.as_str()
    }
}

/// A run, and a page of its log.
#[derive(Debug, Serialize, ToSchema)]
pub struct RunWithLog {
    #[serde(flatten)]
    pub run: RunView,
    pub events: Vec<EventView>,
    pub next_cursor: Option<String>,
}
