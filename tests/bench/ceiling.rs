//! The same HTTP exchange with no storage, tokens or audit: what the machine and the load generator allow.

use std::collections::HashMap;
use std::sync::Arc;

use axum::Router;
use axum::extract::Path;
use axum::routing::post;
use futures::future::join_all;
use parking_lot::Mutex;
use runtask_engine::id::random_text;
use runtask_engine::{Rehearsal, sign_webhook};
use tokio::sync::oneshot;

use crate::load;
use crate::support::*;

/// The argument with which the benchmark runs itself as this server.
pub(crate) const ARGUMENT: &str = "--as-ceiling";

pub(crate) async fn start(receiver: &str) -> Process {
    let address = free_address();
    Process::listening(program(std::env::current_exe().unwrap(), &[ARGUMENT, &address, receiver]), &address).await
}

pub(crate) async fn serve(address: &str, receiver: &str) {
    let awaited = Arc::new(Mutex::new(HashMap::<String, oneshot::Sender<Value>>::new()));
    let (http, url, receiver, callbacks) =
        (load::http(), format!("http://{address}"), receiver.to_owned(), awaited.clone());
    let call = move || {
        let (id, (sender, verdict)) = (random_text(20), oneshot::channel());
        let body = Rehearsal { public_url: &url, timeout_seconds: 600 }.webhook(&id, &id.repeat(15)).unwrap();
        awaited.lock().insert(id, sender);
        let webhook =
            http.post(&receiver).header("x-tfc-task-signature", sign_webhook(load::HMAC_KEY, &body)).body(body);
        async move {
            webhook.send().await.unwrap().bytes().await.unwrap();
            verdict.await.unwrap()
        }
    };
    let stage = async move |_: bytes::Bytes| {
        let mut batches = Vec::new();
        for size in [3, 1] {
            batches.push(json!({ "status": "passed", "results": join_all((0..size).map(|_| call())).await }));
        }
        axum::Json(json!({ "status": "succeeded", "stages": [{ "status": "passed", "batches": batches }] }))
    };
    let call_back = async move |Path(id): Path<String>, axum::Json(mut body): axum::Json<Value>| {
        callbacks.lock().remove(&id).unwrap().send(body["data"]["attributes"].take()).unwrap();
    };
    let router = Router::new()
        .route("/api/v1/runs", post(stage))
        .route("/api/v1/run-task-results/{id}/callback", post(call_back));
    load::serve(tokio::net::TcpListener::bind(address).await.unwrap(), router).await;
}
