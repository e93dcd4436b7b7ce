//! Tells the database's errors apart: a duplicate, one that passes, and our own fault.

use runtask_machine::Error;

pub(crate) fn database_error(error: sqlx::Error) -> Error {
    use sqlx::Error::{Database, Io, PoolClosed, PoolTimedOut, Protocol, Tls, WorkerCrashed};
    let passing = match &error {
        Database(cause) if cause.is_unique_violation() => return Error::duplicate(),
        Database(cause) => is_passing(cause.as_ref()),
        Io(_) | Tls(_) | Protocol(_) | PoolTimedOut | PoolClosed | WorkerCrashed => true,
        _ => false,
    };
    if passing {
        Error::unavailable(format!("the database is not available: {error}"))
    } else {
        Error::internal(format!("database error: {error}"))
    }
}

/// Whether the same statement may succeed later.
fn is_passing(error: &dyn sqlx::error::DatabaseError) -> bool {
    let code = error.code().unwrap_or_default();
    if error.try_downcast_ref::<sqlx::sqlite::SqliteError>().is_some() {
        // BUSY, LOCKED, NOMEM, READONLY, IOERR, FULL, CANTOPEN: the low byte of an extended code.
        code.parse::<u32>().is_ok_and(|code| matches!(code & 0xff, 5..=8 | 10 | 13 | 14))
    } else {
        // Connection, transaction state, rollback, resources, operator intervention, system error;
        // and the server's own `lock_timeout`.
        ["08", "25", "40", "53", "57", "58", "55P03"].iter().any(|class| code.starts_with(class))
    }
}

pub(super) fn outdated() -> Error {
    Error::unavailable("the database has become newer than this runtask; upgrade the binary")
}

pub(super) fn has_code(error: &sqlx::Error, codes: &[&str]) -> bool {
    error.as_database_error().and_then(|error| error.code()).is_some_and(|code| codes.contains(&&*code))
}
