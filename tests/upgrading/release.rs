//! Today's server on the database that a release left behind. `stored/README.md` says how that was recorded.

use std::path::PathBuf;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use sqlx::sqlite::SqliteConnectOptions;
use sqlx::{AssertSqlSafe, ConnectOptions, Connection, PgConnection};

use super::addresses;
use crate::support::*;

/// Longer than any lease, or any wait before a webhook or a post is tried again.
const DOWNTIME: Duration = Duration::from_secs(15 * 60);

/// By its folder in `stored/`.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct Release(&'static str);

pub(super) const V0_1_0: Release = Release("0.1.0");
pub(super) const V0_2_0: Release = Release("0.2.0");

/// Names each as it comes, for the output of a test that fails.
pub(super) fn releases() -> impl Iterator<Item = Release> {
    [V0_1_0, V0_2_0].into_iter().inspect(|Release(name)| eprintln!("against {name}"))
}

impl Release {
    pub(super) fn path(self, name: &str) -> PathBuf {
        [env!("CARGO_MANIFEST_DIR"), "../tests/stored", self.0, name].iter().collect()
    }

    pub(super) fn text(self, name: &str) -> String {
        std::fs::read_to_string(self.path(name)).unwrap()
    }

    pub(super) fn json(self, name: &str) -> Value {
        serde_json::from_str(&self.text(name)).unwrap()
    }
}

/// From now until the moment of a recording.
pub(super) fn until_recorded(then: &Value) -> Duration {
    let stopped_at = UNIX_EPOCH + Duration::from_secs(then["stopped_at"].as_u64().unwrap());
    stopped_at.duration_since(SystemTime::now()).unwrap()
}

pub(super) struct Upgraded {
    /// Its admin has a token that the release issued.
    pub(super) world: World,
    pub(super) github: Github,
    pub(super) issuer: Issuer,
    /// What the release issued, sent and answered, with this test's addresses in place of its own.
    pub(super) then: Value,
}

impl Upgraded {
    /// On the database that the tests are run on, from what the release wrote on that one.
    pub(super) async fn start(release: Release) -> Self {
        let (database, receiver, github) = (Database::new().await, Receiver::start().await, Github::start().await);
        let issuer = listen();
        let issuer_url = format!("http://{}", issuer.local_addr().unwrap());
        let name = if database.postgres_url().is_some() { "postgres" } else { "sqlite" };
        let then = release.json(&format!("{name}.json"));
        let moved = |text: &str| addresses::replace(text, &then, &receiver.url, &issuer_url);
        restore(&database, &moved(&release.text(&format!("{name}.sql")))).await;
        addresses::replace_hidden(&database, &then, &receiver.url, &issuer_url).await;
        if let Some(id) = then["group_comment_id"].as_u64() {
            let mut state = github.state.lock();
            state.comments.insert(id as usize, "written before the upgrade".to_owned());
            state.permissions.insert("pusher", (71, "write"));
            state.authors.extend([21, 22, 23].map(|number| (number, account(71, "pusher"))));
        }

        let server = Server::start_on(database, |settings| {
            settings.clock.advance(until_recorded(&then) + DOWNTIME);
            settings.jwt_secret = Some(then["keys"].text("JWT_SECRET").into());
            settings.encryption_key = Some(then["keys"].text("RUNTASK_ENCRYPTION_KEY").into());
            settings.admin_token = None;
            settings.github = github.settings();
            let github = &mut settings.github;
            (github.app_id, github.private_key, github.token) = (None, None, Some("plain".into()));
        })
        .await;

        let (admin, issuer) = (server.admin.with_token(then["tokens"].text("admin")), Issuer::on(issuer, &server));
        let then =
            serde_json::from_str(&moved(&then.to_string().replace(then.text("server_url"), &admin.url))).unwrap();
        Self { world: World { admin, receiver, server }, github, issuer, then }
    }

    /// A browser with the session that is recorded as `name`.
    pub(super) fn browser(&self, name: &str) -> Visitor {
        let (mut visitor, session) = (Visitor::new(&self.world.admin), &self.then[name]);
        (visitor.cookies, visitor.csrf) = (session.text("cookies").to_owned(), session.text("csrf").to_owned());
        visitor
    }

    /// `user` approves the request of the run task `name`.
    pub(super) async fn approve(&self, user: &str, run: &str, name: &str) -> Reply {
        let decision = format!("approvals/{}/decision", self.world.result(run, name).await.text("id"));
        self.user(user).post(&decision, json!({ "decision": "approve", "comment": "after it" })).await
    }

    pub(super) fn user(&self, name: &str) -> Api {
        self.world.admin.with_token(self.then["tokens"].text(name))
    }

    /// The id of the run that is recorded as `name`.
    pub(super) fn run(&self, name: &str) -> &str {
        self.then["runs"].text(name)
    }

    /// The webhook that the release sent to the run task `name`.
    pub(super) fn sent(&self, name: &str) -> Hook {
        let body = self.then["webhooks"][name].clone();
        Hook { uri: Default::default(), headers: Default::default(), raw: body.to_string().into(), body, earlier: 0 }
    }

    /// The next webhook for `name`, which must be signed with the key that the release stored.
    pub(super) async fn next(&self, name: &str) -> Hook {
        let hook = self.world.receiver.next(name).await;
        crate::integrating::webhook::assert_signed(&hook, self.then["keys"].text("hmac_key"));
        hook
    }
}

pub(super) async fn restore(database: &Database, dump: &str) {
    if let Some(url) = database.postgres_url() {
        let schema = database.texts("SELECT current_schema()::text").await.remove(0);
        let dump = dump.replace("CREATE SCHEMA recorded_schema;", "").replace("recorded_schema", &schema);
        let mut connection = PgConnection::connect(url).await.unwrap();
        sqlx::raw_sql(AssertSqlSafe(dump)).execute(&mut connection).await.unwrap();
        connection.close().await.unwrap();
    } else {
        let file = SqliteConnectOptions::new().filename(database.directory().join("runtask.db"));
        let mut connection = file.create_if_missing(true).connect().await.unwrap();
        sqlx::raw_sql(AssertSqlSafe(dump)).execute(&mut connection).await.unwrap();
        connection.close().await.unwrap();
    }
}
