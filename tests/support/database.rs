//! A database for one test: SQLite, or a schema of its own when `RUNTASK_TEST_POSTGRES_URL` is set.

use std::path::Path;

use runtask_engine::id::random_text;
use sqlx::sqlite::SqliteConnectOptions;
use sqlx::{AssertSqlSafe, ConnectOptions, Connection, PgConnection};
use tempfile::TempDir;

pub(crate) struct Database {
    directory: TempDir,
    postgres: Option<Schema>,
}

struct Schema {
    name: String,
    url: String,
}

/// Rows that would mean a run could hang, or has ended with work left over.
const LEFTOVERS: &str = "
    SELECT id FROM results WHERE (status = 'running') <> (due_at IS NOT NULL)
    UNION ALL SELECT id FROM runs WHERE (status = 'waiting') <> (expires_at IS NOT NULL)
    UNION ALL SELECT id FROM runs WHERE (status = 'running') <> (recheck_at IS NOT NULL OR EXISTS
        (SELECT 1 FROM results WHERE run_id = runs.id AND results.status = 'running'))
    UNION ALL SELECT results.id FROM results JOIN runs ON runs.id = run_id
        WHERE results.status = 'pending' AND runs.status <> 'running'";

/// None unless the tests are run on PostgreSQL.
pub(crate) fn postgres_url() -> Option<String> {
    std::env::var("RUNTASK_TEST_POSTGRES_URL").ok().filter(|url| !url.is_empty())
}

impl Database {
    pub(crate) async fn new() -> Self {
        Self::shared().await.unwrap_or_else(Self::sqlite)
    }

    /// One that several nodes can use. None unless the tests are run on PostgreSQL.
    pub(crate) async fn shared() -> Option<Self> {
        Some(Self::postgres(&postgres_url()?).await)
    }

    pub(crate) fn sqlite() -> Self {
        Self { directory: TempDir::new().unwrap(), postgres: None }
    }

    pub(crate) async fn postgres(url: &str) -> Self {
        let name = format!("runtask_test_{}", random_text(12).to_lowercase());
        let url = format!("{url}{}options=-c%20search_path%3D{name}", if url.contains('?') { '&' } else { '?' });
        let database = Self { directory: TempDir::new().unwrap(), postgres: Some(Schema { name: name.clone(), url }) };
        database.texts(&format!("CREATE SCHEMA {name}")).await;
        database
    }

    pub(crate) fn directory(&self) -> &Path {
        self.directory.path()
    }

    pub(crate) fn postgres_url(&self) -> Option<&str> {
        self.postgres.as_ref().map(|schema| schema.url.as_str())
    }

    pub(crate) fn setting(&self) -> runtask_engine::Database {
        match self.postgres_url() {
            Some(url) => runtask_engine::Database::Postgres(url.into()),
            None => runtask_engine::Database::Sqlite(self.directory().to_owned()),
        }
    }

    /// The flag that points the binary at it.
    pub(crate) fn flag(&self) -> String {
        match self.postgres_url() {
            Some(url) => format!("--database-url={url}"),
            None => format!("--data-dir={}", self.directory().display()),
        }
    }

    /// Runs a statement, and answers with the first column, which must be text.
    pub(crate) async fn texts(&self, sql: &str) -> Vec<String> {
        self.try_texts(sql).await.unwrap()
    }

    pub(crate) async fn try_texts(&self, sql: &str) -> sqlx::Result<Vec<String>> {
        match self.postgres_url() {
            Some(url) => sqlx::query_scalar(AssertSqlSafe(sql)).fetch_all(&mut PgConnection::connect(url).await?).await,
            None => {
                let mut connection =
                    SqliteConnectOptions::new().filename(self.directory().join("runtask.db")).connect().await?;
                let texts = sqlx::query_scalar(AssertSqlSafe(sql)).fetch_all(&mut connection).await;
                connection.close().await.and(texts)
            }
        }
    }

    /// All that is stored, as text: SQLite's files, or every PostgreSQL row with its byte strings spelt out.
    pub(crate) async fn contents(&self) -> String {
        let Some(schema) = &self.postgres else {
            let files = ["runtask.db", "runtask.db-wal"]
                .map(|name| std::fs::read(self.directory().join(name)).unwrap_or_default());
            return String::from_utf8_lossy(&files.concat()).into_owned();
        };
        let selects = format!(
            "SELECT format(CASE data_type WHEN 'bytea' THEN 'SELECT encode(%I, ''escape'')' ELSE 'SELECT %I::text' END
                 || ' FROM %I WHERE %1$I IS NOT NULL', column_name, table_name)
             FROM information_schema.columns WHERE table_schema = '{}'",
            schema.name
        );
        self.texts(&self.texts(&selects).await.join(" UNION ALL ")).await.join("\n")
    }
}

impl Drop for Database {
    fn drop(&mut self) {
        let tear_down = async || {
            // Fails where no server ever made its tables, and then there is nothing to check.
            let leftovers = self.try_texts(LEFTOVERS).await.unwrap_or_default();
            if let Some(schema) = &self.postgres {
                // A connection that the test's server still holds must not block this for ever.
                let ended = format!(
                    "SELECT pg_terminate_backend(pid)::text FROM (SELECT DISTINCT pid FROM pg_locks JOIN pg_class ON oid = relation
                     WHERE relnamespace = '{}'::regnamespace AND pid <> pg_backend_pid()) AS holders",
                    schema.name
                );
                let _ = self.try_texts(&ended).await;
                let _ = self.try_texts(&format!("DROP SCHEMA {} CASCADE", schema.name)).await;
            }
            leftovers
        };
        let runtime = || tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
        let leftovers = std::thread::scope(|scope| scope.spawn(|| runtime().block_on(tear_down())).join().unwrap());
        assert!(std::thread::panicking() || leftovers.is_empty(), "these could hang or were left open: {leftovers:?}");
    }
}
