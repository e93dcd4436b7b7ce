//! Applications and their roles.

use runtask_engine::catalog::Unwanted;
use runtask_engine::identity::{Admin, Member};
use runtask_machine::ApplicationId;
use runtask_machine::id::RoleId;
use runtask_wire::{
    Application, ApplicationFields, ApplicationRole, ApplicationWithSecret, Page, PageRequest, RoleFields,
};
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use super::{Created, Deleted, Found, created, deleted, found};
use crate::App;
use crate::extract::{Body, NoFields, Path, Query};

pub(super) fn routes() -> OpenApiRouter<App> {
    OpenApiRouter::new()
        .routes(routes!(list_applications, create_application))
        .routes(routes!(read_application, update_application, delete_application))
        .routes(routes!(rotate_application_secret))
        .routes(routes!(list_roles, create_role))
        .routes(routes!(read_role, update_role, delete_role))
}

/// List applications, by name
#[utoipa::path(get, path = "/applications", params(PageRequest), responses((status = 200, body = Page<Application>)))]
async fn list_applications(app: App, member: Member, Query(page): Query<PageRequest>) -> Found<Page<Application>> {
    found(app.identity.applications(&member, &page).await)
}

/// Create an application
#[utoipa::path(
    post, path = "/applications",
    request_body = ApplicationFields,
    responses((status = 201, body = ApplicationWithSecret))
)]
async fn create_application(
    app: App,
    admin: Admin,
    Body(fields): Body<ApplicationFields>,
) -> Created<ApplicationWithSecret> {
    created(app.identity.create_application(&admin, fields).await)
}

/// Read an application
#[utoipa::path(get, path = "/applications/{application_id}", responses((status = 200, body = Application)))]
async fn read_application(app: App, member: Member, Path(id): Path<ApplicationId>) -> Found<Application> {
    found(app.identity.application(&member, &id).await)
}

/// Change an application
#[utoipa::path(
    put, path = "/applications/{application_id}",
    request_body = ApplicationFields,
    responses((status = 200, body = Application))
)]
async fn update_application(
    app: App,
    admin: Admin,
    Path(id): Path<ApplicationId>,
    Body(fields): Body<ApplicationFields>,
) -> Found<Application> {
    found(app.admin.update_application(&admin, &id, fields).await)
}

/// Delete an application
///
/// 409 while a run task or a running result uses it.
#[utoipa::path(delete, path = "/applications/{application_id}", responses((status = 204)))]
async fn delete_application(app: App, admin: Admin, Path(id): Path<ApplicationId>) -> Deleted {
    deleted(app.admin.delete_record(&admin, Unwanted::Application(id)).await)
}

/// Give an application a new secret
///
/// Its issued tokens stop working, and its running results end as `error`.
#[utoipa::path(
    post, path = "/applications/{application_id}/rotate-secret",
    responses((status = 200, body = ApplicationWithSecret))
)]
async fn rotate_application_secret(
    app: App,
    admin: Admin,
    Path(id): Path<ApplicationId>,
    _: Body<NoFields>,
) -> Found<ApplicationWithSecret> {
    found(app.admin.rotate_application_secret(&admin, &id).await)
}

/// List roles, by name
#[utoipa::path(get, path = "/roles", params(PageRequest), responses((status = 200, body = Page<ApplicationRole>)))]
async fn list_roles(app: App, member: Member, Query(page): Query<PageRequest>) -> Found<Page<ApplicationRole>> {
    found(app.identity.roles(&member, &page).await)
}

/// Create a role
#[utoipa::path(post, path = "/roles", request_body = RoleFields, responses((status = 201, body = ApplicationRole)))]
async fn create_role(app: App, admin: Admin, Body(fields): Body<RoleFields>) -> Created<ApplicationRole> {
    created(app.identity.create_role(&admin, fields).await)
}

/// Read a role
#[utoipa::path(get, path = "/roles/{role_id}", responses((status = 200, body = ApplicationRole)))]
async fn read_role(app: App, member: Member, Path(id): Path<RoleId>) -> Found<ApplicationRole> {
    found(app.identity.role(&member, &id).await)
}

/// Change a role
#[utoipa::path(put, path = "/roles/{role_id}", request_body = RoleFields, responses((status = 200, body = ApplicationRole)))]
async fn update_role(
    app: App,
    admin: Admin,
    Path(id): Path<RoleId>,
    Body(fields): Body<RoleFields>,
) -> Found<ApplicationRole> {
    found(app.identity.update_role(&admin, &id, fields).await)
}

/// Delete a role
///
/// 409 while an application has it.
#[utoipa::path(delete, path = "/roles/{role_id}", responses((status = 204)))]
async fn delete_role(app: App, admin: Admin, Path(id): Path<RoleId>) -> Deleted {
    deleted(app.admin.delete_record(&admin, Unwanted::Role(id)).await)
}
