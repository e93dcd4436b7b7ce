//! Users, their tokens, and the organization.

use axum::Json;
use runtask_engine::identity::{Admin, Caller, Member};
use runtask_machine::id::{TokenId, UserId};
use runtask_wire::{
    IssuedToken, NewApiKey, NewToken, Organization, OrganizationFields, Page, PageRequest, SignInLink, Token, User,
    UserFields,
};
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use super::{Created, Deleted, Found, created, deleted, found};
use crate::App;
use crate::extract::{Body, NoFields, Path, Query};

pub(super) fn routes() -> OpenApiRouter<App> {
    OpenApiRouter::new()
        .routes(routes!(list_users, create_user))
        .routes(routes!(read_user, update_user, delete_user))
        .routes(routes!(list_tokens, create_token))
        .routes(routes!(revoke_token))
        .routes(routes!(read_me))
        .routes(routes!(read_organization))
        .routes(routes!(store_api_key, delete_api_key))
        .routes(routes!(update_organization))
        .routes(routes!(create_sign_in_link))
}

/// List users, by name
#[utoipa::path(get, path = "/users", params(PageRequest), responses((status = 200, body = Page<User>)))]
async fn list_users(app: App, member: Member, Query(page): Query<PageRequest>) -> Found<Page<User>> {
    found(app.identity.users(&member, &page).await)
}

/// Create a user
#[utoipa::path(post, path = "/users", request_body = UserFields, responses((status = 201, body = User)))]
async fn create_user(app: App, admin: Admin, Body(fields): Body<UserFields>) -> Created<User> {
    created(app.identity.create_user(&admin, fields).await)
}

/// Read a user
#[utoipa::path(get, path = "/users/{user_id}", responses((status = 200, body = User)))]
async fn read_user(app: App, member: Member, Path(id): Path<UserId>) -> Found<User> {
    found(app.identity.user(&member, &id).await)
}

/// Change a user
#[utoipa::path(put, path = "/users/{user_id}", request_body = UserFields, responses((status = 200, body = User)))]
async fn update_user(app: App, admin: Admin, Path(id): Path<UserId>, Body(fields): Body<UserFields>) -> Found<User> {
    found(app.admin.update_user(&admin, &id, fields).await)
}

/// Delete a user
///
/// Their tokens stop working. Their runs and audit rows still name them.
#[utoipa::path(delete, path = "/users/{user_id}", responses((status = 204)))]
async fn delete_user(app: App, admin: Admin, Path(id): Path<UserId>) -> Deleted {
    deleted(app.admin.delete_user(&admin, &id).await)
}

/// List a user's tokens
#[utoipa::path(
    get, path = "/users/{user_id}/tokens",
    params(PageRequest),
    responses((status = 200, body = Page<Token>))
)]
async fn list_tokens(
    app: App,
    caller: Caller,
    Path(id): Path<UserId>,
    Query(page): Query<PageRequest>,
) -> Found<Page<Token>> {
    found(app.identity.tokens(&caller, &id, &page).await)
}

/// Issue a token
///
/// For oneself, or as an admin for anyone. The answer is the only place where it is shown.
#[utoipa::path(
    post, path = "/users/{user_id}/tokens",
    request_body = NewToken,
    responses((status = 201, body = IssuedToken))
)]
async fn create_token(
    app: App,
    caller: Caller,
    Path(id): Path<UserId>,
    Body(new): Body<NewToken>,
) -> Created<IssuedToken> {
    created(app.identity.create_token(&caller, &id, new).await)
}

/// Revoke a token
#[utoipa::path(delete, path = "/users/{user_id}/tokens/{token_id}", responses((status = 204)))]
async fn revoke_token(app: App, caller: Caller, Path((user, id)): Path<(UserId, TokenId)>) -> Deleted {
    deleted(app.identity.revoke_token(&caller, &user, &id).await)
}

/// Read the user whose token this is
#[utoipa::path(get, path = "/me", responses((status = 200, body = User)))]
async fn read_me(caller: Caller) -> Json<User> {
    Json(caller.user().clone())
}

/// Read the organization
#[utoipa::path(get, path = "/organization", responses((status = 200, body = Organization)))]
async fn read_organization(app: App, caller: Caller) -> Json<Organization> {
    Json(app.identity.organization(&caller))
}

/// Store one's API key
///
/// Write-only. Run tasks get it only in a workflow with `requires_api_key` that one started oneself.
#[utoipa::path(put, path = "/me/api-key", request_body = NewApiKey, responses((status = 200, body = User)))]
async fn store_api_key(app: App, caller: Caller, Body(key): Body<NewApiKey>) -> Found<User> {
    found(app.identity.store_api_key(&caller, key).await)
}

/// Delete one's API key
#[utoipa::path(delete, path = "/me/api-key", responses((status = 204)))]
async fn delete_api_key(app: App, caller: Caller) -> Deleted {
    deleted(app.identity.delete_api_key(&caller).await)
}

/// Change the organization's settings
#[utoipa::path(
    put, path = "/organization",
    request_body = OrganizationFields,
    responses((status = 200, body = Organization))
)]
async fn update_organization(app: App, admin: Admin, Body(fields): Body<OrganizationFields>) -> Found<Organization> {
    found(app.identity.update_organization(&admin, fields).await)
}

/// Issue a one-time link with which a user sets their password
#[utoipa::path(post, path = "/users/{user_id}/sign-in-link", responses((status = 201, body = SignInLink)))]
async fn create_sign_in_link(app: App, admin: Admin, Path(id): Path<UserId>, _: Body<NoFields>) -> Created<SignInLink> {
    created(app.identity.create_sign_in_link(&admin, &id).await)
}
