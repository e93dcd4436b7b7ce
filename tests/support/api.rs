//! An HTTP client with one token.

use std::sync::LazyLock;

use reqwest::header::HeaderMap;
use reqwest::{Method, RequestBuilder};

use super::*;

/// Keeps no connections: each test has a runtime of its own, and they would die with it.
static HTTP: LazyLock<reqwest::Client> = LazyLock::new(|| {
    let builder = reqwest::Client::builder().no_proxy().redirect(reqwest::redirect::Policy::none());
    builder.pool_max_idle_per_host(0).timeout(PATIENCE * 2).build().unwrap()
});

#[derive(Clone)]
pub(crate) struct Api {
    pub(crate) url: String,
    pub(crate) token: String,
}

#[derive(Debug)]
pub(crate) struct Reply {
    pub(crate) status: u16,
    pub(crate) headers: HeaderMap,
    pub(crate) bytes: Vec<u8>,
}

impl Api {
    /// An empty token sends no `Authorization`.
    pub(crate) fn with_token(&self, token: &str) -> Self {
        Self { url: self.url.clone(), token: token.to_owned() }
    }

    /// `path` is a whole URL, starts at the root with `/`, or else lies under `/api/v1/`.
    pub(crate) fn request(&self, method: &str, path: &str) -> RequestBuilder {
        let url = match path {
            _ if path.starts_with("http") => path.to_owned(),
            _ if path.starts_with('/') => format!("{}{path}", self.url),
            _ => format!("{}/api/v1/{path}", self.url),
        };
        let request = HTTP.request(Method::from_bytes(method.as_bytes()).unwrap(), url);
        if self.token.is_empty() { request } else { request.bearer_auth(&self.token) }
    }

    pub(crate) async fn get(&self, path: &str) -> Reply {
        Reply::to(self.request("GET", path)).await
    }

    pub(crate) async fn delete(&self, path: &str) -> Reply {
        Reply::to(self.request("DELETE", path)).await
    }

    pub(crate) async fn post(&self, path: &str, body: Value) -> Reply {
        Reply::to(self.request("POST", path).json(&body)).await
    }

    pub(crate) async fn put(&self, path: &str, body: Value) -> Reply {
        Reply::to(self.request("PUT", path).json(&body)).await
    }

    pub(crate) async fn send(&self, method: &str, path: &str, body: impl Into<Vec<u8>>) -> Reply {
        Reply::to(self.request(method, path).body(body.into())).await
    }

    /// Creates a user, and answers with their id and a client that has their token.
    pub(crate) async fn user(&self, fields: Value) -> (String, Self) {
        let id = self.post("users", fields).await.id();
        let token = self.post(&format!("users/{id}/tokens"), json!({ "name": "test" })).await.created();
        (id, self.with_token(token.text("token")))
    }

    /// The run, once it is not running.
    pub(crate) async fn settled(&self, run: &str) -> Value {
        let run = self.get(&format!("runs/{run}?wait={}", PATIENCE.as_secs())).await.ok();
        assert_ne!(run["status"], "running", "{run:#}");
        run
    }

    /// The run, once `condition` holds for it.
    pub(crate) async fn run_when(&self, run: &str, condition: impl Fn(&Value) -> bool) -> Value {
        eventually("the run to change", async || Some(self.get(&format!("runs/{run}")).await.ok()).filter(&condition))
            .await
    }

    /// The payloads of the run's events of one type.
    pub(crate) async fn events(&self, run: &str, kind: &str) -> Vec<Value> {
        let log = self.get(&format!("runs/{run}/events?limit=1000")).await.ok();
        log.list("items").iter().filter(|event| event["type"] == kind).map(|event| event["payload"].clone()).collect()
    }
}

impl Reply {
    pub(crate) async fn to(request: RequestBuilder) -> Self {
        let response = request.send().await.unwrap();
        let (status, headers) = (response.status().as_u16(), response.headers().clone());
        Self { status, headers, bytes: response.bytes().await.unwrap().to_vec() }
    }

    pub(crate) fn text(&self) -> String {
        String::from_utf8_lossy(&self.bytes).into_owned()
    }

    pub(crate) fn header(&self, name: &str) -> &str {
        self.headers.get(name).map_or("", |value| value.to_str().unwrap())
    }

    /// Asserts the status, and answers with the body as JSON, or null.
    #[track_caller]
    pub(crate) fn is(&self, status: u16) -> Value {
        assert_eq!(self.status, status, "{}", self.text());
        serde_json::from_slice(&self.bytes).unwrap_or_default()
    }

    #[track_caller]
    pub(crate) fn ok(&self) -> Value {
        self.is(200)
    }

    #[track_caller]
    pub(crate) fn created(&self) -> Value {
        self.is(201)
    }

    #[track_caller]
    pub(crate) fn id(&self) -> String {
        self.created().text("id").to_owned()
    }

    /// Asserts a problem document whose `detail` names `cause`.
    #[track_caller]
    pub(crate) fn refused(&self, status: u16, cause: &str) {
        assert_has(self.is(status).text("detail"), cause);
        assert_eq!(self.header("content-type"), "application/problem+json");
    }
}
