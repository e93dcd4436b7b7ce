//! A consistent copy of a SQLite database, taken while its server runs.

use std::path::Path;

use runtask_machine::{Error, Result};
use sqlx::sqlite::SqliteConnectOptions;
use sqlx::{ConnectOptions, Connection as _};

use crate::id::random_text;
use crate::store::data_dir::{DataDir, create_for_service, private_file, sync_directory};
use crate::store::db::Database;

/// Writes the whole of `file` or nothing. It does not migrate, so a newer binary can back up before an upgrade.
pub async fn back_up(database: &Database, file: &Path) -> Result<()> {
    let Database::Sqlite(directory) = database else {
        return Err(Error::invalid("backup is for SQLite; back up PostgreSQL with pg_dump"));
    };
    let source = DataDir::existing_database(directory)?;
    if file.exists() {
        return Err(Error::conflict(format!("{} exists already; name a new file", file.display())));
    }
    let failed =
        |error: &dyn std::fmt::Display| Error::unavailable(format!("cannot write {}: {error}", file.display()));
    let file = &std::path::absolute(file).map_err(|error| failed(&error))?;
    let partial = file.with_added_extension(format!("{}.partial", random_text(6)));
    let real = |path: &Path| path.canonicalize().map_err(|error| failed(&error));
    let written = match real(file.parent().unwrap_or(file))?.starts_with(real(directory)?) {
        true => create_for_service(directory, &partial),
        false => private_file().create_new(true).open(&partial),
    };
    let written = written.map_err(|error| failed(&error))?;
    let finish = async {
        copy(&source, &partial).await.map_err(|error| failed(&error))?;
        let moved = written.sync_all().and_then(|()| std::fs::rename(&partial, file));
        moved.and_then(|()| sync_directory(file.parent().unwrap_or(file))).map_err(|error| failed(&error))
    };
    finish.await.inspect_err(|_| drop(std::fs::remove_file(&partial)))
}

/// `VACUUM INTO` reads one snapshot and does not hold up the writer. `to` must be empty.
async fn copy(from: &Path, to: &Path) -> sqlx::Result<()> {
    let mut source = SqliteConnectOptions::new().filename(from).disable_statement_logging().connect().await?;
    sqlx::query("VACUUM INTO CAST(? AS TEXT)").bind(to.as_os_str().as_encoded_bytes()).execute(&mut source).await?;
    source.close().await
}
