//! Runs statements on a pool or in a transaction, of either database.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use sqlx::postgres::PgArguments;
use sqlx::query::Query;
use sqlx::sqlite::SqliteArguments;
use sqlx::{AssertSqlSafe, PgPool, Postgres, Sqlite, SqlitePool, Transaction};

use super::sql::placeholders;
use super::{Param, Row, Sql};
use crate::{Error, Result};

/// The row counts that a SQLite insert is prepared for. Few sizes keep its statement cache small.
const INSERT_SIZES: [usize; 10] = [96, 64, 32, 16, 8, 6, 4, 3, 2, 1];

pub(crate) struct Connection {
    handle: Handle,
    statements: Arc<AtomicU64>,
}

pub(super) enum Handle {
    SqlitePool(SqlitePool),
    Sqlite(Transaction<'static, Sqlite>),
    PostgresPool(PgPool),
    Postgres(Transaction<'static, Postgres>),
}

impl Connection {
    pub(super) fn new(handle: Handle, statements: Arc<AtomicU64>) -> Self {
        Self { handle, statements }
    }

    fn count(&self) {
        self.statements.fetch_add(1, Ordering::Relaxed);
    }

    pub(crate) async fn all(&mut self, sql: Sql) -> Result<Vec<Row>> {
        self.count();
        let from_sqlite = |rows: Vec<_>| rows.into_iter().map(Row::Sqlite).collect();
        let from_postgres = |rows: Vec<_>| rows.into_iter().map(Row::Postgres).collect();
        Ok(match &mut self.handle {
            Handle::SqlitePool(pool) => from_sqlite(sqlite(sql.for_sqlite()).fetch_all(&*pool).await?),
            Handle::Sqlite(tx) => from_sqlite(sqlite(sql.for_sqlite()).fetch_all(&mut **tx).await?),
            Handle::PostgresPool(pool) => from_postgres(postgres(sql.for_postgres()).fetch_all(&*pool).await?),
            Handle::Postgres(tx) => from_postgres(postgres(sql.for_postgres()).fetch_all(&mut **tx).await?),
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

    pub(crate) async fn execute(&mut self, sql: Sql) -> Result<()> {
        self.all(sql).await.map(drop)
    }

    /// Writes many rows with few statements. `head` is `INSERT INTO table (columns)`, and `tail` an
    /// `ON CONFLICT` clause or nothing.
    pub(crate) async fn insert(&mut self, head: &'static str, rows: Vec<Vec<Param>>, tail: &'static str) -> Result<()> {
        let Some(width) = rows.first().map(Vec::len) else { return Ok(()) };
        match &mut self.handle {
            Handle::Sqlite(tx) => {
                let mut rows = rows.into_iter();
                while let Some(size) = INSERT_SIZES.into_iter().find(|size| *size <= rows.len()) {
                    self.statements.fetch_add(1, Ordering::Relaxed);
                    let text = format!("{head} VALUES {} {tail}", vec![placeholders(width); size].join(","));
                    sqlite((text, rows.by_ref().take(size).flatten().collect())).execute(&mut **tx).await?;
                }
            }
            Handle::Postgres(tx) => {
                self.statements.fetch_add(1, Ordering::Relaxed);
                let arrays: Vec<_> = (1..=width).map(|number| format!("${number}")).collect();
                let text = format!("{head} SELECT * FROM unnest({}) {tail}", arrays.join(","));
                bind_columns(sqlx::query(AssertSqlSafe(text)), rows)?.execute(&mut **tx).await?;
            }
            Handle::SqlitePool(_) | Handle::PostgresPool(_) => {
                return Err(Error::internal("rows were written outside a transaction"));
            }
        }
        Ok(())
    }

    /// Returns once the transaction is on disk.
    pub(crate) async fn commit(self) -> Result<()> {
        self.count();
        match self.handle {
            Handle::Sqlite(tx) => Ok(tx.commit().await?),
            Handle::Postgres(tx) => Ok(tx.commit().await?),
            Handle::SqlitePool(_) | Handle::PostgresPool(_) => {
                Err(Error::internal("there is no transaction to commit"))
            }
        }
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

type PostgresQuery = Query<'static, Postgres, PgArguments>;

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

/// Binds one array for each column, so that one prepared statement serves any number of rows.
fn bind_columns(mut query: PostgresQuery, rows: Vec<Vec<Param>>) -> Result<PostgresQuery> {
    let mut rows: Vec<_> = rows.into_iter().map(|row| row.into_iter().peekable()).collect();
    macro_rules! array {
        ($variant:path) => {{
            let column = rows.iter_mut().map(|row| match row.next() {
                Some($variant(value)) => Ok(value),
                _ => Err(Error::internal("the rows of an insert differ in shape")),
            });
            query.bind(column.collect::<Result<Vec<_>>>()?)
        }};
    }
    while let Some(first) = rows.first_mut().and_then(|row| row.peek()) {
        query = match first {
            Param::Bool(_) => array!(Param::Bool),
            Param::Int(_) | Param::IntList(_) => array!(Param::Int),
            Param::Text(_) | Param::List(_) => array!(Param::Text),
            Param::Bytes(_) => array!(Param::Bytes),
        };
    }
    Ok(query)
}
