//! Runs statements on a pool or in a transaction, of either database.

mod insert;

use std::ops::{Deref, DerefMut};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use futures::future::BoxFuture;
use runtask_machine::{Error, Result};
use sqlx::query::Query;
use sqlx::sqlite::SqliteArguments;
use sqlx::{AssertSqlSafe, Postgres, Sqlite, SqlitePool};

use super::column::{Param, Row};
use super::error::database_error;
use super::postgres::PoolHealth;
use super::sql::Sql;
use insert::{Insert, PostgresQuery};

/// Reads. Each statement sees the latest commit, unless this is part of a [`Transaction`].
pub(crate) struct Connection {
    handle: Handle,
    statements: Arc<AtomicU64>,
    held: Option<Vec<Insert>>,
}

pub(super) enum Handle {
    SqlitePool(SqlitePool),
    Sqlite(sqlx::Transaction<'static, Sqlite>),
    PostgresPool(super::postgres::Postgres),
    Postgres(sqlx::Transaction<'static, Postgres>, PoolHealth),
}

impl Connection {
    pub(super) fn new(handle: Handle, statements: Arc<AtomicU64>) -> Self {
        Self { handle, statements, held: None }
    }

    fn count(&self) {
        self.statements.fetch_add(1, Ordering::Relaxed);
    }

    /// Boxed, like all that reaches sqlx: its futures take kilobytes, and each caller's would be as large.
    pub(crate) fn all(&mut self, sql: Sql) -> BoxFuture<'_, Result<Vec<Row>>> {
        Box::pin(self.fetch(sql))
    }

    async fn fetch(&mut self, sql: Sql) -> Result<Vec<Row>> {
        if let Some(held) = self.held.as_mut().map(std::mem::take) {
            self.send_inserts(held).await?;
        }
        self.count();
        let from_sqlite = |rows: Vec<_>| rows.into_iter().map(Row::Sqlite).collect();
        let from_postgres = |rows: Vec<_>| rows.into_iter().map(Row::Postgres).collect();
        Ok(match &mut self.handle {
            Handle::SqlitePool(pool) => {
                from_sqlite(sqlite(sql.for_sqlite()).fetch_all(&*pool).await.map_err(database_error)?)
            }
            Handle::Sqlite(tx) => {
                from_sqlite(sqlite(sql.for_sqlite()).fetch_all(&mut **tx).await.map_err(database_error)?)
            }
            Handle::PostgresPool(shared) => {
                let statement = sql.for_postgres();
                from_postgres(
                    shared.health.watch_repeatable(|| postgres(statement.clone()).fetch_all(&shared.pool)).await?,
                )
            }
            Handle::Postgres(tx, health) => {
                from_postgres(health.watch(postgres(sql.for_postgres()).fetch_all(&mut **tx)).await?)
            }
        })
    }

    pub(crate) async fn optional(&mut self, sql: Sql) -> Result<Option<Row>> {
        Ok(self.all(sql).await?.into_iter().next())
    }

    pub(crate) async fn one(&mut self, sql: Sql) -> Result<Row> {
        self.optional(sql).await?.ok_or_else(|| Error::internal("a row that must exist is missing"))
    }

    pub(crate) async fn list<T>(&mut self, sql: Sql, read: impl Fn(&Row) -> Result<T>) -> Result<Vec<T>> {
        self.all(sql).await?.iter().map(read).collect()
    }

    pub(crate) async fn exists(&mut self, sql: Sql) -> Result<bool> {
        Ok(self.optional(sql.then(sql!("LIMIT 1"))).await?.is_some())
    }

    async fn send_inserts(&mut self, inserts: Vec<Insert>) -> Result<()> {
        match &mut self.handle {
            _ if inserts.is_empty() => {}
            Handle::Sqlite(tx) => {
                for (count, text, params) in insert::for_sqlite(inserts) {
                    self.statements.fetch_add(count, Ordering::Relaxed);
                    sqlite((text, params)).execute(&mut **tx).await.map_err(database_error)?;
                }
            }
            Handle::Postgres(tx, health) => {
                self.statements.fetch_add(inserts.len() as u64, Ordering::Relaxed);
                health.watch(insert::for_postgres(inserts)?.execute(&mut **tx)).await?;
            }
            Handle::SqlitePool(_) | Handle::PostgresPool(_) => {
                return Err(Error::internal("rows were written outside a transaction"));
            }
        }
        Ok(())
    }
}

fn sqlite((text, params): (String, Vec<Param>)) -> Query<'static, Sqlite, SqliteArguments> {
    params.into_iter().fold(sqlx::query(AssertSqlSafe(text)), |query, param| match param {
        Param::Bool(value) => query.bind(value),
        Param::Int(value) => query.bind(value),
        Param::Text(value) => query.bind(value),
        Param::Bytes(value) => query.bind(value),
        // Lists were spread into single parameters.
        Param::List(_) | Param::IntList(_) => query,
    })
}

