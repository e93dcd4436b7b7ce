//! Receivers that misbehave. They write HTTP by hand, so that they can get it wrong.

use std::collections::HashSet;
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::TcpStream;
use tokio::time::sleep;

use super::{Callback, SILENCE_SECONDS, Scene};
use crate::support::*;

/// Answers with its URL.
pub(super) async fn start(scene: Arc<Scene>) -> String {
    let listener = listen();
    let (url, known) = (format!("http://{}", listener.local_addr().unwrap()), Arc::new(Mutex::new(HashSet::new())));
    tokio::spawn(async move {
        loop {
            let (stream, scene, known) = (listener.accept().await.unwrap().0, scene.clone(), known.clone());
            tokio::spawn(async move {
                let mut stream = BufReader::new(stream);
                let mut hook = read(&mut stream).await?;
                let is_first = known.lock().insert(hook.text("task_result_id").to_owned());
                let token = hook["access_token"].take();
                let kept =
                    ["task", "run_id", "task_result_id", "prior_results"].map(|field| (field, hook[field].clone()));
                scene.seen.lock().webhooks.push((Instant::now(), Value::from_iter(kept)));
                Task { scene: &scene, hook: &hook, token: token.as_str()? }.behave(stream.into_inner(), is_first).await;
                Some(())
            });
        }
    });
    url
}

/// The webhook, with the run task's name from the path in `task`.
async fn read(stream: &mut BufReader<TcpStream>) -> Option<Value> {
    let mut head = String::new();
    while !head.ends_with("\r\n\r\n") {
        stream.read_line(&mut head).await.ok().filter(|read| *read > 0)?;
    }
    let mut body = vec![0; head.lines().find_map(|line| line.strip_prefix("content-length: ")?.parse().ok())?];
    stream.read_exact(&mut body).await.ok()?;
    let mut hook: Value = serde_json::from_slice(&body).unwrap();
    hook["task"] = head.split(' ').nth(1)?.trim_start_matches('/').into();
    Some(hook)
}

async fn answer(mut stream: TcpStream, status: u16) {
    let _ = stream
        .write_all(format!("HTTP/1.1 {status} Whatever\r\nconnection: close\r\ncontent-length: 0\r\n\r\n").as_bytes())
        .await;
}

struct Task<'a> {
    scene: &'a Scene,
    hook: &'a Value,
    token: &'a str,
}

impl Task<'_> {
    async fn behave(&self, mut stream: TcpStream, is_first: bool) {
        let roll = |what| self.scene.roll((self.hook.text("run_message"), self.hook.text("task"), what), 100);
        let verdict = if roll("verdict") < 5 { "failed" } else { "passed" };
        match roll("behaviour") {
            // It hangs, and never calls back.
            0 => drop(stream.read_u8().await),
            // It hangs, and calls back all the same.
            1..4 => drop(tokio::join!(
                self.call_back(verdict),
                tokio::time::timeout(Duration::from_secs(20), stream.read_u8())
            )),
            4..8 if is_first => stream.set_zero_linger().unwrap(),
            8..12 if is_first => answer(stream, 500).await,
            12 => answer(stream, 500).await,
            13..16 => {
                let trickle = async {
                    let mut sent = stream.write_all(b"HTTP/1.1 200 OK\r\ntransfer-encoding: chunked\r\n\r\n").await;
                    while sent.is_ok() {
                        sleep(Duration::from_millis(100)).await;
                        sent = stream.write_all(b"1\r\nx\r\n").await;
                    }
                };
                tokio::join!(trickle, self.call_back(verdict));
            }
            early @ 16..30 => {
                self.call_back(verdict).await;
                answer(stream, if early % 2 == 0 { 200 } else { 500 }).await;
            }
            other => {
                answer(stream, 200).await;
                match other {
                    30..38 => drop(tokio::join!(self.call_back(verdict), self.call_back(verdict))),
                    38..44 => drop(tokio::join!(self.call_back("passed"), self.call_back("failed"))),
                    // Late: just before its deadline, or just after.
                    44..46 => {
                        sleep(Duration::from_millis(SILENCE_SECONDS * 1_000 - 500 + roll("lateness") * 10)).await;
                        self.call_back(verdict).await;
                    }
                    _ => self.call_back(verdict).await,
                }
            }
        }
    }

    /// With one outcome that is named for the verdict.
    async fn call_back(&self, verdict: &'static str) {
        let result = self.hook.text("task_result_id").to_owned();
        let path = format!("run-task-results/{result}/callback");
        let index = {
            let callbacks = &mut self.scene.seen.lock().callbacks;
            callbacks.push(Callback { result, verdict, first_sent: Instant::now(), is_acknowledged: false });
            callbacks.len() - 1
        };
        let body = json!({ "status": verdict, "message": verdict, "outcomes": [{ "outcome-id": verdict }] });
        let (status, answer) = self.scene.insist("PATCH", &path, self.token, None, &body).await;
        let mut seen = self.scene.seen.lock();
        seen.callbacks[index].is_acknowledged = status == 200;
        if ![200, 409].contains(&status) {
            seen.surprises.push(format!("{path}: {status} {answer}"));
        }
    }
}
