//! A group, which is named by any one of its runs or approvals.

use runtask_engine::identity::Caller;
use runtask_engine::review::ApprovalRequest;
use runtask_wire::{Approval, Group, GroupDecision, Page, PageRequest};
use serde::Serialize;
use utoipa::ToSchema;
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use super::{Found, found};
use crate::App;
use crate::extract::{Body, Path, Query};

pub(super) fn routes() -> OpenApiRouter<App> {
    OpenApiRouter::new().routes(routes!(read_group)).routes(routes!(list_group_approvals)).routes(routes!(decide_group))
}

#[derive(Serialize, ToSchema)]
struct DecidedApprovals {
    approvals: Vec<Approval>,
}

/// Read the group that a run is in
///
/// It is the runs that the same user started under the same name, for the same pull request and commit.
#[utoipa::path(get, path = "/runs/{run_id}/group", responses((status = 200, body = Group)))]
async fn read_group(app: App, caller: Caller, Path(id): Path<String>) -> Found<Group> {
    found(app.review.group(&caller, &id.as_str().into()).await)
}

/// List the approvals that wait for me in the group of this one
#[utoipa::path(
    get, path = "/approvals/{result_id}/group",
    params(PageRequest),
    responses((status = 200, body = Page<Approval>))
)]
async fn list_group_approvals(
    app: App,
    one: ApprovalRequest,
    Query(page): Query<PageRequest>,
) -> Found<Page<Approval>> {
    app.review.look_up_group(&one).await?;
    found(app.review.group_approvals(&one, &page).await)
}

/// Approve or reject several approvals of a group, each for the plan that I looked at
#[utoipa::path(
    post, path = "/approvals/{result_id}/group/decision",
    request_body = GroupDecision,
    responses((status = 200, body = DecidedApprovals))
)]
async fn decide_group(app: App, one: ApprovalRequest, Body(decision): Body<GroupDecision>) -> Found<DecidedApprovals> {
    found(app.review.decide_group(&one, decision).await.map(|approvals| DecidedApprovals { approvals }))
}