fn postgres((text, params): (String, Vec<Param>)) -> PostgresQuery {
    params.into_iter().fold(sqlx::query(AssertSqlSafe(text)), |query, param| match param {
        Param::Bool(value) => query.bind(value),
        Param::Int(value) => query.bind(value),
        Param::Text(value) => query.bind(value),
        Param::Bytes(value) => query.bind(value),
        Param::List(values) => query.bind(values),
        Param::IntList(values) => query.bind(values),
    })
}

/// Writes and locks. It is rolled back unless it is committed.
pub(crate) struct Transaction(pub(super) Connection);

impl Transaction {
    /// The rows of `query`, which no other transaction can change until this one ends.
    pub(crate) async fn lock(&mut self, query: Sql) -> Result<Vec<Row>> {
        self.all(query.locking()).await
    }

    pub(crate) async fn execute(&mut self, sql: Sql) -> Result<()> {
        self.all(sql).await.map(drop)
    }

    /// Writes many rows with few statements. `head` is `INSERT INTO table (columns)`, and `tail` an
    /// `ON CONFLICT` clause or nothing.
    pub(crate) fn insert(
        &mut self,
        head: &'static str,
        rows: Vec<Vec<Param>>,
        tail: &'static str,
    ) -> BoxFuture<'_, Result<()>> {
        Box::pin(self.insert_into(head, rows, tail))
    }

    pub(super) async fn insert_into(&mut self, head: &str, rows: Vec<Vec<Param>>, tail: &'static str) -> Result<()> {
        if rows.is_empty() {
            return Ok(());
        }
        let insert = Insert { head: head.to_owned(), rows, tail };
        match &mut self.held {
            Some(held) => held.push(insert),
            None => self.send_inserts(vec![insert]).await?,
        }
        Ok(())
    }

    /// Until [`Self::flush`], inserts that follow one another go to the database in one round trip.
    pub(crate) fn hold_inserts(&mut self) {
        self.held.get_or_insert_default();
    }

    pub(crate) fn flush(&mut self) -> BoxFuture<'_, Result<()>> {
        let held = self.held.take().unwrap_or_default();
        Box::pin(self.send_inserts(held))
    }

    /// Returns once the transaction is on disk.
    pub(crate) fn commit(self) -> BoxFuture<'static, Result<()>> {
        Box::pin(self.finish())
    }

    async fn finish(mut self) -> Result<()> {
        self.flush().await?;
        self.count();
        match self.0.handle {
            Handle::Sqlite(tx) => tx.commit().await.map_err(database_error),
            Handle::Postgres(tx, health) => health.watch(tx.commit()).await,
            Handle::SqlitePool(_) | Handle::PostgresPool(_) => {
                Err(Error::internal("there is no transaction to commit"))
            }
        }
    }
}

impl Deref for Transaction {
    type Target = Connection;
    fn deref(&self) -> &Connection {
        &self.0
    }
}

impl DerefMut for Transaction {
    fn deref_mut(&mut self) -> &mut Connection {
        &mut self.0
    }
}
