//! The pool of PostgreSQL connections, and how it gets over a restart, a failover or a network that drops packets.

mod address;
mod session;

use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use runtask_machine::{Error, ErrorKind, Result};
use secrecy::{ExposeSecret, SecretString};
use sqlx::pool::PoolConnectionMetadata;
use sqlx::postgres::PgPoolOptions;
use sqlx::{Connection as _, PgPool};
use tokio_util::sync::CancellationToken;

pub(crate) use session::END_WHEN_CUT_OFF;

use super::error::{database_error, has_code, outdated};
use super::migrate::{Migrating, Schema};
use address::Address;

const CONNECTIONS: u32 = 12;
/// How long a request waits for a connection before it is told to try again.
const ACQUIRE_TIMEOUT: Duration = Duration::from_secs(4);
/// Longer than a frozen node can hold a lock.
const STATEMENT_TIMEOUT: Duration = Duration::from_secs(15);
/// A connection that has been idle for longer is tried before it is used.
const TRUSTED_IDLE: Duration = Duration::from_secs(1);
const PING_TIMEOUT: Duration = Duration::from_secs(2);

/// The code with which `begin_writing` refuses a storage version.
const MAY_NOT_WRITE: &str = "RT001";
/// Its code for a session from before a migration; "cached plan must not change result type"; and a deadlock.
const AFTER_MIGRATION: [&str; 3] = ["RT002", "0A000", "40P01"];
const MAX_REPEATS: u32 = 5;

#[derive(Clone)]
pub(super) struct Postgres {
    pub(super) pool: PgPool,
    pub(super) health: PoolHealth,
}

/// When a connection of the pool last failed. Those from before may be dead too, or lead to a primary that was demoted.
#[derive(Clone, Default)]
pub(super) struct PoolHealth {
    failed_at: Arc<Mutex<Option<Instant>>>,
    /// When a caller last gave up on a statement. Its connection goes back to the pool with the answer outstanding.
    abandoned_at: Arc<Mutex<Option<Instant>>>,
    /// Set when the database has refused this release a transaction.
    pub(super) outdated: CancellationToken,
}

/// Notes the time if it is dropped while it still has where to note it.
struct Outstanding<'a>(Option<&'a Mutex<Option<Instant>>>);

impl Drop for Outstanding<'_> {
    fn drop(&mut self) {
        if let Some(abandoned_at) = self.0 {
            *abandoned_at.lock() = Some(Instant::now());
        }
    }
}

impl PoolHealth {
    fn has_touched(&self, connection: &PoolConnectionMetadata) -> bool {
        self.failed_at.lock().is_some_and(|at| connection.age > at.elapsed())
    }

    /// Runs a statement, for a limited time.
    pub(super) async fn watch<T>(&self, statement: impl Future<Output = sqlx::Result<T>>) -> Result<T> {
        let mut outstanding = Outstanding(Some(&self.abandoned_at));
        let answer = tokio::time::timeout(STATEMENT_TIMEOUT, statement).await;
        outstanding.0.take();
        let error = match answer {
            Ok(Ok(answer)) => return Ok(answer),
            Ok(Err(error @ sqlx::Error::PoolTimedOut)) => return Err(database_error(error)),
            Ok(Err(error)) if has_code(&error, &[MAY_NOT_WRITE]) => {
                self.outdated.cancel();
                return Err(outdated());
            }
            Ok(Err(error)) => database_error(error),
            Err(_) => Error::unavailable("the database is not available: it does not answer"),
        };
        if error.kind() == ErrorKind::Unavailable {
            *self.failed_at.lock() = Some(Instant::now());
        }
        Err(error)
    }

    /// The same for a statement that changes nothing. If another node's migration makes it fail, it is run again on a new
    /// connection, whose statements are prepared for the new schema.
    pub(super) async fn watch_repeatable<T, F: Future<Output = sqlx::Result<T>>>(
        &self,
        statement: impl Fn() -> F,
    ) -> Result<T> {
        let repeated = async {
            let mut repeats = 0;
            loop {
                match statement().await {
                    Err(error) if repeats < MAX_REPEATS && has_code(&error, &AFTER_MIGRATION) => {
                        *self.failed_at.lock() = Some(Instant::now())
                    }
                    answer => return answer,
                }
                repeats += 1;
            }
        };
        self.watch(repeated).await
    }
}

/// An error from a pool's hook drops the connection at once. Closing it properly could wait for ever.
fn suspect() -> sqlx::Error {
    sqlx::Error::Io(std::io::ErrorKind::TimedOut.into())
}

pub(super) async fn open(url: &SecretString, schema: &Schema, migrating: Migrating) -> Result<Postgres> {
    let address = Address::read(url.expose_secret())?;
    let mut first = session::first(&address).await?;
    schema.migrate_postgres(&mut first, migrating).await?;
    first.close().await.map_err(database_error)?;

    let health = PoolHealth::default();
    let (at_acquire, at_release) = (health.clone(), health.clone());
    let pool = PgPoolOptions::new()
        .max_connections(CONNECTIONS)
        .acquire_timeout(ACQUIRE_TIMEOUT)
        .test_before_acquire(false)
        .after_connect(|connection, _| Box::pin(session::prepare_for_requests(connection)))
        .before_acquire(move |connection, about| {
            let is_suspect = at_acquire.has_touched(&about);
            Box::pin(async move {
                if is_suspect {
                    return Ok(false);
                }
                if about.idle_for > TRUSTED_IDLE {
                    tokio::time::timeout(PING_TIMEOUT, connection.ping()).await.map_err(|_| suspect())??;
                }
                Ok(true)
            })
        })
        .after_release(move |connection, about| {
            let is_suspect = at_release.has_touched(&about);
            let may_be_busy = at_release.abandoned_at.lock().is_some_and(|at| at.elapsed() < TRUSTED_IDLE);
            Box::pin(async move {
                if is_suspect {
                    return Err(suspect());
                }
                // The pool pings it next, and would wait for that without limit.
                if may_be_busy {
                    tokio::time::timeout(PING_TIMEOUT, connection.ping()).await.map_err(|_| suspect())??;
                }
                Ok(true)
            })
        });
    Ok(Postgres { pool: pool.connect_lazy_with(address.options), health })
}

impl Postgres {
    /// The check of `version` goes in the same round trip.
    pub(super) async fn begin(&self, version: i64) -> Result<sqlx::Transaction<'static, sqlx::Postgres>> {
        let begin = || self.pool.begin_with(sqlx::AssertSqlSafe(format!("BEGIN; SELECT begin_writing({version})")));
        self.health.watch_repeatable(begin).await
    }
}
