//! The two databases behind one interface, so that each query is written once, beside its record.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use futures::future::BoxFuture;
use runtask_machine::{Error, Result};
use secrecy::SecretString;
use sqlx::sqlite::{SqliteConnectOptions, SqliteJournalMode, SqlitePoolOptions, SqliteSynchronous};
use sqlx::{ConnectOptions, PgPool, SqlitePool};

use super::connection::{Connection, Handle, Transaction};
use super::error::database_error;
use super::migrate::{Migrating, Schema, on_server_lock};
use super::{DataDir, Row, Sql, postgres};

/// How long a request waits for a SQLite connection before it is told to try again.
const ACQUIRE_TIMEOUT: Duration = Duration::from_secs(10);
const SQLITE_READERS: u32 = 4;

/// Where an installation keeps its records.
#[derive(Debug, Clone)]
pub enum Database {
    /// The data directory.
    Sqlite(PathBuf),
    /// A `postgres://` URL.
    Postgres(SecretString),
}

pub(crate) struct Db {
    pub(super) pools: Pools,
    /// This release's storage version.
    pub(crate) version: i64,
    statements: Arc<AtomicU64>,
}

pub(super) enum Pools {
    /// SQLite takes one writer at a time. Queueing for one connection is fairer than its busy handler.
    Sqlite {
        writer: SqlitePool,
        readers: SqlitePool,
    },
    Postgres(postgres::Postgres),
}

impl Db {
    /// Connects, and brings the schema up to date.
    pub(crate) async fn open(database: &Database, schema: &Schema, migrating: Migrating) -> Result<Self> {
        let pools = match database {
            Database::Sqlite(directory) => open_sqlite(directory, schema, migrating).await?,
            Database::Postgres(url) => Pools::Postgres(postgres::open(url, schema, migrating).await?),
        };
        Ok(Self { pools, version: schema.version(), statements: Arc::default() })
    }

    /// A connection for statements that only read. Each sees the latest commit.
    pub(crate) fn read(&self) -> Connection {
        let handle = match &self.pools {
            Pools::Sqlite { readers, .. } => Handle::SqlitePool(readers.clone()),
            Pools::Postgres(postgres) => Handle::PostgresPool(postgres.clone()),
        };
        Connection::new(handle, self.statements.clone())
    }

    /// Starts a transaction, which is rolled back unless it is committed.
    pub(crate) fn begin(&self) -> BoxFuture<'_, Result<Transaction>> {
        Box::pin(self.transaction())
    }

    async fn transaction(&self) -> Result<Transaction> {
        self.statements.fetch_add(1, Ordering::Relaxed);
        let handle = match &self.pools {
            Pools::Sqlite { writer, .. } => {
                Handle::Sqlite(writer.begin_with("BEGIN IMMEDIATE").await.map_err(database_error)?)
            }
            Pools::Postgres(postgres) => Handle::Postgres(postgres.begin(self.version).await?, postgres.health.clone()),
        };
        Ok(Transaction(Connection::new(handle, self.statements.clone())))
    }

    /// One statement in a transaction of its own. Answers with the first row that it returns.
    pub(crate) async fn write(&self, sql: Sql) -> Result<Option<Row>> {
        let mut tx = self.begin().await?;
        let row = tx.optional(sql).await?;
        tx.commit().await.map(|()| row)
    }

    /// The pool, when other nodes may share the database.
    pub(crate) fn shared(&self) -> Option<&PgPool> {
        match &self.pools {
            Pools::Sqlite { .. } => None,
            Pools::Postgres(postgres) => Some(&postgres.pool),
        }
    }

    /// Fails while a server runs on a shared database, and keeps any from starting until `tx` ends.
    pub(crate) async fn keep_servers_out(&self, tx: &mut Transaction) -> Result<()> {
        let lock = sql!(on_server_lock!("pg_try_advisory_xact_lock"));
        if self.shared().is_some() && !tx.one(lock).await?.get::<bool>("answer")? {
            return Err(Error::conflict("a runtask server is using this database; stop every node first"));
        }
        Ok(())
    }

    /// Waits until no transaction keeps servers out, so that a starting node does not load keys that are being replaced.
    pub(crate) async fn wait_to_be_let_in(&self, tx: &mut Transaction) -> Result<()> {
        if self.shared().is_none() {
            return Ok(());
        }
        tx.execute(sql!(on_server_lock!("pg_advisory_xact_lock_shared"))).await
    }

    /// Statements sent since the start, `BEGIN` and `COMMIT` among them.
    pub(crate) fn statements(&self) -> u64 {
        self.statements.load(Ordering::Relaxed)
    }

    pub(crate) async fn close(&self) {
        match &self.pools {
            Pools::Sqlite { writer, readers } => {
                readers.close().await;
                writer.close().await;
            }
            Pools::Postgres(postgres) => postgres.pool.close().await,
        }
    }
}

async fn open_sqlite(directory: &Path, schema: &Schema, migrating: Migrating) -> Result<Pools> {
    let file = &DataDir::database_file(directory);
    let cannot_open = |error| Error::unavailable(format!("cannot open the database {}: {error}", file.display()));
    let options = SqliteConnectOptions::new()
        .filename(file)
        .synchronous(SqliteSynchronous::Full)
        .foreign_keys(true)
        .busy_timeout(ACQUIRE_TIMEOUT)
        .pragma("temp_store", "MEMORY")
        .statement_cache_capacity(200)
        .disable_statement_logging();
    let pool = |size| {
        let pool = SqlitePoolOptions::new().max_connections(size).acquire_timeout(ACQUIRE_TIMEOUT);
        pool.test_before_acquire(false).idle_timeout(None).max_lifetime(None)
    };
    let for_writing = options.clone().journal_mode(SqliteJournalMode::Wal).pragma("journal_size_limit", "67108864");
    // A checkpoint syncs twice and holds up the writer. Fewer of them also copy each busy page fewer times.
    let for_writing = for_writing.pragma("wal_autocheckpoint", "8000");
    let writer = pool(1).connect_with(for_writing).await.map_err(cannot_open)?;
    schema.migrate_sqlite(&writer, directory, migrating).await?;
    let readers = pool(SQLITE_READERS).connect_lazy_with(options.pragma("query_only", "ON"));
    Ok(Pools::Sqlite { writer, readers })
}
