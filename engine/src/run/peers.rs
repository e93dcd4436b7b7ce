//! Tells the other nodes which runs have changed, through PostgreSQL.
//!
//! It is only a hint, since a waiting client also looks for itself. So it is sent after the commit: inside it,
//! `NOTIFY` would take a lock that lets one transaction of the whole database commit at a time.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use sqlx::PgPool;
use sqlx::postgres::PgListener;
use tokio::sync::Notify;
use tokio::time::timeout;

use crate::id::{RunId, random_text};
use crate::{Engine, Error, Result};

const CHANNEL: &str = "runtask_runs";
/// A notification carries less than 8,000 bytes.
const RUNS_PER_NOTIFICATION: usize = 300;
/// Changes that follow one another more closely go out together.
const PAUSE: Duration = Duration::from_millis(20);
/// A connection that has been silent for this long is asked whether it is still there, and has as long to answer.
const SILENCE: Duration = Duration::from_secs(10);

pub(crate) struct Peers {
    /// Tells this node's notifications from those of others.
    node: String,
    changed: Mutex<BTreeSet<RunId>>,
    has_changes: Notify,
}

impl Default for Peers {
    fn default() -> Self {
        Self { node: random_text(8), changed: Mutex::default(), has_changes: Notify::new() }
    }
}

impl Peers {
    pub(super) fn tell(&self, run: &RunId) {
        self.changed.lock().insert(run.clone());
        self.has_changes.notify_one();
    }
}

impl Engine {
    pub(crate) async fn talk_to_other_nodes(self: Arc<Self>) {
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
                self.peers.has_changes.notified().await;
                if let Err(error) = self.notify_peers().await {
                    tracing::warn!(%error, "cannot tell other nodes of changes");
                }
                tokio::time::sleep(PAUSE).await;
            }
        };
        self.stopped.run_until_cancelled(async { tokio::join!(hear, tell) }).await;
    }

    async fn notify_peers(&self) -> Result<()> {
        let changed = std::mem::take(&mut *self.peers.changed.lock());
        for runs in changed.iter().map(RunId::as_str).collect::<Vec<_>>().chunks(RUNS_PER_NOTIFICATION) {
            let payload = format!("{} {}", self.peers.node, runs.join(" "));
            self.store.read().execute(sql!("SELECT pg_notify(?, ?)", CHANNEL, payload)).await?;
        }
        Ok(())
    }

    /// Returns when the connection is lost.
    async fn listen(&self, pool: &PgPool) -> Result<()> {
        let silent = |_| Error::unavailable("the database does not answer");
        // A pool of its own, so that a connection which hangs is not missed by requests.
        let own = sqlx::postgres::PgPoolOptions::new().max_connections(1).acquire_timeout(SILENCE);
        let mut listener = PgListener::connect_with(&own.connect_lazy_with((*pool.connect_options()).clone())).await?;
        listener.eager_reconnect(false);
        // This is the one connection that a node keeps all its life.
        timeout(SILENCE, sqlx::query(crate::store::SERVER_LOCK).execute(&mut listener)).await.map_err(silent)??;
        timeout(SILENCE, listener.listen(CHANNEL)).await.map_err(silent)??;
        // Whatever was sent while nobody listened is lost.
        self.watchers.tell_all();
        loop {
            let Ok(received) = timeout(SILENCE, listener.try_recv()).await else {
                timeout(SILENCE, sqlx::query("SELECT 1").execute(&mut listener)).await.map_err(silent)??;
                continue;
            };
            let Some(notification) = received? else { return Ok(()) };
            let mut words = notification.payload().split(' ');
            if words.next() != Some(&self.peers.node) {
                words.for_each(|run| self.watchers.tell(&run.into(), None));
            }
        }
    }
}
