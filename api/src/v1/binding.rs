//! A workspace's bindings, and the schedule that they make.

use runtask_engine::identity::{Admin, Member};
use runtask_machine::id::BindingId;
use runtask_wire::{Binding, BindingFields, Page, PageRequest, Schedule};
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use super::{Created, Deleted, Found, created, deleted, found};
use crate::App;
use crate::extract::{Body, Path, Query};

pub(super) fn routes() -> OpenApiRouter<App> {
    OpenApiRouter::new()
        .routes(routes!(list_bindings, create_binding))
        .routes(routes!(read_binding, update_binding, delete_binding))
        .routes(routes!(read_schedule))
}

/// List a workspace's bindings, by stage and priority
#[utoipa::path(
    get, path = "/workspaces/{workspace}/run-tasks",
    params(PageRequest),
    responses((status = 200, body = Page<Binding>))
)]
async fn list_bindings(
    app: App,
    member: Member,
    Path(workspace): Path<String>,
    Query(page): Query<PageRequest>,
) -> Found<Page<Binding>> {
    found(app.catalog.bindings(&member, &workspace, &page).await)
}

/// Bind a run task to a stage
#[utoipa::path(
    post, path = "/workspaces/{workspace}/run-tasks",
    request_body = BindingFields,
    responses((status = 201, body = Binding))
)]
async fn create_binding(
    app: App,
    admin: Admin,
    Path(workspace): Path<String>,
    Body(fields): Body<BindingFields>,
) -> Created<Binding> {
    created(app.catalog.create_binding(&admin, &workspace, fields).await)
}

/// Read a binding
#[utoipa::path(get, path = "/workspaces/{workspace}/run-tasks/{binding_id}", responses((status = 200, body = Binding)))]
async fn read_binding(app: App, member: Member, Path((workspace, id)): Path<(String, BindingId)>) -> Found<Binding> {
    found(app.catalog.binding(&member, &workspace, &id).await)
}

/// Change a binding
#[utoipa::path(
    put, path = "/workspaces/{workspace}/run-tasks/{binding_id}",
    request_body = BindingFields,
    responses((status = 200, body = Binding))
)]
async fn update_binding(
    app: App,
    admin: Admin,
    Path((workspace, id)): Path<(String, BindingId)>,
    Body(fields): Body<BindingFields>,
) -> Found<Binding> {
    found(app.catalog.update_binding(&admin, &workspace, &id, fields).await)
}

/// Delete a binding
#[utoipa::path(delete, path = "/workspaces/{workspace}/run-tasks/{binding_id}", responses((status = 204)))]
async fn delete_binding(app: App, admin: Admin, Path((workspace, id)): Path<(String, BindingId)>) -> Deleted {
    deleted(app.catalog.delete_binding(&admin, &workspace, &id).await)
}

/// Read the batches that a run would get now
#[utoipa::path(get, path = "/workspaces/{workspace}/schedule", responses((status = 200, body = Schedule)))]
async fn read_schedule(app: App, member: Member, Path(workspace): Path<String>) -> Found<Schedule> {
    found(app.catalog.schedule(&member, &workspace).await)
}
