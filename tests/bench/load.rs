//! The load: receivers that call back at once, and clients that gate one stage after another.

use std::time::{Duration, Instant};

use aws_lc_rs::hmac;
use axum::Router;
use axum::http::{HeaderMap, StatusCode};
use bytes::Bytes;
use serde::Deserialize;
use tokio::net::TcpListener;

use crate::support::*;

pub(crate) const HMAC_KEY: &str = "the key of the benchmark";

pub(crate) fn http() -> reqwest::Client {
    reqwest::Client::builder().no_proxy().build().unwrap()
}

/// Checks the signature, answers 200 and calls back `passed`. Answers with its URL.
pub(crate) async fn start_receiver() -> String {
    #[derive(Deserialize)]
    struct Webhook {
        access_token: String,
        task_result_callback_url: String,
    }
    const PASSED: &str = r#"{"data":{"type":"task-results","attributes":{"status":"passed","message":"No findings"}}}"#;

    let (http, key) = (http(), hmac::Key::new(hmac::HMAC_SHA512, HMAC_KEY.as_bytes()));
    let receive = async move |headers: HeaderMap, body: Bytes| {
        hmac::verify(&key, &body, &hex::decode(&headers["x-tfc-task-signature"]).unwrap()).unwrap();
        let webhook: Webhook = serde_json::from_slice(&body).unwrap();
        let callback = http.patch(webhook.task_result_callback_url).bearer_auth(webhook.access_token);
        let callback = callback.header("content-type", "application/vnd.api+json").body(PASSED);
        tokio::spawn(async move { callback.send().await?.bytes().await });
        StatusCode::OK
    };
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let url = format!("http://{}", listener.local_addr().unwrap());
    let listener = axum::serve::ListenerExt::tap_io(listener, |stream| drop(stream.set_nodelay(true)));
    tokio::spawn(axum::serve(listener, Router::new().fallback(receive)).into_future());
    url
}

/// Binds `checkers` mandatory run tasks at priority 0 and one gate at priority 1 to a new workspace.
pub(crate) async fn configure(admin: &Api, workspace: &str, receiver: &str, checkers: u32) {
    admin.post("workspaces", json!({ "name": workspace })).await.created();
    for number in 0..=checkers {
        let task = json!({ "name": format!("{workspace} {number}"), "endpoint_url": format!("{receiver}/{number}"), "hmac_key": HMAC_KEY });
        let task = admin.post("run-tasks", task).await.id();
        let binding = json!({ "run_task_id": task, "enforcement_level": "mandatory", "priority": number / checkers });
        admin.post(&format!("workspaces/{workspace}/run-tasks"), binding).await.created();
    }
}

pub(crate) struct Measured {
    /// Of each stage, shortest first.
    pub(crate) times: Vec<Duration>,
    pub(crate) elapsed: Duration,
}

impl Measured {
    pub(crate) fn rate(&self) -> f64 {
        self.times.len() as f64 / self.elapsed.as_secs_f64()
    }

    pub(crate) fn percentile_ms(&self, percent: usize) -> f64 {
        self.times[(self.times.len() - 1) * percent / 100].as_secs_f64() * 1000.0
    }
}

/// Each client gates stages of `results` results, one after another, and checks every verdict.
pub(crate) async fn drive(api: &Api, workspace: &str, results: usize, clients: usize, duration: Duration) -> Measured {
    let body = json!({ "workspace": workspace, "through": "post_plan" }).to_string();
    let request = http().post(format!("{}/api/v1/runs?wait=60", api.url)).bearer_auth(&api.token);
    let request = request.header("content-type", "application/json").body(body);
    let started = Instant::now();
    let clients = (0..clients).map(|_| {
        let request = request.try_clone().unwrap();
        tokio::spawn(async move {
            let mut times = Vec::new();
            while started.elapsed() < duration {
                let sent = Instant::now();
                let answer = request.try_clone().unwrap().send().await.unwrap().bytes().await.unwrap();
                times.push(sent.elapsed());
                check(&answer, results);
            }
            times
        })
    });
    let mut times = futures::future::try_join_all(clients).await.unwrap().concat();
    times.sort();
    Measured { times, elapsed: started.elapsed() }
}

fn check(answer: &[u8], expected_results: usize) {
    /// A run, a stage, a batch or a result.
    #[derive(Deserialize)]
    struct Part<'a> {
        status: &'a str,
        #[serde(default, borrow, alias = "stages", alias = "batches", alias = "results")]
        parts: Vec<Part<'a>>,
    }
    let run: Part = serde_json::from_slice(answer).unwrap_or_else(|_| panic!("{}", String::from_utf8_lossy(answer)));
    let results = run.parts.iter().flat_map(|stage| &stage.parts).flat_map(|batch| &batch.parts);
    assert_eq!(
        (run.status, results.filter(|result| result.status == "passed").count()),
        ("succeeded", expected_results)
    );
}

/// The most memory that the process has held, in MiB.
pub(crate) fn peak_memory(pid: u32) -> f64 {
    let status = std::fs::read_to_string(format!("/proc/{pid}/status")).unwrap_or_default();
    let kib =
        status.lines().find_map(|line| line.strip_prefix("VmHWM:")?.trim_end_matches("kB").trim().parse::<f64>().ok());
    kib.map_or(f64::NAN, |kib| kib / 1024.0)
}
