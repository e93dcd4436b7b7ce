//! What a run task may call with its access token.

use axum::http::header::{CONTENT_LENGTH, CONTENT_TYPE};
use axum::response::{IntoResponse, Response};
use runtask_engine::document::Download;
use runtask_engine::result::{Grant, MAX_CALLBACK_BYTES, PriorResults, ResultDetail, ResultView, may};
use serde::Deserialize;
use utoipa::{IntoParams, ToSchema};
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use super::{Found, found};
use crate::App;
use crate::extract::{File, Query};
use crate::problem::Answer;

pub(super) fn routes() -> OpenApiRouter<App> {
    OpenApiRouter::new()
        .routes(routes!(call_back))
        .routes(routes!(read_own_result))
        .routes(routes!(read_prior_results))
        .routes(routes!(download_plan))
        .routes(routes!(download_resource_changes))
        .routes(routes!(download_configuration))
}

/// Report a heartbeat or a verdict
///
/// HCP Terraform's callback body, or a flat `{"status": "passed"}`, of up to 16 MiB.
#[utoipa::path(
    method(patch, post), path = "/run-task-results/{result_id}/callback",
    request_body = Object,
    responses((status = 200, body = ResultView))
)]
async fn call_back(app: App, grant: Grant<may::CallBack>, File(body): File<MAX_CALLBACK_BYTES>) -> Found<ResultView> {
    found(app.call_back(grant, body).await)
}

/// Read one's own result
#[utoipa::path(get, path = "/run-task-results/{result_id}", responses((status = 200, body = ResultDetail)))]
async fn read_own_result(app: App, grant: Grant<may::ReadResults>) -> Found<ResultDetail> {
    found(app.own_result(&grant).await)
}

/// Read the results of the stage's earlier batches, with their outcomes
#[utoipa::path(
    get, path = "/run-task-results/{result_id}/prior-results",
    params(PriorQuery),
    responses((status = 200, body = PriorResults))
)]
async fn read_prior_results(
    app: App,
    grant: Grant<may::ReadResults>,
    Query(query): Query<PriorQuery>,
) -> Found<PriorResults> {
    found(app.prior_results(&grant, query.include.is_some()).await)
}

/// Download the plan
#[utoipa::path(get, path = "/run-task-results/{result_id}/plan-json", responses((status = 200, body = Object)))]
async fn download_plan(app: App, grant: Grant<may::ReadPlan>) -> Answer<Response> {
    Ok(file("application/json", app.plan_json(&grant).await?))
}

/// Download the plan's resource changes
#[utoipa::path(get, path = "/run-task-results/{result_id}/resource-changes", responses((status = 200, body = Object)))]
async fn download_resource_changes(app: App, grant: Grant<may::ReadPlan>) -> Answer<Response> {
    Ok(file("application/json", app.resource_changes(&grant).await?))
}

/// Download the configuration archive
#[utoipa::path(get, path = "/run-task-results/{result_id}/configuration", responses((status = 200, content(("application/gzip")))))]
async fn download_configuration(app: App, grant: Grant<may::ReadConfiguration>) -> Answer<Response> {
    Ok(file("application/gzip", app.configuration(&grant).await?))
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct PriorQuery {
    /// Put the results of earlier stages first.
    #[param(inline)]
    include: Option<Include>,
}

#[derive(Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
enum Include {
    EarlierStages,
}

fn file(content_type: &'static str, Download { size, chunks }: Download) -> Response {
    ([(CONTENT_TYPE, content_type)], [(CONTENT_LENGTH, size)], axum::body::Body::from_stream(chunks)).into_response()
}
