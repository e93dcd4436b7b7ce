//! Sends a plan with the facts of its binary plan file, or without them to a server that takes none.

use std::sync::Once;

use anyhow::{Result, ensure};
use reqwest::header::CONTENT_TYPE;
use reqwest::{Method, StatusCode};
use runtask_wire::{NewRun, PlanUpload, RunView};
use serde_json::value::RawValue;

use crate::client::Client;
use crate::plan_file::Planned;
use crate::terminal::Out;

/// Puts the plan into the request that starts its run.
pub(super) fn with_plan(new: NewRun, Planned { plan, source_digest, binary_plan }: Planned) -> Result<NewRun> {
    Ok(NewRun { plan: Some(RawValue::from_string(plan.into_json())?), source_digest, binary_plan, ..new })
}

/// The server takes the run's own plan again, and refuses any other.
pub(super) async fn send_plan(client: &Client, run: &RunView, planned: Planned) -> Result<RunView> {
    let (path, Planned { plan, source_digest, binary_plan }) = (["runs", run.id.as_str(), "plan"], planned);
    if let Some((judged, binary)) = run.change_summary.zip(binary_plan.as_ref())
        && (binary.is_targeted || !binary.removed.is_empty())
    {
        let own = runtask_plan::summarize_with(plan.as_json(), Some(binary))?;
        if (own.is_partial && !judged.is_partial) || own.removed_provisioners > judged.removed_provisioners {
            let why = format!("{} was judged without its binary plan, which reads: {own}", run.id);
            // With a digest, an earlier release was given the file and could not read it. Its runs go on.
            ensure!(run.source_digest.is_some(), "{why}; start a new run, and give it that file");
            Out::Stderr.line(format_args!("warning: {why}"));
        }
    }
    let upload = PlanUpload { plan: RawValue::from_string(plan.into_json())?, source_digest, binary_plan };
    if upload.binary_plan.is_some() {
        match client.repeatable(client.request(Method::POST, &path).json(&upload)).await {
            Err(error) if error.to_string().contains(&StatusCode::METHOD_NOT_ALLOWED.to_string()) => {
                warn_of_older_server()
            }
            answer => return answer,
        }
    } else if run.plan.is_some() && run.source_digest.is_some() {
        Out::Stderr.line(format_args!(
            "warning: only the JSON of {} is compared; give its binary plan file, which is what gets applied",
            run.id
        ));
    }
    let request = client.request(Method::PUT, &path).header(CONTENT_TYPE, "application/json");
    let json = String::from(Box::<str>::from(upload.plan));
    client.repeatable(request.query(&[("source_digest", upload.source_digest)]).body(json)).await
}

/// Once, though a group sends many plans.
pub(super) fn warn_of_older_server() {
    static WARNED: Once = Once::new();
    WARNED.call_once(|| {
        Out::Stderr.line(
            "warning: this server takes only a plan's JSON, so it does not notice a binary plan that has changed, \
             OpenTofu's -target and -exclude, or a `removed` block's provisioner; upgrade it",
        );
    });
}
