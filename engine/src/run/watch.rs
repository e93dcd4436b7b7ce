//! Tells waiting clients that a run has changed: on this node directly, on others through PostgreSQL.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use serde::Deserialize;
use sqlx::postgres::PgListener;
use tokio::sync::watch;
use tokio::time::Instant;
use utoipa::IntoParams;

use super::{RunStatus, RunView, VisibleRun};
use crate::id::{RunId, random_text};
use crate::machine::State;
use crate::store::Connection;
use crate::user::Caller;
use crate::{Engine, Result};

const MAX_WAIT: Duration = Duration::from_secs(300);
/// A waiting client looks for itself this often, in case a notification was lost.
const LOOK_AGAIN: Duration = Duration::from_secs(5);
const CHANNEL: &str = "runtask_runs";
/// A notification carries less than 8,000 bytes.
const RUNS_PER_NOTIFICATION: usize = 300;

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

pub(crate) struct Watchers {
    channels: Channels,
    /// Tells this node's notifications from those of others.
    node: String,
}

pub(super) struct Watcher {
    run: RunId,
    news: watch::Receiver<News>,
    channels: Channels,
}

impl Default for Watchers {
    fn default() -> Self {
        Self { channels: Channels::default(), node: random_text(8) }
    }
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

    /// PostgreSQL sends it when `tx` commits.
    pub(super) async fn tell_other_nodes(&self, tx: &mut Connection, runs: &[&str]) -> Result<()> {
        for runs in runs.chunks(RUNS_PER_NOTIFICATION) {
            tx.execute(sql!("SELECT pg_notify(?, ?)", CHANNEL, format!("{} {}", self.node, runs.join(" ")))).await?;
        }
        Ok(())
    }

    async fn listen(&self, pool: &sqlx::PgPool) -> sqlx::Result<()> {
        let mut listener = PgListener::connect_with(pool).await?;
        // This is the one connection that a node keeps all its life.
        sqlx::query(crate::store::SERVER_LOCK).execute(&mut listener).await?;
        listener.listen(CHANNEL).await?;
        // Whatever was sent while nobody listened is lost.
        self.channels.lock().values().for_each(|channel| drop(channel.send_replace(None)));
        while let Some(notification) = listener.try_recv().await? {
            let mut words = notification.payload().split(' ');
            if words.next() != Some(&self.node) {
                words.for_each(|run| self.tell(&run.into(), None));
            }
        }
        Ok(())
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
        let mut newest = 0;
        loop {
            let state = match known.filter(|state| state.run.progress.event_count >= newest) {
                Some(state) => state,
                None => Arc::new(State { run: self.reload(&watcher.run).await?, results: Vec::new() }),
            };
            newest = state.run.progress.event_count;
            let has_news = state.run.status != RunStatus::Running || wait.after_event.is_some_and(|seen| newest > seen);
            if has_news || Instant::now() >= until || self.stopping.is_cancelled() {
                return match state.is_whole() {
                    true => self.view(&state, Some(caller)).await,
                    false => self.view(&self.with_results(state.run.clone()).await?, Some(caller)).await,
                };
            }
            drop(state);
            known = tokio::select! {
                news = watcher.next() => news,
                () = tokio::time::sleep_until(until) => None,
                () = self.stopping.cancelled() => None,
            };
        }
    }

    pub(crate) async fn listen_to_other_nodes(self: Arc<Self>) {
        let Some(pool) = self.store.shared() else { return };
        let listen = async {
            loop {
                if let Err(error) = self.watchers.listen(pool).await {
                    tracing::warn!(%error, "cannot listen for other nodes' changes; trying again");
                    tokio::time::sleep(Duration::from_secs(1)).await;
                }
            }
        };
        self.stopping.run_until_cancelled(listen).await;
    }
}
