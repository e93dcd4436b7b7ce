//! Moves a SQLite installation to PostgreSQL. It goes by the schema, so no table or column can be forgotten.

use futures::TryStreamExt;
use runtask_machine::{Error, Result};
use secrecy::SecretString;
use sqlx::{AssertSqlSafe, SqlitePool};

use crate::store::column::{Bind, Param, Row};
use crate::store::connection::Transaction;
use crate::store::data_dir::DataDir;
use crate::store::db::{Database, Db, Pools};
use crate::store::error::database_error;
use crate::store::migrate::{Migrating, Schema};
use crate::store::secret::finish_rotations;
use crate::store::sql::Sql;

const BATCH_ROWS: usize = 2_000;
const BATCH_BYTES: usize = 4 << 20;

struct Table {
    name: String,
    /// Each with its type in PostgreSQL, and whether the database assigns it.
    columns: Vec<(String, String, bool)>,
}

/// In one transaction, into a database that has no installation. Answers with each table's number of rows.
pub async fn copy_to_postgres(from: &Database, url: &SecretString) -> Result<Vec<(String, i64)>> {
    let Database::Sqlite(directory) = from else {
        return Err(Error::invalid("copy reads SQLite: name it with --data-dir, and leave --database-url unset"));
    };
    DataDir::existing_database(directory)?;
    let data_dir = DataDir::lock(directory)?;
    let target = Db::open(&Database::Postgres(url.clone()), &Schema::default(), Migrating::UnlessInUse)
        .await
        .map_err(|error| error.within("--to"))?;
    let source = Db::open(from, &Schema::default(), Migrating::Always).await?;
    // The operator is about to take the keys from this directory.
    finish_rotations(&mut source.read(), Some(&data_dir)).await?;
    let copied = copy(&source, &target).await;
    futures::join!(source.close(), target.close());
    copied
}

async fn copy(source: &Db, target: &Db) -> Result<Vec<(String, i64)>> {
    let Pools::Sqlite { readers, .. } = &source.pools else { return Err(Error::internal("the source is not SQLite")) };
    let mut tx = target.begin().await?;
    tx.execute(sql!("SET LOCAL idle_in_transaction_session_timeout = 0")).await?;
    target.keep_servers_out(&mut tx).await?;
    if tx.exists(sql!("SELECT id FROM installation")).await? {
        return Err(Error::conflict("that PostgreSQL database has an installation already; copy into an empty one"));
    }
    // In the order of their creation, so each comes after those that it refers to.
    let names = sql!(
        "SELECT name FROM sqlite_schema WHERE type = 'table'
         AND name NOT IN ('sqlite_sequence', '_sqlx_migrations', 'compatibility') AND name NOT GLOB 'sqlite_stat*' ORDER BY rowid"
    );
    let mut counts = Vec::new();
    for name in source.read().list(names, |row| row.get::<String>("name")).await? {
        let columns = sql!(
            "SELECT column_name::text AS name, data_type::text AS kind, is_identity = 'YES' AS is_assigned
             FROM information_schema.columns WHERE table_schema = current_schema() AND table_name::text = ?",
            name
        );
        let columns = tx.list(columns, |row| Ok((row.get("name")?, row.get("kind")?, row.get("is_assigned")?))).await?;
        let table = Table { name, columns };
        let rows = table.copy(readers, &mut tx).await.map_err(|error| error.within(&table.name))?;
        counts.push((table.name, rows));
    }
    tx.commit().await?;
    Ok(counts)
}

impl Table {
    async fn copy(&self, source: &SqlitePool, tx: &mut Transaction) -> Result<i64> {
        let (table, columns) =
            (&self.name, self.columns.iter().map(|(name, ..)| name.as_str()).collect::<Vec<_>>().join(", "));
        let head = format!("INSERT INTO {table} ({columns})");
        let mut rows = sqlx::query(AssertSqlSafe(format!("SELECT {columns} FROM {table}"))).fetch(source);
        let (mut batch, mut bytes, mut count) = (Vec::new(), 0, 0);
        while let Some(row) = rows.try_next().await.map_err(database_error)? {
            let values = self.values(&Row::Sqlite(row))?;
            bytes += values.iter().map(size).sum::<usize>();
            batch.push(values);
            count += 1;
            // A user may refer to a later one, and references are checked at the end of a statement.
            if (batch.len() >= BATCH_ROWS || bytes >= BATCH_BYTES) && table != "users" {
                tx.insert_into(&head, std::mem::take(&mut batch), "").await?;
                bytes = 0;
            }
        }
        tx.insert_into(&head, batch, "").await?;
        for (column, ..) in self.columns.iter().filter(|(.., is_assigned)| *is_assigned) {
            let next =
                format!("SELECT setval(pg_get_serial_sequence('{table}', '{column}'), MAX({column})) FROM {table}");
            tx.execute(Sql::generated(next)).await?;
        }
        Ok(count)
    }

    fn values(&self, row: &Row) -> Result<Vec<Param>> {
        let value = |(name, kind, _): &(String, String, bool)| match kind.as_str() {
            "boolean" => Ok(row.optional::<bool>(name)?.param()),
            "bigint" => Ok(row.optional::<i64>(name)?.param()),
            "text" => Ok(row.optional::<String>(name)?.param()),
            "bytea" => Ok(row.optional::<Vec<u8>>(name)?.param()),
            other => Err(Error::internal(format!("the column {name} is {other}, which cannot be copied"))),
        };
        self.columns.iter().map(value).collect()
    }
}

fn size(value: &Param) -> usize {
    match value {
        Param::Text(Some(text)) => text.len(),
        Param::Bytes(Some(bytes)) => bytes.len(),
        _ => 8,
    }
}
