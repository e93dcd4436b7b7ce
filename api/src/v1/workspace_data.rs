//! A workspace's variables and state. A path takes a variable's id or key.

use runtask_engine::identity::{Admin, Member};
use runtask_wire::{FileView, Page, PageRequest, Variable, VariableFields};
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use super::{Created, Deleted, Found, created, deleted, found};
use crate::App;
use crate::extract::{Body, File, Path, Query};

pub(super) fn routes() -> OpenApiRouter<App> {
    OpenApiRouter::new()
        .routes(routes!(list_variables, create_variable))
        .routes(routes!(read_variable, update_variable, delete_variable))
        .routes(routes!(upload_state))
}

/// List a workspace's variables, by key
#[utoipa::path(
    get, path = "/workspaces/{workspace}/variables",
    params(PageRequest),
    responses((status = 200, body = Page<Variable>))
)]
async fn list_variables(
    app: App,
    member: Member,
    Path(workspace): Path<String>,
    Query(page): Query<PageRequest>,
) -> Found<Page<Variable>> {
    found(app.catalog.variables(&member, &workspace, &page).await)
}

/// Create a variable
#[utoipa::path(
    post, path = "/workspaces/{workspace}/variables",
    request_body = VariableFields,
    responses((status = 201, body = Variable))
)]
async fn create_variable(
    app: App,
    admin: Admin,
    Path(workspace): Path<String>,
    Body(fields): Body<VariableFields>,
) -> Created<Variable> {
    created(app.catalog.create_variable(&admin, &workspace, fields).await)
}

/// Read a variable
#[utoipa::path(get, path = "/workspaces/{workspace}/variables/{variable}", responses((status = 200, body = Variable)))]
async fn read_variable(app: App, member: Member, Path((workspace, key)): Path<(String, String)>) -> Found<Variable> {
    found(app.catalog.variable(&member, &workspace, &key).await)
}

/// Change a variable
#[utoipa::path(
    put, path = "/workspaces/{workspace}/variables/{variable}",
    request_body = VariableFields,
    responses((status = 200, body = Variable))
)]
async fn update_variable(
    app: App,
    admin: Admin,
    Path((workspace, key)): Path<(String, String)>,
    Body(fields): Body<VariableFields>,
) -> Found<Variable> {
    found(app.catalog.update_variable(&admin, &workspace, &key, fields).await)
}

/// Delete a variable
#[utoipa::path(delete, path = "/workspaces/{workspace}/variables/{variable}", responses((status = 204)))]
async fn delete_variable(app: App, admin: Admin, Path((workspace, key)): Path<(String, String)>) -> Deleted {
    deleted(app.catalog.delete_variable(&admin, &workspace, &key).await)
}

/// Upload the latest state
///
/// A state file as it is, of up to 256 MiB.
#[utoipa::path(
    put, path = "/workspaces/{workspace}/state",
    request_body = Object,
    responses((status = 200, body = FileView))
)]
async fn upload_state(app: App, admin: Admin, Path(workspace): Path<String>, File(file): File) -> Found<FileView> {
    found(app.catalog.upload_state(&admin, &workspace, file).await)
}
