//! What a PostgreSQL session must be like, whatever the server's defaults: set once for each connection, or checked
//! once at the start. All of it uses the simple protocol, which works through a pooler in any mode.

use runtask_machine::{Error, Result};
use sqlx::{Executor, PgConnection, Row};

use super::address::Address;
use crate::store::error::database_error;

/// The code orders writers with row locks, and then reads what the last one committed: stricter isolation fails there.
/// Every `synchronous_commit` but `off` is on disk before it answers. Such a value is set too, so that a reload of the
/// server's configuration cannot turn it off under an open connection.
const NEEDED: &str = "SET default_transaction_isolation = 'read committed'; SET standard_conforming_strings = on; \
    SELECT set_config('synchronous_commit', COALESCE(NULLIF(current_setting('synchronous_commit'), 'off'), 'on'), false)";

/// Every query has an index, and a plan that was cached while a table was still small would go on scanning it.
/// The timeout frees the rows that a frozen or unplugged node has locked.
const FOR_REQUESTS: &str = "SET enable_seqscan = off; SET jit = off; SET idle_in_transaction_session_timeout = '5s'";

/// Ends the session of a node that cannot be reached. By default that takes two hours, and the timeout above does not
/// cover one that was cut off within a statement, or whose locks belong to no transaction.
pub(crate) const END_WHEN_CUT_OFF: &str = "SET tcp_keepalives_idle = 4; SET tcp_keepalives_interval = 2; \
    SET tcp_keepalives_count = 3; SET tcp_user_timeout = '10s'";

/// For `begin_writing`.
const NOTE_SCHEMA: &str = "SELECT set_config('runtask.schema', MAX(version)::text, false) FROM _sqlx_migrations";
/// A migration takes as long as it takes, and other nodes wait for it.
const FOR_MIGRATING: &str = "SET statement_timeout = 0; SET lock_timeout = 0";

pub(super) async fn prepare_for_requests(connection: &mut PgConnection) -> sqlx::Result<()> {
    connection.execute(END_WHEN_CUT_OFF).await?;
    connection.execute(NEEDED).await?;
    connection.execute(NOTE_SCHEMA).await?;
    connection.execute(FOR_REQUESTS).await.map(drop)
}

/// A connection to migrate with, once the server has been found fit. Unlike a pool, it reports why it failed.
pub(super) async fn first(address: &Address) -> Result<PgConnection> {
    let open = async {
        let mut pair = [connect(address).await?, connect(address).await?];
        require_own_sessions(&mut pair).await?;
        let [mut first, second] = pair;
        sqlx::Connection::close(second).await.map_err(database_error)?;
        for statements in [END_WHEN_CUT_OFF, FOR_MIGRATING, NEEDED] {
            first.execute(statements).await.map_err(database_error)?;
        }
        if text(&mut first, "SHOW fsync").await? == "off" {
            tracing::warn!(
                "PostgreSQL runs with fsync=off: a crash of its machine can lose acknowledged verdicts and corrupt \
                 the database"
            );
        }
        Ok(first)
    };
    tokio::time::timeout(address.connect_timeout, open).await.map_err(|_| {
        Error::unavailable("cannot connect to PostgreSQL: it does not answer, or its pooler has no connection free")
    })?
}

async fn connect(address: &Address) -> Result<PgConnection> {
    let connection = sqlx::ConnectOptions::connect(&address.options).await;
    connection.map_err(|error| Error::unavailable(format!("cannot connect to PostgreSQL: {error}")))
}

/// A pooler does not tell a client its mode, so this looks at which process answers. One that lends the connection
/// that it got back last gives both clients the same; one that goes round gives one client two in a row.
async fn require_own_sessions(pair: &mut [PgConnection; 2]) -> Result<()> {
    let mut seen: Vec<(usize, String)> = Vec::new();
    for client in [0, 1, 1, 0, 0, 1] {
        let process = text(&mut pair[client], "SELECT pg_backend_pid()::text").await?;
        if seen.iter().any(|(earlier, its_process)| (*earlier == client) != (*its_process == process)) {
            return Err(Error::invalid(
                "--database-url leads to a pooler in transaction or statement mode. runtask needs a session of its \
                 own for LISTEN, locks and prepared statements: set pool_mode = session, or connect directly",
            ));
        }
        seen.push((client, process));
    }
    Ok(())
}

async fn text(connection: &mut PgConnection, query: &'static str) -> Result<String> {
    connection.fetch_one(query).await.and_then(|row| row.try_get(0)).map_err(database_error)
}
