//! What has happened on a run: its events, its comments and its policy checks.

use runtask_engine::runs::VisibleRun;
use runtask_machine::id::RunId;
use runtask_machine::{AuthorKind, LogType};
use runtask_wire::{EventView, PageRequest, Wait};
use serde_json::json;
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use super::document::{ListUrl, Many, Paging, Resource};
use super::id;
use crate::App;
use crate::extract::Query;
use crate::problem::Answer;

/// HCP Terraform gives all of a run's events at once, so its clients ask for no second page.
const EVENTS_A_PAGE: usize = 1_000;

pub(super) fn routes() -> OpenApiRouter<App> {
    OpenApiRouter::new()
        .routes(routes!(list_hcp_run_events))
        .routes(routes!(list_hcp_comments))
        .routes(routes!(list_hcp_policy_checks))
}

fn event_resource(run: &RunId, event: &EventView) -> Resource {
    let action = if event.is(LogType::RunCreated) { "created" } else { &event.kind };
    let attributes = json!({ "action": action, "description": event.describe(), "created-at": event.created_at });
    let resource = Resource::new("run-events", id::event(run, event.id), attributes);
    match &event.author.id {
        Some(user) if event.author.kind == AuthorKind::User => resource.with_one("actor", "users", user),
        _ => resource,
    }
}

/// List the events of a run's log
///
/// A page holds 1,000 unless fewer are asked for.
#[utoipa::path(
    get,
    path = "/runs/{run_id}/run-events",
    params(Paging),
    responses((status = 200, body = Many, content_type = "application/vnd.api+json"))
)]
async fn list_hcp_run_events(
    app: App,
    visible: VisibleRun,
    url: ListUrl,
    Query(paging): Query<Paging>,
) -> Answer<Many> {
    let run = app.runs.run(&visible, Wait::default()).await?;
    let page = |limit: usize| PageRequest { limit: Some(limit as i64), cursor: None };
    // Retention takes the start of a log.
    let oldest = app.runs.events(&visible, 0, &page(1)).await?.items.pop();
    let kept = oldest.into_iter().flat_map(|oldest| oldest.id..=run.last_event_id).collect();
    let (shown, position) = paging.cut_within(kept, EVENTS_A_PAGE, EVENTS_A_PAGE)?;
    let events = match shown.first() {
        Some(first) => app.runs.events(&visible, first.saturating_sub(1), &page(shown.len())).await?.items,
        None => Vec::new(),
    };
    Ok(position.list(url, events.iter().map(|event| event_resource(&run.id, event)).collect(), Vec::new()))
}

/// List a run's comments: the reasons for its overrides
#[utoipa::path(
    get,
    path = "/runs/{run_id}/comments",
    params(Paging),
    responses((status = 200, body = Many, content_type = "application/vnd.api+json"))
)]
async fn list_hcp_comments(app: App, run: VisibleRun, url: ListUrl, Query(paging): Query<Paging>) -> Answer<Many> {
    let run = app.runs.run(&run, Wait::default()).await?;
    let results = run.results().chain(&run.superseded_results);
    let mut marks: Vec<_> = results.filter_map(|result| Some((&result.id, result.override_mark.as_ref()?))).collect();
    marks.sort_by_key(|(_, mark)| mark.at);
    // One override marks every result that it covers.
    marks.dedup_by_key(|(_, mark)| *mark);
    let (marks, position) = paging.cut(marks)?;
    let data =
        marks.iter().map(|(id, mark)| Resource::new("comments", id::comment(id), json!({ "body": mark.reason })));
    Ok(position.list(url, data.collect(), Vec::new()))
}

/// List a run's Sentinel policy checks, of which there are none
#[utoipa::path(
    get,
    path = "/runs/{run_id}/policy-checks",
    params(Paging),
    responses((status = 200, body = Many, content_type = "application/vnd.api+json"))
)]
async fn list_hcp_policy_checks(_run: VisibleRun, url: ListUrl, Query(paging): Query<Paging>) -> Answer<Many> {
    let (none, position) = paging.cut(Vec::new())?;
    Ok(position.list(url, none, Vec::new()))
}
