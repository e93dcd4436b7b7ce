//! Workflows. A path takes the id or the key.

use runtask_engine::catalog::Unwanted;
use runtask_engine::identity::{Admin, Member};
use runtask_wire::{Page, PageRequest, Publish, Version, Workflow, WorkflowFields, WorkflowSettings};
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use super::{Created, Deleted, Found, created, deleted, found};
use crate::App;
use crate::extract::{Body, Path, Query};

pub(super) fn routes() -> OpenApiRouter<App> {
    OpenApiRouter::new()
        .routes(routes!(list_workflows, create_workflow))
        .routes(routes!(read_workflow, update_workflow, delete_workflow))
        .routes(routes!(update_workflow_settings))
        .routes(routes!(publish_workflow))
        .routes(routes!(list_workflow_versions))
}

/// List workflows, by key
#[utoipa::path(get, path = "/workflows", params(PageRequest), responses((status = 200, body = Page<Workflow>)))]
async fn list_workflows(app: App, member: Member, Query(page): Query<PageRequest>) -> Found<Page<Workflow>> {
    found(app.catalog.workflows(&member, &page).await)
}

/// Create a workflow
#[utoipa::path(post, path = "/workflows", request_body = WorkflowFields, responses((status = 201, body = Workflow)))]
async fn create_workflow(app: App, admin: Admin, Body(fields): Body<WorkflowFields>) -> Created<Workflow> {
    created(app.catalog.create_workflow(&admin, fields).await)
}

/// Read a workflow
#[utoipa::path(get, path = "/workflows/{workflow}", responses((status = 200, body = Workflow)))]
async fn read_workflow(app: App, member: Member, Path(workflow): Path<String>) -> Found<Workflow> {
    found(app.catalog.workflow(&member, &workflow).await)
}

/// Save a workflow's draft
#[utoipa::path(
    put, path = "/workflows/{workflow}",
    request_body = WorkflowFields,
    responses((status = 200, body = Workflow))
)]
async fn update_workflow(
    app: App,
    admin: Admin,
    Path(workflow): Path<String>,
    Body(fields): Body<WorkflowFields>,
) -> Found<Workflow> {
    found(app.catalog.update_workflow(&admin, &workflow, fields).await)
}

/// Delete a workflow
///
/// 409 while it has open runs. Its finished runs and its audit trail stay.
#[utoipa::path(delete, path = "/workflows/{workflow}", responses((status = 204)))]
async fn delete_workflow(app: App, admin: Admin, Path(workflow): Path<String>) -> Deleted {
    deleted(app.admin.delete_record(&admin, Unwanted::Workflow(workflow)).await)
}

/// Change a workflow's settings
#[utoipa::path(
    put, path = "/workflows/{workflow}/settings",
    request_body = WorkflowSettings,
    responses((status = 200, body = Workflow))
)]
async fn update_workflow_settings(
    app: App,
    admin: Admin,
    Path(workflow): Path<String>,
    Body(settings): Body<WorkflowSettings>,
) -> Found<Workflow> {
    found(app.catalog.update_workflow_settings(&admin, &workflow, settings).await)
}

/// Validate the draft and make it the next version
#[utoipa::path(
    post, path = "/workflows/{workflow}/publish",
    request_body = Publish,
    responses((status = 200, body = Workflow))
)]
async fn publish_workflow(
    app: App,
    admin: Admin,
    Path(workflow): Path<String>,
    Body(request): Body<Publish>,
) -> Found<Workflow> {
    found(app.catalog.publish_workflow(&admin, &workflow, request).await)
}

/// List a workflow's versions, newest first
#[utoipa::path(
    get, path = "/workflows/{workflow}/versions",
    params(PageRequest),
    responses((status = 200, body = Page<Version>))
)]
async fn list_workflow_versions(
    app: App,
    member: Member,
    Path(workflow): Path<String>,
    Query(page): Query<PageRequest>,
) -> Found<Page<Version>> {
    found(app.catalog.workflow_versions(&member, &workflow, &page).await)
}
