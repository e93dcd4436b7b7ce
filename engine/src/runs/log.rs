//! A run's log: the engine's events, and those that its driver appends.

use std::collections::VecDeque;
use std::sync::Arc;

use futures::stream;
use futures::stream::{BoxStream, StreamExt};
use runtask_machine::id::ResultId;
use runtask_machine::{Author, AuthorKind, Command, Error, Event, LogType, Result, Run, json};
use runtask_wire::{EventView, NewEvent, Page, PageRequest};

use super::Runs;
use super::access::{DrivenRun, VisibleRun};
use crate::field;
use crate::ledger::{Entries, Watcher};

const MAX_PAYLOAD_BYTES: usize = 64 << 10;
/// The start of every type that the engine logs.
const RESERVED: &str = "runtask.";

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
        let position = self
            .ledger
            .committer
            .submit_for_position(&run.id, Command::Append { event: event.clone(), result })
            .await?;
        self.ledger.secrets.secrets_of(run).await?.scrub_value(&mut event.payload);
        Ok(EventView::of(position, event))
    }

    /// Oldest first.
    pub async fn events(&self, run: &VisibleRun, after: u32, page: &PageRequest) -> Result<Page<EventView>> {
        self.ledger.log_of(run.record(), Entries::After(after), page).await
    }

    /// The events of failed deliveries and refused callbacks.
    pub async fn delivery_problems(&self, run: &VisibleRun, page: &PageRequest) -> Result<Page<EventView>> {
        self.ledger.log_of(run.record(), Entries::OfTypes(&LogType::DELIVERY_PROBLEMS.map(LogType::as_str)), page).await
    }

    /// The events after `after`, as they happen. It ends with the run, when the server stops, and
    /// when the caller may no longer see the run.
    pub fn follow_events(self: &Arc<Self>, run: VisibleRun, after: u32) -> BoxStream<'static, Result<EventView>> {
        let follower = Follower {
            runs: self.clone(),
            watcher: self.ledger.watchers.watch(&run.record().id),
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
        while self.unsent.is_empty() && !runs.ledger.lifetime.stopping.is_cancelled() {
            self.run = runs.open_run_again(&self.run).await?;
            let run = self.run.record();
            if run.progress.event_count > self.after {
                self.unsent =
                    runs.ledger.log_of(run, Entries::After(self.after), &PageRequest::default()).await?.items.into();
                self.after = self.unsent.back().map_or(run.progress.event_count, |event| event.id);
                // Access may have ended since it was checked, and some of these may be from after that.
                runs.open_run_again(&self.run).await?;
            } else if run.status.is_open() {
                runs.ledger.lifetime.stopping.run_until_cancelled(self.watcher.next()).await;
            } else {
                break;
            }
        }
        Ok(self.unsent.pop_front())
    }
}
