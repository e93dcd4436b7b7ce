//! Tells the other nodes which runs have changed, through PostgreSQL.
//!
//! It is only a hint, since a waiting client also looks for itself. So it is sent after the commit: inside it,
//! `NOTIFY` would take a lock that lets one transaction of the whole database commit at a time.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use runtask_machine::id::RunId;
use runtask_machine::{Error, Result};
use sqlx::PgPool;
use sqlx::postgres::PgListener;
use tokio::sync::Notify;
use tokio::time::timeout;

use super::watch::Watchers;
use crate::id::random_text;
use crate::store::{END_WHEN_CUT_OFF, Store, database_error};

const CHANNEL: &str = "runtask_runs";
/// A notification carries less than 8,000 bytes.
const RUNS_PER_NOTIFICATION: usize = 300;
/// Changes that follow one another more closely go out together.
const PAUSE: Duration = Duration::from_millis(20);
/// A connection that has been silent for this long is asked whether it is still there, and has as long to answer.
const SILENCE: Duration = Duration::from_secs(10);

pub(crate) struct Peers {
    store: Arc<Store>,
    watchers: Arc<Watchers>,
    /// Tells this node's notifications from those of others.
    node: String,
    changed: Mutex<BTreeSet<RunId>>,
    has_changes: Notify,
}

impl Peers {
    pub(crate) fn new(store: Arc<Store>, watchers: Arc<Watchers>) -> Self {
        Self { store, watchers, node: random_text(8), changed: Mutex::default(), has_changes: Notify::new() }
    }

    pub(crate) fn tell(&self, run: &RunId) {
        self.changed.lock().insert(run.clone());
        self.has_changes.notify_one();
    }

    pub(crate) async fn exchange_changes(&self) {
        let Some(pool) = self.store.shared() else { return };
        let hear = async {
            loop {
                if let Err(error) = self.listen(pool).await {
                    tracing::warn!(%error, "cannot listen for other nodes' changes; trying again");
                    tokio::time::sleep(Duration::from_secs(1)).await;
                }
            }
        };
        let tell = async {
            loop {
                self.has_changes.notified().await;
                if let Err(error) = self.notify_peers().await {
                    tracing::warn!(%error, "cannot tell other nodes of changes");
                }
                tokio::time::sleep(PAUSE).await;
            }
        };
        tokio::join!(hear, tell);
    }

    async fn notify_peers(&self) -> Result<()> {
        let changed = std::mem::take(&mut *self.changed.lock());
        for runs in changed.iter().map(RunId::as_str).collect::<Vec<_>>().chunks(RUNS_PER_NOTIFICATION) {
            let payload = format!("{} {}", self.node, runs.join(" "));
            self.store.read().all(sql!("SELECT pg_notify(?, ?)", CHANNEL, payload)).await?;
        }
        Ok(())
    }

    /// Returns when the connection is lost.
    async fn listen(&self, pool: &PgPool) -> Result<()> {
        let silent = |_| Error::unavailable("the database does not answer");
        // A pool of its own, so that a connection which hangs is not missed by requests.
        let own = sqlx::postgres::PgPoolOptions::new().max_connections(1).acquire_timeout(SILENCE);
        let mut listener = PgListener::connect_with(&own.connect_lazy_with((*pool.connect_options()).clone()))
            .await
            .map_err(database_error)?;
        listener.eager_reconnect(false);
        timeout(SILENCE, sqlx::Executor::execute(&mut listener, END_WHEN_CUT_OFF))
            .await
            .map_err(silent)?
            .map_err(database_error)?;
        // This is the one connection that a node keeps all its life.
        timeout(SILENCE, sqlx::query(sqlx::AssertSqlSafe(self.store.node_locks())).execute(&mut listener))
            .await
            .map_err(silent)?
            .map_err(database_error)?;
        timeout(SILENCE, listener.listen(CHANNEL)).await.map_err(silent)?.map_err(database_error)?;
        // Whatever was sent while nobody listened is lost.
        self.watchers.tell_all();
        loop {
            let Ok(received) = timeout(SILENCE, listener.try_recv()).await else {
                timeout(SILENCE, sqlx::query("SELECT 1").execute(&mut listener))
                    .await
                    .map_err(silent)?
                    .map_err(database_error)?;
                continue;
            };
            let Some(notification) = received.map_err(database_error)? else { return Ok(()) };
            let mut words = notification.payload().split(' ');
            if words.next() != Some(&self.node) {
                words.for_each(|run| self.watchers.tell(&run.into(), None));
            }
        }
    }
}
