//! A receiver for any number of run tasks, one a path. It records each webhook, and answers 200 unless scripted.

use std::collections::HashMap;
use std::sync::Arc;

use axum::Router;
use axum::http::{HeaderMap, StatusCode, Uri};
use axum::response::{IntoResponse, Response};
use base64::Engine;
use base64::prelude::BASE64_URL_SAFE_NO_PAD;
use bytes::Bytes;
use futures::FutureExt;
use futures::future::BoxFuture;
use parking_lot::Mutex;
use tokio::net::TcpListener;

use super::*;

type Script = Arc<dyn Fn(Hook) -> BoxFuture<'static, Response> + Send + Sync>;

#[derive(Clone)]
pub(crate) struct Receiver {
    pub(crate) url: String,
    paths: Arc<Mutex<HashMap<String, Path>>>,
}

#[derive(Default)]
struct Path {
    script: Option<Script>,
    hooks: Vec<Hook>,
    taken: usize,
}

/// A webhook that arrived.
#[derive(Clone)]
pub(crate) struct Hook {
    pub(crate) uri: Uri,
    pub(crate) headers: HeaderMap,
    pub(crate) raw: Bytes,
    pub(crate) body: Value,
    /// How many came to this path before it.
    pub(crate) earlier: usize,
}

impl Receiver {
    pub(crate) async fn start() -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let receiver = Self { url: format!("http://{}", listener.local_addr().unwrap()), paths: Arc::default() };
        let paths = receiver.paths.clone();
        let receive = async move |uri: Uri, headers: HeaderMap, raw: Bytes| {
            let scripted = {
                let mut paths = paths.lock();
                let path = paths.entry(uri.path()[1..].to_owned()).or_default();
                let hook =
                    Hook { uri, headers, body: serde_json::from_slice(&raw).unwrap(), raw, earlier: path.hooks.len() };
                path.hooks.push(hook.clone());
                path.script.as_ref().map(|script| script(hook))
            };
            match scripted {
                Some(answer) => answer.await,
                None => StatusCode::OK.into_response(),
            }
        };
        tokio::spawn(axum::serve(listener, Router::new().fallback(receive)).into_future());
        receiver
    }

    pub(crate) fn on<F>(&self, name: &str, script: impl Fn(Hook) -> F + Send + Sync + 'static)
    where
        F: Future<Output: IntoResponse> + Send + 'static,
    {
        let script: Script = Arc::new(move |hook| script(hook).map(IntoResponse::into_response).boxed());
        self.paths.lock().entry(name.to_owned()).or_default().script = Some(script);
    }

    /// Makes `name` answer every webhook with an HTTP status, and never call back.
    pub(crate) fn answers(&self, name: &str, status: u16) {
        self.on(name, move |_| async move { (StatusCode::from_u16(status).unwrap(), "scripted reply") });
    }

    /// Makes `name` call back with a verdict, and then answer.
    pub(crate) fn decides(&self, name: &str, verdict: &'static str) {
        self.on(name, move |hook| async move { drop(hook.report(verdict).await) });
    }

    /// The next webhook for `name`.
    pub(crate) async fn next(&self, name: &str) -> Hook {
        let take = async || {
            let mut paths = self.paths.lock();
            let path = paths.get_mut(name)?;
            path.hooks.get(path.taken).cloned().inspect(|_| path.taken += 1)
        };
        eventually(&format!("a webhook for {name}"), take).await
    }

    pub(crate) fn count(&self, name: &str) -> usize {
        self.paths.lock().get(name).map_or(0, |path| path.hooks.len())
    }
}

impl Hook {
    pub(crate) fn id(&self) -> &str {
        self.body.text("task_result_id")
    }

    pub(crate) fn token(&self) -> &str {
        self.body.text("access_token")
    }

    pub(crate) fn claims(&self) -> Value {
        serde_json::from_slice(&BASE64_URL_SAFE_NO_PAD.decode(self.token().split('.').nth(1).unwrap()).unwrap())
            .unwrap()
    }

    /// A client with the access token.
    pub(crate) fn api(&self) -> Api {
        let url = self.body.text("task_result_callback_url").split("/api/").next().unwrap();
        Api { url: url.to_owned(), token: self.token().to_owned() }
    }

    /// A route of this result, such as `/plan-json`.
    pub(crate) fn path(&self, route: &str) -> String {
        format!("run-task-results/{}{route}", self.id())
    }

    pub(crate) async fn get(&self, route: &str) -> Reply {
        self.api().get(&self.path(route)).await
    }

    pub(crate) async fn call_back(&self, body: Value) -> Reply {
        let request = self.api().request("PATCH", self.body.text("task_result_callback_url"));
        Reply::to(request.header("content-type", "application/vnd.api+json").body(body.to_string())).await
    }

    pub(crate) async fn report(&self, status: &str) -> Reply {
        self.report_with(status, &format!("it {status}"), &[]).await
    }

    /// Each outcome is an id and the level of its `Status` tag.
    pub(crate) async fn report_with(&self, status: &str, message: &str, outcomes: &[(&str, &str)]) -> Reply {
        let outcome = |(id, level): &(&str, &str)| {
            let tags = json!({ "Status": [{ "label": "Seen", "level": level }] });
            json!({ "type": "task-result-outcomes", "attributes": { "outcome-id": id, "description": format!("about {id}"), "tags": tags } })
        };
        let relationships = json!({ "outcomes": { "data": outcomes.iter().map(outcome).collect::<Value>() } });
        let attributes = json!({ "status": status, "message": message });
        self.call_back(
            json!({ "data": { "type": "task-results", "attributes": attributes, "relationships": relationships } }),
        )
        .await
    }

    pub(crate) async fn pass(&self) {
        self.report("passed").await.ok();
    }

    pub(crate) async fn fail(&self) {
        self.report("failed").await.ok();
    }
}
