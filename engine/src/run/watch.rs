//! Tells the clients that wait on this node that a run has changed.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use serde::Deserialize;
use tokio::sync::watch;
use tokio::time::Instant;
use utoipa::IntoParams;

use super::{RunStatus, RunView, VisibleRun};
use crate::id::RunId;
use crate::machine::State;
use crate::user::Caller;
use crate::{Engine, ErrorKind, Result};

const MAX_WAIT: Duration = Duration::from_secs(300);
/// A waiting client looks for itself this often, in case a notification was lost.
const LOOK_AGAIN: Duration = Duration::from_secs(5);

#[derive(Debug, Clone, Copy, Default, Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct Wait {
    /// Hold the answer until the run is not `running`, for this many seconds and 300 at most.
    pub wait: Option<u32>,
    /// With `wait`: answer also as soon as the run's `last_event_id` is greater than this.
    pub after_event: Option<u32>,
}

/// The new state where it is at hand, so that a waiting client need not read it.
type News = Option<Arc<State>>;
type Channels = Arc<Mutex<HashMap<RunId, watch::Sender<News>>>>;

#[derive(Default)]
pub(crate) struct Watchers {
    channels: Channels,
}

pub(super) struct Watcher {
    run: RunId,
    news: watch::Receiver<News>,
    channels: Channels,
}

impl Watchers {
    /// Start watching before reading the run, so that no change falls in between.
    pub(super) fn watch(&self, run: &RunId) -> Watcher {
        let news = self.channels.lock().entry(run.clone()).or_default().subscribe();
        Watcher { run: run.clone(), news, channels: self.channels.clone() }
    }

    pub(super) fn tell(&self, run: &RunId, news: News) {
        if let Some(channel) = self.channels.lock().get(run) {
            channel.send_replace(news);
        }
    }

    pub(super) fn tell_all(&self) {
        self.channels.lock().values().for_each(|channel| drop(channel.send_replace(None)));
    }
}

impl Watcher {
    /// Returns when the run may have changed.
    pub(super) async fn next(&mut self) -> News {
        tokio::time::timeout(LOOK_AGAIN, self.news.changed()).await.ok()?.ok()?;
        self.news.borrow_and_update().clone()
    }
}

impl Drop for Watcher {
    fn drop(&mut self) {
        let mut channels = self.channels.lock();
        // Let go under the lock: two last watchers that leave together would each still count the other.
        self.news = watch::channel(None).1;
        if channels.get(&self.run).is_some_and(|channel| channel.receiver_count() == 0) {
            channels.remove(&self.run);
        }
    }
}

impl Engine {
    pub async fn run(self: &Arc<Self>, run: &VisibleRun, wait: Wait) -> Result<RunView> {
        if wait.wait.is_some() && run.record().status == RunStatus::Running {
            return self.await_run(&run.caller, &run.record().id, None, wait).await;
        }
        self.view(&self.with_results(run.record().clone()).await?, Some(&run.caller)).await
    }

    pub(super) async fn await_run(
        self: &Arc<Self>,
        caller: &Caller,
        run: &RunId,
        known: News,
        wait: Wait,
    ) -> Result<RunView> {
        self.await_with(caller, self.watchers.watch(run), known, wait).await
    }

    /// Holds on while the run is running. `known` must not be older than `watcher`.
    pub(super) async fn await_with(
        self: &Arc<Self>,
        caller: &Caller,
        mut watcher: Watcher,
        mut known: News,
        wait: Wait,
    ) -> Result<RunView> {
        let until = Instant::now() + Duration::from_secs(wait.wait.unwrap_or(0).into()).min(MAX_WAIT);
        let (mut last, mut last_whole): (News, News) = (None, None);
        loop {
            let newest = last.as_ref().map_or(0, |state| state.run.progress.event_count);
            let state = match known.filter(|state| state.run.progress.event_count >= newest) {
                Some(state) => state,
                None => match (self.reload(&watcher.run).await, last) {
                    (Ok(run), _) => Arc::new(State { run, results: Vec::new() }),
                    // The command has been committed, and an error would say that it had not.
                    (Err(error), Some(last)) if error.kind() == ErrorKind::Unavailable => last,
                    (Err(error), _) => return Err(error),
                },
            };
            let newest = state.run.progress.event_count;
            let has_news = state.run.status != RunStatus::Running || wait.after_event.is_some_and(|seen| newest > seen);
            if has_news || Instant::now() >= until || self.stopping.is_cancelled() {
                return match state.is_whole() {
                    true => self.view(&state, Some(caller)).await,
                    false => match (self.with_results(state.run.clone()).await, last_whole) {
                        (Err(error), Some(whole)) if error.kind() == ErrorKind::Unavailable => {
                            self.view(&whole, Some(caller)).await
                        }
                        (read, _) => self.view(&read?, Some(caller)).await,
                    },
                };
            }
            last_whole = Some(state.clone()).filter(|state| state.is_whole()).or(last_whole);
            last = Some(state);
            known = tokio::select! {
                news = watcher.next() => news,
                () = tokio::time::sleep_until(until) => None,
                () = self.stopping.cancelled() => None,
            };
        }
    }
}
