//! Jobs that failed for good.

use runtask_engine::identity::Admin;
use runtask_machine::id::FailedJobId;
use runtask_wire::{FailedJob, Page, PageRequest};
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use super::{Deleted, Found, deleted, found};
use crate::App;
use crate::extract::{Path, Query};

pub(super) fn routes() -> OpenApiRouter<App> {
    OpenApiRouter::new()
        .routes(routes!(list_failed_jobs))
        .routes(routes!(retry_failed_job))
        .routes(routes!(dismiss_failed_job))
}

/// List the jobs that failed for good, newest first
#[utoipa::path(get, path = "/failed-jobs", params(PageRequest), responses((status = 200, body = Page<FailedJob>)))]
async fn list_failed_jobs(app: App, admin: Admin, Query(page): Query<PageRequest>) -> Found<Page<FailedJob>> {
    found(app.admin.failed_jobs(&admin, &page).await)
}

/// Send a failed job again
///
/// It leaves the list. If it fails for good again, it comes back with a new id.
#[utoipa::path(post, path = "/failed-jobs/{job_id}/retry", responses((status = 204)))]
async fn retry_failed_job(app: App, admin: Admin, Path(id): Path<FailedJobId>) -> Deleted {
    deleted(app.admin.retry_jobs(&admin, &[id]).await)
}

/// Dismiss a failed job
#[utoipa::path(delete, path = "/failed-jobs/{job_id}", responses((status = 204)))]
async fn dismiss_failed_job(app: App, admin: Admin, Path(id): Path<FailedJobId>) -> Deleted {
    deleted(app.admin.dismiss_jobs(&admin, &[id]).await)
}
