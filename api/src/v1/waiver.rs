//! Waivers.

use runtask_engine::catalog::Unwanted;
use runtask_engine::identity::Admin;
use runtask_machine::Waiver;
use runtask_machine::id::WaiverId;
use runtask_wire::{NewWaiver, Page, PageRequest};
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use super::{Created, Deleted, Found, created, deleted, found};
use crate::App;
use crate::extract::{Body, Path, Query};

pub(super) fn routes() -> OpenApiRouter<App> {
    OpenApiRouter::new().routes(routes!(list_waivers, create_waiver)).routes(routes!(read_waiver, delete_waiver))
}

/// List waivers, those that expire first at the top
#[utoipa::path(get, path = "/waivers", params(PageRequest), responses((status = 200, body = Page<Waiver>)))]
async fn list_waivers(app: App, admin: Admin, Query(page): Query<PageRequest>) -> Found<Page<Waiver>> {
    found(app.catalog.waivers(&admin, &page).await)
}

/// Accept a finding until a date
///
/// A waiver for the same finding, workspace and resource is renewed, and keeps its id.
#[utoipa::path(post, path = "/waivers", request_body = NewWaiver, responses((status = 201, body = Waiver)))]
async fn create_waiver(app: App, admin: Admin, Body(new): Body<NewWaiver>) -> Created<Waiver> {
    created(app.catalog.create_waiver(&admin, new).await)
}

/// Read a waiver
#[utoipa::path(get, path = "/waivers/{waiver_id}", responses((status = 200, body = Waiver)))]
async fn read_waiver(app: App, admin: Admin, Path(id): Path<WaiverId>) -> Found<Waiver> {
    found(app.catalog.waiver(&admin, &id).await)
}

/// Remove a waiver
#[utoipa::path(delete, path = "/waivers/{waiver_id}", responses((status = 204)))]
async fn delete_waiver(app: App, admin: Admin, Path(id): Path<WaiverId>) -> Deleted {
    deleted(app.admin.delete_record(&admin, Unwanted::Waiver(id)).await)
}
