//! Prints a run's log.

use std::time::Duration;

use anyhow::Result;
use reqwest::Method;
use runtask_machine::RunStatus;
use runtask_wire::{EventView, RunView};

use crate::client::Client;
use crate::terminal::{Out, inert};

/// With `json`, one event a line.
pub(super) async fn print(client: &Client, id: &str, follow: bool, json: bool) -> Result<()> {
    let mut seen = 0;
    loop {
        // The run first: if it has ended, the events that are read next are all there will be.
        let query = [("wait", 25), ("after_event", seen)];
        let run: RunView = client.repeatable(client.request(Method::GET, &["runs", id]).query(&query)).await?;
        let request = client.request(Method::GET, &["runs", id, "events"]).header("last-event-id", seen);
        for event in client.list::<EventView>(request, usize::MAX).await? {
            seen = event.id;
            Out::Stdout.line(if json {
                serde_json::to_string(&event)?
            } else {
                inert(&format!("{} {}", event.created_at, event.describe()))
            });
        }
        if !follow || !run.status.is_open() {
            return Ok(());
        }
        // An answer is held only while the run is running.
        tokio::time::sleep(Duration::from_millis(if run.status == RunStatus::Waiting { 1_000 } else { 100 })).await;
    }
}
