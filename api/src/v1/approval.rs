//! An approver's queue and decisions.

use runtask_engine::identity::Caller;
use runtask_engine::review::ApprovalRequest;
use runtask_wire::{Approval, ApprovalDetail, NewDecision, Page, PageRequest, Withdrawal};
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use super::{Found, found};
use crate::App;
use crate::extract::{Body, Query};

pub(super) fn routes() -> OpenApiRouter<App> {
    OpenApiRouter::new()
        .routes(routes!(list_approvals))
        .routes(routes!(read_approval))
        .routes(routes!(decide))
        .routes(routes!(withdraw))
}

/// List the approvals that wait for me, oldest first
#[utoipa::path(get, path = "/approvals", params(PageRequest), responses((status = 200, body = Page<Approval>)))]
async fn list_approvals(app: App, caller: Caller, Query(page): Query<PageRequest>) -> Found<Page<Approval>> {
    found(app.review.approvals(&caller, &page).await)
}

/// Read an approval, with the redacted changes and all earlier results
#[utoipa::path(get, path = "/approvals/{result_id}", responses((status = 200, body = ApprovalDetail)))]
async fn read_approval(app: App, request: ApprovalRequest) -> Found<ApprovalDetail> {
    found(app.review.approval(&app.review.with_authors(request).await?).await)
}

/// Approve or reject
#[utoipa::path(
    post, path = "/approvals/{result_id}/decision",
    request_body = NewDecision,
    responses((status = 200, body = Approval))
)]
async fn decide(app: App, request: ApprovalRequest, Body(decision): Body<NewDecision>) -> Found<Approval> {
    found(app.review.decide(request, decision).await)
}

/// Take my approval back
///
/// It stops counting on a gate that is open, and never carries over. A gate that has passed stays passed.
#[utoipa::path(
    post, path = "/approvals/{result_id}/withdraw",
    request_body = Withdrawal,
    responses((status = 200, body = Approval))
)]
async fn withdraw(app: App, request: ApprovalRequest, Body(withdrawal): Body<Withdrawal>) -> Found<Approval> {
    found(app.review.withdraw(request, withdrawal).await)
}
