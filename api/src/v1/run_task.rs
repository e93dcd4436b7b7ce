//! Run tasks.

use runtask_engine::catalog::Unwanted;
use runtask_engine::identity::{Admin, Member};
use runtask_machine::RunTask;
use runtask_machine::id::RunTaskId;
use runtask_wire::{Page, PageRequest, RunTaskFields, Verification};
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use super::{Created, Deleted, Found, created, deleted, found};
use crate::App;
use crate::extract::{Body, NoFields, Path, Query};

pub(super) fn routes() -> OpenApiRouter<App> {
    OpenApiRouter::new()
        .routes(routes!(list_run_tasks, create_run_task))
        .routes(routes!(read_run_task, update_run_task, delete_run_task))
        .routes(routes!(test_run_task))
}

/// List run tasks, by global priority and name
#[utoipa::path(get, path = "/run-tasks", params(PageRequest), responses((status = 200, body = Page<RunTask>)))]
async fn list_run_tasks(app: App, member: Member, Query(page): Query<PageRequest>) -> Found<Page<RunTask>> {
    found(app.catalog.run_tasks(&member, &page).await)
}

/// Create a run task
#[utoipa::path(post, path = "/run-tasks", request_body = RunTaskFields, responses((status = 201, body = RunTask)))]
async fn create_run_task(app: App, admin: Admin, Body(fields): Body<RunTaskFields>) -> Created<RunTask> {
    created(app.catalog.create_run_task(&admin, fields).await)
}

/// Read a run task
#[utoipa::path(get, path = "/run-tasks/{run_task_id}", responses((status = 200, body = RunTask)))]
async fn read_run_task(app: App, member: Member, Path(id): Path<RunTaskId>) -> Found<RunTask> {
    found(app.catalog.run_task(&member, &id).await)
}

/// Change a run task
#[utoipa::path(
    put, path = "/run-tasks/{run_task_id}",
    request_body = RunTaskFields,
    responses((status = 200, body = RunTask))
)]
async fn update_run_task(
    app: App,
    admin: Admin,
    Path(id): Path<RunTaskId>,
    Body(fields): Body<RunTaskFields>,
) -> Found<RunTask> {
    found(app.catalog.update_run_task(&admin, &id, fields).await)
}

/// Delete a run task
///
/// 409 while it is bound.
#[utoipa::path(delete, path = "/run-tasks/{run_task_id}", responses((status = 204)))]
async fn delete_run_task(app: App, admin: Admin, Path(id): Path<RunTaskId>) -> Deleted {
    deleted(app.admin.delete_record(&admin, Unwanted::RunTask(id)).await)
}

/// Send the verification request
#[utoipa::path(post, path = "/run-tasks/{run_task_id}/test", responses((status = 200, body = Verification)))]
async fn test_run_task(app: App, admin: Admin, Path(id): Path<RunTaskId>, _: Body<NoFields>) -> Found<Verification> {
    found(app.checks.test_run_task(&admin, &id).await)
}
