//! A run's log: the engine's events, and those that its driver appends.

use std::collections::VecDeque;
use std::sync::Arc;

use futures::stream::{self, BoxStream, StreamExt};
use runtask_machine::id::ResultId;
use runtask_machine::{Author, AuthorKind, Command, Error, Event, Result, Run, Time, json};
use serde::{Deserialize, Serialize};
use serde_json::Value;
use utoipa::ToSchema;

use super::access::{DrivenRun, VisibleRun};
use crate::field;
use crate::runs::Runs;
use crate::runs::watch::Watcher;
use crate::store::{Key, Order, Page, PageRequest, Row, Sql};

const MAX_PAYLOAD_BYTES: usize = 64 << 10;
/// The start of every type that the engine logs.
const RESERVED: &str = "runtask.";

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

    fn of(position: u32, event: Event) -> Self {
        let engine = || Author { kind: AuthorKind::Engine, id: None, name: "runtask".to_owned() };
        let Event { kind, payload, author, created_at } = event;
        Self { id: position, kind, payload, author: author.unwrap_or_else(engine), created_at }
    }
}

impl Runs {
    pub async fn append_event(&self, run: &DrivenRun, new: NewEvent) -> Result<EventView> {
        let user = &run.caller.user;
        let author = Author { kind: AuthorKind::User, id: Some(user.id.to_string()), name: user.name.clone() };
        self.append(run.record(), None, author, new).await
    }

    pub(crate) async fn append(
        &self,
        run: &Run,
        result: Option<ResultId>,
        author: Author,
        new: NewEvent,
    ) -> Result<EventView> {
        field::name("type", &new.kind)?;
        if !new.kind.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"._-:/".contains(&byte)) {
            return Err(Error::invalid("type may hold only letters, digits and . _ - : /"));
        }
        if new.kind.to_ascii_lowercase().starts_with(RESERVED) {
            return Err(Error::invalid(format!("type: those that start with `{RESERVED}` are the engine's own")));
        }
        if runtask_plan::json::compact(&json::write(&new.payload)?)?.len() > MAX_PAYLOAD_BYTES {
            return Err(Error::too_large(format!(
                "payload is larger than the limit of {} KiB",
                MAX_PAYLOAD_BYTES >> 10
            )));
        }
        let created_at = new.created_at.unwrap_or_else(|| self.store.clock.now());
        let mut event = Event { kind: new.kind, payload: new.payload, author: Some(author), created_at };
        let position =
            self.committer.submit_for_position(&run.id, Command::Append { event: event.clone(), result }).await?;
        self.secrets.secrets_of(run).await?.scrub_value(&mut event.payload);
        Ok(EventView::of(position, event))
    }

    /// Oldest first.
    pub async fn events(&self, run: &VisibleRun, after: u32, page: &PageRequest) -> Result<Page<EventView>> {
        self.events_after(run.record(), after, page).await
    }

    /// The events of failed deliveries and refused callbacks.
    pub async fn troubles(&self, run: &VisibleRun, page: &PageRequest) -> Result<Page<EventView>> {
        self.events_where(run.record(), sql!("type IN ('runtask.delivery.failed', 'runtask.callback.refused')"), page)
            .await
    }

    pub(crate) async fn events_after(&self, run: &Run, after: u32, page: &PageRequest) -> Result<Page<EventView>> {
        self.events_where(run, sql!("position > ?", after), page).await
    }

    async fn events_where(&self, run: &Run, condition: Sql, page: &PageRequest) -> Result<Page<EventView>> {
        let query = sql!("SELECT * FROM events WHERE run_id = ?", run.id).and(condition);
        let secrets = self.secrets.secrets_of(run).await?;
        let read = |row: &Row| {
            let mut event = Event {
                kind: row.get("type")?,
                payload: self.store.keys.open_json(run.id.as_str(), &row.get::<Vec<u8>>("sealed_payload")?)?,
                author: row.optional_json("author")?,
                created_at: row.get("created_at")?,
            };
            secrets.scrub_value(&mut event.payload);
            Ok(EventView::of(row.get("position")?, event))
        };
        self.store.page(query, Order::Ascending(&[Key::Int("position")]), page, read).await
    }

    /// The events after `after`, as they happen. It ends with the run, when the server stops, and
    /// when the caller may no longer see the run.
    pub fn follow_events(self: &Arc<Self>, run: VisibleRun, after: u32) -> BoxStream<'static, Result<EventView>> {
        let follower = Follower {
            runs: self.clone(),
            watcher: self.watchers.watch(&run.record().id),
            run,
            after,
            unsent: VecDeque::new(),
        };
        stream::try_unfold(
            follower,
            |mut follower| async move { Ok(follower.next().await?.map(|event| (event, follower))) },
        )
        .boxed()
    }
}

struct Follower {
    runs: Arc<Runs>,
    watcher: Watcher,
    run: VisibleRun,
    after: u32,
    unsent: VecDeque<EventView>,
}

impl Follower {
    async fn next(&mut self) -> Result<Option<EventView>> {
        let runs = &self.runs;
        while self.unsent.is_empty() && !runs.stopping.is_cancelled() {
            self.run = runs.open_run_again(&self.run).await?;
            let run = self.run.record();
            if run.progress.event_count > self.after {
                self.unsent = runs.events_after(run, self.after, &PageRequest::default()).await?.items.into();
                self.after = self.unsent.back().map_or(run.progress.event_count, |event| event.id);
                // Access may have ended since it was checked, and some of these may be from after that.
                runs.open_run_again(&self.run).await?;
            } else if run.status.is_open() {
                runs.stopping.run_until_cancelled(self.watcher.next()).await;
            } else {
                break;
            }
        }
        Ok(self.unsent.pop_front())
    }
}
