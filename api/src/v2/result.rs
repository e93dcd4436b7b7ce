//! Task results, their outcomes, and the callback.

use runtask_engine::checks::{Grant, may};
use runtask_engine::identity::Caller;
use runtask_machine::id::ResultId;
use runtask_machine::{Error, Outcome, ResultStatus, Time};
use runtask_wire::{MAX_CALLBACK_BYTES, ResultDetail, ResultView, RunView, Wait};
use serde_json::{Map, Value, json};
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use super::document::{ListUrl, Many, One, Paging, Resource};
use super::id;
use crate::App;
use crate::extract::{File, Path, Query};
use crate::problem::Answer;

pub(super) fn routes() -> OpenApiRouter<App> {
    OpenApiRouter::new()
        .routes(routes!(read_task_result))
        .routes(routes!(list_task_result_outcomes))
        .routes(routes!(read_task_result_outcome))
        .routes(routes!(call_back_task_result))
}

fn status(status: ResultStatus) -> &'static str {
    match status {
        ResultStatus::Error | ResultStatus::Timeout => "errored",
        ResultStatus::Skipped => "unreachable",
        other => other.as_str(),
    }
}

pub(super) fn timestamps(status: &str, started_at: Option<Time>, completed_at: Option<Time>) -> Map<String, Value> {
    let times = [("running", started_at), (status, completed_at)].into_iter();
    times.filter_map(|(status, time)| Some((format!("{status}-at"), json!(time?)))).collect()
}

pub(super) fn resource(run: &RunView, result: &ResultView) -> Resource {
    let status = status(result.status);
    let stage = run.stages.iter().find(|stage| stage.stage == result.stage);
    let created_at = stage.and_then(|stage| stage.started_at).unwrap_or(run.created_at);
    let attributes = json!({
        "status": status,
        "status-timestamps": timestamps(status, result.started_at, result.completed_at),
        "message": result.message,
        "url": result.url,
        "created-at": created_at,
        "updated-at": result.completed_at.or(result.started_at).unwrap_or(created_at),
        "task-id": result.run_task_id,
        "task-name": result.run_task_name,
        // Whoever sees a run may not be allowed to read the configuration.
        "task-url": null,
        "stage": result.stage,
        "is-speculative": run.is_speculative,
        "workspace-task-id": id::workspace_task(&run.workspace_id, &result.run_task_id),
        "workspace-task-enforcement-level": result.enforcement_level,
        "priority": result.priority,
        "overridden": result.overridden,
        "not-required": result.not_required,
    });
    Resource::new("task-results", &result.id, attributes).linked().with_one(
        "task-stage",
        "task-stages",
        id::stage(&run.id, result.stage),
    )
}

fn outcome_resource(result: &ResultId, index: usize, outcome: &Outcome) -> Resource {
    let tags: Value = outcome.tags.iter().map(|(label, value)| json!({ "label": label, "value": value })).collect();
    let attributes = json!({
        "outcome-id": outcome.outcome_id, "description": outcome.description, "body": outcome.body, "url": outcome.url, "tags": tags,
    });
    Resource::new("task-result-outcomes", id::outcome(result, index), attributes).linked().with_one(
        "task-result",
        "task-results",
        result,
    )
}

async fn detail(app: &App, caller: Caller, id: &ResultId) -> Answer<ResultDetail> {
    Ok(app.runs.run_result(&app.runs.open_run_of_result(caller, id).await?, id).await?)
}

/// Read a task result
#[utoipa::path(
    get,
    path = "/task-results/{result_id}",
    responses((status = 200, body = One, content_type = "application/vnd.api+json"))
)]
async fn read_task_result(app: App, caller: Caller, Path(id): Path<ResultId>) -> Answer<One> {
    let run = app.runs.run(&app.runs.open_run_of_result(caller, &id).await?, Wait::default()).await?;
    let result = run.results().chain(&run.superseded_results).find(|result| result.id == id);
    Ok(resource(&run, result.ok_or_else(|| Error::not_found("there is no such result"))?).alone())
}

/// List a task result's outcomes
#[utoipa::path(
    get,
    path = "/task-results/{result_id}/outcomes",
    params(Paging),
    responses((status = 200, body = Many, content_type = "application/vnd.api+json"))
)]
async fn list_task_result_outcomes(
    app: App,
    caller: Caller,
    Path(id): Path<ResultId>,
    url: ListUrl,
    Query(paging): Query<Paging>,
) -> Answer<Many> {
    let outcomes = detail(&app, caller, &id).await?.outcomes;
    let (shown, position) = paging.cut(outcomes.iter().enumerate().collect())?;
    let data = shown.into_iter().map(|(index, outcome)| outcome_resource(&id, index, outcome)).collect();
    Ok(position.list(url, data, Vec::new()))
}

/// Read an outcome
#[utoipa::path(
    get,
    path = "/task-result-outcomes/{outcome_id}",
    responses((status = 200, body = One, content_type = "application/vnd.api+json"))
)]
async fn read_task_result_outcome(app: App, caller: Caller, Path(id): Path<String>) -> Answer<One> {
    let (result, index) = id::read_outcome(&id)?;
    let outcomes = detail(&app, caller, &result).await?.outcomes;
    let outcome = outcomes.get(index).ok_or_else(|| Error::not_found("there is no such outcome"))?;
    Ok(outcome_resource(&result, index, outcome).alone())
}

/// Report a heartbeat or a verdict, with the access token
#[utoipa::path(
    patch,
    path = "/task-results/{result_id}/callback",
    request_body(content = Object, content_type = "application/vnd.api+json"),
    responses((status = 200, body = One, content_type = "application/vnd.api+json"))
)]
async fn call_back_task_result(
    app: App,
    grant: Grant<may::CallBack>,
    File(body): File<MAX_CALLBACK_BYTES>,
) -> Answer<One> {
    let receipt = app.checks.call_back(grant, body).await?;
    Ok(Resource::new("task-results", receipt.id, json!({ "status": status(receipt.status) })).alone())
}
