//! Which storage versions may write. On PostgreSQL, nodes of two neighbouring releases can work side by side.

use runtask_machine::{Error, Result};

use super::Store;
use super::connection::Transaction;
use super::db::{Db, Pools};
use super::error::outdated;
use super::migrate::{OLDEST_WRITER, on_server_lock};

/// Plus a storage version: the lock that each node and each transaction of that version holds. By itself: the lock that
/// orders those who raise the oldest version.
const VERSION_LOCKS: i64 = 7_420_000;

impl Store {
    /// The statement that takes the locks which a node holds for as long as it runs.
    pub(crate) fn node_locks(&self) -> String {
        let of_version =
            format!("pg_advisory_lock_shared({}, hashtext(current_schema()))", VERSION_LOCKS + self.version);
        format!("{}, {of_version}", on_server_lock!("pg_advisory_lock_shared"))
    }

    /// Returns once the database has refused this node a transaction, which is for good.
    pub(crate) async fn became_outdated(&self) {
        match &self.pools {
            Pools::Postgres(postgres) => postgres.health.outdated.cancelled().await,
            Pools::Sqlite { .. } => std::future::pending().await,
        }
    }

    /// Fails unless this node can write. A full disk and a standby still answer reads, so it writes.
    pub(crate) async fn probe(&self) -> Result<()> {
        let probe = sql!("UPDATE installation SET probes = probes + 1 WHERE").then(self.keys.are_in_force());
        let probe = probe.then(sql!("RETURNING")).then(sql!(OLDEST_WRITER).nested()).then(sql!("AS oldest"));
        match self.write(probe).await? {
            // A rotation cannot tell that a node is there while that node has lost its connection.
            None => Err(Error::unavailable("a key was rotated while this node ran; restart it with the new one")),
            Some(row) if row.get::<i64>("oldest")? > self.version => Err(outdated()),
            Some(_) => Ok(()),
        }
    }
}

impl Db {
    pub(crate) fn check_not_outdated(&self) -> Result<()> {
        match &self.pools {
            Pools::Postgres(postgres) if postgres.health.outdated.is_cancelled() => Err(outdated()),
            _ => Ok(()),
        }
    }

    /// For the transaction that first stores what nodes before `version` would get wrong. It is refused while one of them
    /// runs, and afterwards none may write. `feature` names it in the refusal. False if that was so already.
    pub(crate) async fn require_version(&self, tx: &mut Transaction, version: i64, feature: &str) -> Result<bool> {
        let mut oldest: i64 = tx.one(sql!(OLDEST_WRITER)).await?.get("oldest")?;
        if oldest < version && self.shared().is_some() {
            tx.execute(sql!(
                "SELECT pg_advisory_xact_lock(CAST(? AS INTEGER), hashtext(current_schema()))",
                VERSION_LOCKS
            ))
            .await?;
            oldest = tx.one(sql!(OLDEST_WRITER)).await?.get("oldest")?;
        }
        if oldest >= version {
            return Ok(false);
        }
        for earlier in (oldest..version).filter(|_| self.shared().is_some()) {
            let lock = "SELECT pg_try_advisory_xact_lock(CAST(? AS INTEGER), hashtext(current_schema())) AS is_free";
            if !tx.one(sql!(lock, (VERSION_LOCKS + earlier))).await?.get::<bool>("is_free")? {
                return Err(Error::conflict(format!(
                    "{feature} must wait until every node has been upgraded; one of an earlier release is still running"
                )));
            }
        }
        tx.execute(sql!("DELETE FROM compatibility WHERE version <= ?", version)).await.map(|()| true)
    }
}
