//! The change set of a run's plan, for those who see the run and for its approvers.

use axum::http::header::CONTENT_TYPE;
use axum::response::{IntoResponse, Response};
use runtask_engine::review::ApprovalRequest;
use runtask_engine::runs::VisibleRun;
use runtask_machine::Error;
use runtask_plan::{Change, ChangeFilter};
use runtask_wire::{Page, PageRequest};
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use crate::App;
use crate::extract::Query;
use crate::problem::Answer;

pub(super) fn routes() -> OpenApiRouter<App> {
    OpenApiRouter::new().routes(routes!(list_run_changes)).routes(routes!(list_approval_changes))
}

/// List all that a run's plan would do, the most destructive first
///
/// Values are redacted, and resources that stay as they are have no entry. A run without a plan has none at all.
#[utoipa::path(
    get, path = "/runs/{run_id}/changes",
    params(ChangeFilter, PageRequest),
    responses((status = 200, body = Page<Change>))
)]
async fn list_run_changes(
    app: App,
    run: VisibleRun,
    Query(filter): Query<ChangeFilter>,
    Query(page): Query<PageRequest>,
) -> Answer<Response> {
    let set = app.review.run_change_set(&run).await?;
    as_json(&app.review.page_of_changes(set.as_deref(), &filter, &page)?)
}

/// List all that the plan of an approval would do, the most destructive first
#[utoipa::path(
    get, path = "/approvals/{result_id}/changes",
    params(ChangeFilter, PageRequest),
    responses((status = 200, body = Page<Change>))
)]
async fn list_approval_changes(
    app: App,
    request: ApprovalRequest,
    Query(filter): Query<ChangeFilter>,
    Query(page): Query<PageRequest>,
) -> Answer<Response> {
    let set = app.review.approval_change_set(&request).await?;
    as_json(&app.review.page_of_changes(set.as_deref(), &filter, &page)?)
}

/// A change can be as large as its plan, and a buffer that keeps doubling leaves each of its copies behind.
fn as_json(page: &Page<Change>) -> Answer<Response> {
    let mut body = Vec::with_capacity(page.items.iter().map(|change| change.bytes() + 1_024).sum());
    serde_json::to_writer(&mut body, page).map_err(|error| Error::internal(error.to_string()))?;
    Ok(([(CONTENT_TYPE, "application/json")], body).into_response())
}
