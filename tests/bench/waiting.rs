//! 100,000 results whose webhooks were delivered and that wait for their callbacks.

use std::sync::Arc;
use std::time::{Duration, Instant};

use futures::StreamExt;

use crate::load;
use crate::support::*;

const RUNS: usize = 25_000;
const IDLE: Duration = Duration::from_secs(20);

pub(crate) async fn run() {
    let (listener, last) = (listen(), Arc::new(parking_lot::Mutex::new(bytes::Bytes::new())));
    let (receiver, kept) = (format!("http://{}", listener.local_addr().unwrap()), last.clone());
    tokio::spawn(load::serve(
        listener,
        axum::Router::new().fallback(async move |body: bytes::Bytes| *kept.lock() = body),
    ));
    load::heading(&[
        "database",
        "results waiting",
        "peak MiB",
        "idle, % of a core",
        "ready after kill -9, ms",
        "MiB after that",
    ]);
    for (name, database) in crate::databases().await {
        let mut server = Process::start(&database).await;
        load::configure(&server.admin, "bench", &receiver, 4).await;
        let request = load::http().post(format!("{}/api/v1/runs", server.admin.url)).bearer_auth(ADMIN_TOKEN);
        let request = request.json(&json!({ "workspace": "bench", "through": "post_plan" }));
        let start = async |_| assert_eq!(Reply::to(request.try_clone().unwrap()).await.status, 201);
        futures::stream::iter(0..RUNS).for_each_concurrent(64, start).await;
        let open =
            async |server: &Process, kind| server.admin.metric(&format!("runtask_open{{kind=\"{kind}\"}}")).await;
        eventually("the deliveries", async || (open(&server, "undelivered_webhooks").await == 0.0).then_some(())).await;
        // The connections of the load close meanwhile.
        tokio::time::sleep(Duration::from_secs(12)).await;

        let before = load::cpu_time(server.pid());
        tokio::time::sleep(IDLE).await;
        let idle = load::cpu_time(server.pid()).saturating_sub(before).as_secs_f64() / IDLE.as_secs_f64() * 100.0;
        let peak = load::peak_memory(server.pid());
        server.kill().await;
        let started = Instant::now();
        server.resume().await;
        let (ready, waiting) = (started.elapsed().as_millis(), open(&server, "running_results").await);

        let hook: Value = serde_json::from_slice(&last.lock()).unwrap();
        let task = server.admin.with_token(hook.text("access_token"));
        assert_eq!(
            task.post(hook.text("task_result_callback_url"), json!({ "status": "passed" })).await.ok()["status"],
            "passed"
        );
        println!("| {name} | {waiting} | {peak:.0} | {idle:.2} | {ready} | {:.0} |", load::peak_memory(server.pid()));
    }
}
