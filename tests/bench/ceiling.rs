//! The same HTTP exchange with no storage, tokens or audit: what the machine and the load generator allow.

use std::collections::HashMap;
use std::sync::Arc;

use axum::Router;
use axum::extract::Path;
use axum::routing::{get, post};
use bytes::Bytes;
use futures::future::join_all;
use parking_lot::Mutex;
use runtask_engine::id::random_text;
use runtask_wire::{Rehearsal, sign_webhook};
use serde::Deserialize;
use serde_json::value::RawValue;
use tokio::sync::oneshot;

use crate::load;
use crate::support::*;

/// The argument with which the benchmark runs itself as this server.
pub(crate) const ARGUMENT: &str = "--as-ceiling";

pub(crate) async fn start(receiver: &str) -> Process {
    let address = free_address();
    Process::listening(program(std::env::current_exe().unwrap(), &[ARGUMENT, &address, receiver]), &address).await
}

/// What the real stage's policy and condition read.
#[derive(Deserialize)]
struct Plan<'a> {
    #[serde(borrow)]
    resource_changes: Vec<Resource<'a>>,
}

#[derive(Deserialize)]
struct Resource<'a> {
    r#type: &'a str,
    change: Change<'a>,
}

#[derive(Deserialize)]
struct Change<'a> {
    #[serde(borrow)]
    actions: Vec<&'a str>,
}

/// The policy's result, and whether the gate is needed.
fn judge(plan: &[u8]) -> (Value, bool) {
    let mut deleted = serde_json::from_slice::<Plan>(plan).unwrap().resource_changes;
    deleted.retain(|resource| resource.change.actions.contains(&"delete"));
    let is_denied = deleted.iter().any(|resource| resource.r#type == "aws_s3_bucket");
    (json!({ "status": if is_denied { "failed" } else { "passed" } }), !deleted.is_empty())
}

pub(crate) async fn serve(address: &str, receiver: &str) {
    #[derive(Deserialize)]
    struct Start<'a> {
        #[serde(borrow)]
        plan: Option<&'a RawValue>,
    }
    let awaited = Arc::new(Mutex::new(HashMap::<String, (oneshot::Sender<Value>, Option<Bytes>)>::new()));
    let (http, url, receiver) = (load::http(), format!("http://{address}"), receiver.to_owned());
    let (callbacks, plans) = (awaited.clone(), awaited.clone());
    let call = move |plan: Option<Bytes>| {
        let (id, (sender, verdict)) = (random_text(20), oneshot::channel());
        let body = Rehearsal { public_url: &url, timeout_seconds: 600 }
            .webhook(&id, &id.repeat(15), runtask_engine::Clock::default().now())
            .unwrap();
        let webhook = http.post(format!("{receiver}{}", if plan.is_some() { load::READS_PLAN } else { "" }));
        let webhook = webhook.header("x-tfc-task-signature", sign_webhook(load::HMAC_KEY, &body)).body(body);
        awaited.lock().insert(id, (sender, plan));
        async move {
            webhook.send().await.unwrap().bytes().await.unwrap();
            verdict.await.unwrap()
        }
    };
    let stage = async move |body: Bytes| {
        let plan = serde_json::from_slice::<Start>(&body).unwrap().plan;
        let plan = plan.map(|plan| body.slice_ref(plan.get().as_bytes()));
        let (policy, needs_gate) = plan.as_deref().map(judge).unzip();
        let mut first = join_all((0..3).map(|_| call(plan.clone()))).await;
        first.extend(policy);
        let gate = join_all(needs_gate.unwrap_or(true).then(|| call(None))).await;
        let batches = [first, gate].map(|results| json!({ "status": "passed", "results": results }));
        axum::Json(json!({ "status": "succeeded", "stages": [{ "status": "passed", "batches": batches }] }))
    };
    let call_back = async move |Path(id): Path<String>, axum::Json(mut body): axum::Json<Value>| {
        callbacks.lock().remove(&id).unwrap().0.send(body["data"]["attributes"].take()).unwrap();
    };
    let plan = async move |Path(id): Path<String>| plans.lock()[&id].1.clone().unwrap();
    let router = Router::new()
        .route("/api/v1/runs", post(stage))
        .route("/api/v1/run-task-results/{id}/plan-json", get(plan))
        .route("/api/v1/run-task-results/{id}/callback", post(call_back));
    load::serve(tokio::net::TcpListener::bind(address).await.unwrap(), router).await;
}
