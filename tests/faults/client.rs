//! Clients that start runs, advance them and now and then cancel one, as CI would.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};

use tokio::task::JoinHandle;

use super::{Scene, WORKSPACES};
use crate::support::*;

pub(super) struct Load {
    next: Arc<AtomicU64>,
    is_over: Arc<AtomicBool>,
    clients: Vec<JoinHandle<()>>,
}

impl Load {
    pub(super) fn start(scene: &Arc<Scene>, clients: usize) -> Self {
        let mut load = Self { next: Arc::default(), is_over: Arc::default(), clients: Vec::new() };
        for _ in 0..clients {
            let (scene, next, is_over) = (scene.clone(), load.next.clone(), load.is_over.clone());
            load.clients.push(tokio::spawn(async move {
                while !is_over.load(Ordering::Relaxed) {
                    drive(&scene, next.fetch_add(1, Ordering::Relaxed)).await;
                }
            }));
        }
        load
    }

    pub(super) fn started(&self) -> u64 {
        self.next.load(Ordering::Relaxed)
    }

    pub(super) async fn finish(self) {
        self.is_over.store(true, Ordering::Relaxed);
        futures::future::try_join_all(self.clients).await.unwrap();
    }
}

async fn drive(scene: &Scene, number: u64) {
    let call = async |method, path: &str, key, body: Value, expected: &[u16]| {
        let (status, run) = scene.insist(method, path, ADMIN_TOKEN, key, &body).await;
        let mut seen = scene.seen.lock();
        if !expected.contains(&status) {
            seen.surprises.push(format!("{method} {path}: {status} {run}"));
        }
        let stages =
            run["stages"].as_array()?.iter().map(|stage| json!({ "stage": stage["stage"], "status": stage["status"] }));
        let run = json!({ "id": run["id"], "status": run["status"], "stages": stages.collect::<Value>() });
        seen.runs.entry(number).or_default().push(run.clone());
        Some(run)
    };
    let (workspace, is_in_two_steps) =
        (WORKSPACES[scene.roll((number, "workspace"), 2) as usize], scene.roll((number, "steps"), 3) == 0);
    let new = json!({
        "workspace": workspace, "message": number.to_string(), "last_stage": "pre_apply",
        "through": if is_in_two_steps { "post_plan" } else { "pre_apply" },
        "plan": (scene.roll((number, "plan"), 4) == 0).then(|| sample_json("plan-aws.json")),
    });
    let Some(run) = call("POST", "runs?wait=1", Some(number), new, &[201]).await else { return };
    let id = run.text("id");
    if is_in_two_steps
        && call("POST", &format!("runs/{id}/advance"), None, json!({ "through": "pre_apply" }), &[200, 409])
            .await
            .is_some()
    {
        scene.seen.lock().advanced.push(id.to_owned());
    }
    if scene.roll((number, "cancel"), 25) == 0
        && call("POST", &format!("runs/{id}/cancel"), None, json!({ "reason": "test" }), &[200, 409]).await.is_some()
    {
        scene.seen.lock().canceled.push(id.to_owned());
    }
    call("GET", &format!("runs/{id}?wait=2"), None, Value::Null, &[200]).await;
}
