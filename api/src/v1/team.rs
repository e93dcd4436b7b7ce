//! Teams. A path takes the id or the name.

use runtask_engine::catalog::{TeamEdit, Unwanted};
use runtask_engine::identity::{Admin, Member};
use runtask_machine::id::UserId;
use runtask_wire::{Page, PageRequest, Team, TeamFields};
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use super::{Created, Deleted, Found, created, deleted, found};
use crate::App;
use crate::extract::{Body, Path, Query};

pub(super) fn routes() -> OpenApiRouter<App> {
    OpenApiRouter::new()
        .routes(routes!(list_teams, create_team))
        .routes(routes!(read_team, update_team, delete_team))
        .routes(routes!(add_team_member, remove_team_member))
}

/// List teams, by name
#[utoipa::path(get, path = "/teams", params(PageRequest), responses((status = 200, body = Page<Team>)))]
async fn list_teams(app: App, member: Member, Query(page): Query<PageRequest>) -> Found<Page<Team>> {
    found(app.identity.teams(&member, &page).await)
}

/// Create a team
#[utoipa::path(post, path = "/teams", request_body = TeamFields, responses((status = 201, body = Team)))]
async fn create_team(app: App, admin: Admin, Body(fields): Body<TeamFields>) -> Created<Team> {
    created(app.catalog.create_team(&admin, fields).await)
}

/// Read a team
#[utoipa::path(get, path = "/teams/{team}", responses((status = 200, body = Team)))]
async fn read_team(app: App, member: Member, Path(team): Path<String>) -> Found<Team> {
    found(app.identity.team(&member, &team).await)
}

/// Change a team
#[utoipa::path(put, path = "/teams/{team}", request_body = TeamFields, responses((status = 200, body = Team)))]
async fn update_team(app: App, admin: Admin, Path(team): Path<String>, Body(fields): Body<TeamFields>) -> Found<Team> {
    found(app.admin.edit_team(&admin, &team, TeamEdit::Set(fields)).await)
}

/// Delete a team
///
/// 409 while an approval names it.
#[utoipa::path(delete, path = "/teams/{team}", responses((status = 204)))]
async fn delete_team(app: App, admin: Admin, Path(team): Path<String>) -> Deleted {
    deleted(app.admin.delete_record(&admin, Unwanted::Team(team)).await)
}

/// Add a user to a team
///
/// Repeating it changes nothing.
#[utoipa::path(put, path = "/teams/{team}/members/{user_id}", responses((status = 200, body = Team)))]
async fn add_team_member(app: App, admin: Admin, Path((team, user)): Path<(String, UserId)>) -> Found<Team> {
    found(app.admin.edit_team(&admin, &team, TeamEdit::Join(user)).await)
}

/// Take a user out of a team
///
/// Repeating it changes nothing.
#[utoipa::path(delete, path = "/teams/{team}/members/{user_id}", responses((status = 204)))]
async fn remove_team_member(app: App, admin: Admin, Path((team, user)): Path<(String, UserId)>) -> Deleted {
    deleted(app.admin.edit_team(&admin, &team, TeamEdit::Leave(user)).await.map(drop))
}
