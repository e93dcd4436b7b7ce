//! The engine's side: serves a plan, and records every callback.

use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use axum::Router;
use axum::extract::{DefaultBodyLimit, Path};
use axum::http::header::{AUTHORIZATION, CONTENT_TYPE};
use axum::http::{HeaderMap, Method, StatusCode};
use axum::routing::any;
use bytes::Bytes;
use runtask_plan::Plan;
use runtask_wire::{MAX_CALLBACK_BYTES, check_callback};
use tokio::sync::watch;
use url::Url;

use super::callback::Callback;
use crate::random::random_text;

pub(super) struct StandIn {
    pub(super) url: String,
    pub(super) token: String,
    /// Each with the id of its result.
    received: Arc<watch::Sender<Vec<(String, Callback)>>>,
}

impl StandIn {
    pub(super) async fn start(listen: &str, public_url: Option<Url>, plan: Plan) -> Result<Self> {
        let listener = crate::serve::listen(listen).await?;
        let url = public_url
            .map_or(format!("http://{}", listener.local_addr()?), |url| url.as_str().trim_end_matches('/').to_owned());
        let stand_in = Self { url, token: random_text(40), received: Arc::default() };
        let (changes, plan) = (Bytes::from(plan.resource_changes()?), Bytes::from(plan.into_json()));
        let (received, token) = (stand_in.received.clone(), stand_in.token.clone());
        let answer =
            async move |Path((id, route)): Path<(String, String)>, method: Method, headers: HeaderMap, body: Bytes| {
                let header = |name| headers.get(name).and_then(|value| value.to_str().ok()).unwrap_or_default();
                let bearer =
                    header(AUTHORIZATION).split_once(' ').filter(|(scheme, _)| scheme.eq_ignore_ascii_case("bearer"));
                let has_token = bearer.is_some_and(|(_, presented)| presented.trim() == token);
                let (status, body) = match route.as_str() {
                    "callback" => {
                        let content_type = header(CONTENT_TYPE).to_owned();
                        let callback =
                            Callback { status: check_callback(&body), has_token, method, content_type, body };
                        let status = callback.refusal().map_or(StatusCode::OK, |(status, _)| status);
                        received.send_modify(|all| all.push((id, callback)));
                        (status, "{}".into())
                    }
                    _ if !has_token => (StatusCode::UNAUTHORIZED, "{}".into()),
                    "plan-json" => (StatusCode::OK, plan),
                    "resource-changes" => (StatusCode::OK, changes),
                    "prior-results" => (StatusCode::OK, r#"{"prior_results":[]}"#.into()),
                    _ => (StatusCode::NOT_FOUND, "{}".into()),
                };
                (status, [(CONTENT_TYPE, "application/json")], body)
            };
        let router = Router::new().route("/api/v1/run-task-results/{id}/{route}", any(answer));
        tokio::spawn(axum::serve(listener, router.layer(DefaultBodyLimit::max(MAX_CALLBACK_BYTES))).into_future());
        Ok(stand_in)
    }

    pub(super) fn callbacks(&self, id: &str) -> Vec<Callback> {
        self.received.borrow().iter().filter(|(of, _)| of == id).map(|(_, callback)| callback.clone()).collect()
    }

    /// Waits for a verdict among the result's callbacks after the first `skip`. One that is refused ends the wait too.
    pub(super) async fn verdict(&self, id: &str, skip: usize, patience: Duration) -> Option<&'static str> {
        let last = |all: &Vec<(String, Callback)>| {
            let mut own = all.iter().filter(|(of, _)| of == id).map(|(_, callback)| callback).skip(skip);
            own.find(|callback| callback.refusal().is_some() || callback.verdict().is_some()).map(Callback::verdict)
        };
        let mut changes = self.received.subscribe();
        let _ = tokio::time::timeout(patience, changes.wait_for(|all| last(all).is_some())).await;
        last(&self.received.borrow()).flatten()
    }
}
