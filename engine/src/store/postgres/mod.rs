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

use super::error::database_error;
use super::migrate::{self, Migrating};
use address::Address;
pub(crate) use session::END_WHEN_CUT_OFF;

const CONNECTIONS: u32 = 12;
/// How long a request waits for a connection before it is told to try again.
const ACQUIRE_TIMEOUT: Duration = Duration::from_secs(4);
/// Longer than a frozen node can hold a lock.
const STATEMENT_TIMEOUT: Duration = Duration::from_secs(15);
/// A connection that has been idle for longer is tried before it is used.
const TRUSTED_IDLE: Duration = Duration::from_secs(1);
const PING_TIMEOUT: Duration = Duration::from_secs(2);

#[derive(Clone)]
pub(super) struct Postgres {
    pub(super) pool: PgPool,
    pub(super) trouble: Trouble,
}

/// When a connection last failed. Those from before may be dead too, or lead to a primary that was demoted.
#[derive(Clone, Default)]
pub(super) struct Trouble {
    failed_at: Arc<Mutex<Option<Instant>>>,
    /// When a caller last gave up on a statement. Its connection goes back to the pool with the answer outstanding.
    abandoned_at: Arc<Mutex<Option<Instant>>>,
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

impl Trouble {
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
            Ok(Err(error)) => database_error(error),
            Err(_) => Error::unavailable("the database is not available: it does not answer"),
        };
        if error.kind() == ErrorKind::Unavailable {
            *self.failed_at.lock() = Some(Instant::now());
        }
        Err(error)
    }
}

/// An error from a pool's hook closes the connection without a word, where a goodbye could wait for ever.
fn suspect() -> sqlx::Error {
    sqlx::Error::Io(std::io::ErrorKind::TimedOut.into())
}

pub(super) async fn open(url: &SecretString, migrating: Migrating) -> Result<Postgres> {
    let address = Address::read(url.expose_secret())?;
    let mut first = session::first(&address).await?;
    migrate::postgres(&mut first, migrating).await?;
    first.close().await.map_err(database_error)?;

    let trouble = Trouble::default();
    let (at_acquire, at_release) = (trouble.clone(), trouble.clone());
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
    Ok(Postgres { pool: pool.connect_lazy_with(address.options), trouble })
}
