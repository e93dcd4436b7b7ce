//! Today's `runtask admin` on the database of a release whose server may still be running.

use sqlx::{Connection, PgConnection};

use super::release::{V0_2_0, restore};
use crate::support::*;

#[tokio::test]
async fn it_migrates_only_once_the_server_has_stopped() {
    let database = Database::new().await;
    let dump = if database.postgres_url().is_some() { "postgres.sql" } else { "sqlite.sql" };
    restore(&database, &V0_2_0.text(dump)).await;
    let version = async || database.texts("SELECT CAST(MAX(version) AS TEXT) FROM _sqlx_migrations").await;
    let issue_token = async || Finished::run(&mut database.command(&["admin", "issue-token"])).await;

    // What a running server holds: a lock in PostgreSQL, or that of its data directory.
    let mut node = None;
    if let Some(url) = database.postgres_url() {
        let connection = node.insert(PgConnection::connect(url).await.unwrap());
        sqlx::raw_sql("SELECT pg_advisory_lock_shared(7420, hashtext(current_schema()))")
            .execute(connection)
            .await
            .unwrap();
    }
    let lock = std::fs::File::create(database.directory().join("lock")).unwrap();
    lock.lock().unwrap();
    issue_token().await.refused("a server of an earlier release is using this database");
    if node.is_some() {
        let serve = Finished::run(&mut database.command(&["serve", "--listen", "127.0.0.1:0"])).await;
        serve.refused("a node of 0.2.0 or earlier is using this database");
    }
    assert_eq!(version().await, ["8"]);

    lock.unlock().unwrap();
    if let Some(connection) = &mut node {
        sqlx::raw_sql("SELECT pg_advisory_unlock_all()").execute(connection).await.unwrap();
    }
    issue_token().await.exited(0);
    assert_ne!(version().await, ["8"]);
}
