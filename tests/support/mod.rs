//! What the tests share: a database, a server, a client and a scriptable receiver for each.

mod api;
mod database;
mod github;
mod process;
mod receiver;
mod server;
mod world;

use std::time::Duration;

pub(crate) use api::{Api, Reply};
pub(crate) use database::Database;
pub(crate) use github::{Github, HEAD_SHA, account, label_event, repository};
pub(crate) use process::{Finished, Process, runtask};
pub(crate) use receiver::{Hook, Receiver};
pub(crate) use serde_json::{Value, json};
pub(crate) use server::{ADMIN_TOKEN, JWT_SECRET, Server};
pub(crate) use world::{World, statuses};

/// Only a test that is failing waits this long.
pub(crate) const PATIENCE: Duration = Duration::from_secs(60);

/// Waits for a condition.
pub(crate) async fn eventually<T>(what: &str, mut probe: impl AsyncFnMut() -> Option<T>) -> T {
    let until = tokio::time::Instant::now() + PATIENCE;
    loop {
        if let Some(found) = probe().await {
            return found;
        }
        assert!(tokio::time::Instant::now() < until, "gave up waiting for {what}");
        tokio::time::sleep(Duration::from_millis(10)).await;
    }
}

pub(crate) fn sample_path(name: &str) -> String {
    format!("{}/../tests/plans/{name}", env!("CARGO_MANIFEST_DIR"))
}

pub(crate) fn example_path(name: &str) -> String {
    format!("{}/../docs/examples/{name}", env!("CARGO_MANIFEST_DIR"))
}

pub(crate) fn sample(name: &str) -> Vec<u8> {
    std::fs::read(sample_path(name)).unwrap()
}

pub(crate) fn sample_json(name: &str) -> Value {
    serde_json::from_slice(&sample(name)).unwrap()
}

/// Shorthands for reading JSON that a test expects to be there.
pub(crate) trait Json {
    fn text(&self, field: &str) -> &str;
    fn list(&self, field: &str) -> &[Value];
    /// `field` of each item of the list `of`.
    fn each(&self, of: &str, field: &str) -> Value;
}

impl Json for Value {
    #[track_caller]
    fn text(&self, field: &str) -> &str {
        self[field].as_str().unwrap_or_else(|| panic!("no text `{field}` in {self}"))
    }

    #[track_caller]
    fn list(&self, field: &str) -> &[Value] {
        self[field].as_array().unwrap_or_else(|| panic!("no list `{field}` in {self}"))
    }

    #[track_caller]
    fn each(&self, of: &str, field: &str) -> Value {
        self.list(of).iter().map(|item| item[field].clone()).collect()
    }
}

#[track_caller]
pub(crate) fn assert_has(text: &str, part: &str) {
    assert!(text.contains(part), "expected `{part}` in:\n{text}");
}

#[track_caller]
pub(crate) fn assert_lacks(text: &str, part: &str) {
    assert!(!text.contains(part), "did not expect `{part}` in:\n{text}");
}
