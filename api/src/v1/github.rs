//! GitHub's webhook, and the repositories that it tells of.

use axum::extract::{FromRequest, Request};
use axum::http::HeaderMap;
use runtask_engine::identity::Admin;
use runtask_engine::triggers::{GithubEvent, MAX_EVENT_BYTES};
use runtask_wire::{EventReceipt, Page, PageRequest, RepositoryDetail, RepositoryFields};
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use super::{Found, found};
use crate::App;
use crate::extract::{Body, File, Path, Query};

pub(super) fn routes() -> OpenApiRouter<App> {
    OpenApiRouter::new()
        .routes(routes!(receive_github_event))
        .routes(routes!(list_repositories))
        .routes(routes!(read_repository, update_repository))
}

/// Take an event from GitHub
///
/// JSON or a form with `payload=`, signed in `X-Hub-Signature-256`.
#[utoipa::path(post, path = "/github/webhook", security(()), request_body = Object, responses((status = 200, body = EventReceipt)))]
async fn receive_github_event(app: App, headers: HeaderMap, request: Request) -> Found<EventReceipt> {
    let header = |name: &str| headers.get(name).map(|value| String::from_utf8_lossy(value.as_bytes()).into_owned());
    let signature = app.triggers.github_signature(header("x-hub-signature-256").as_deref())?;
    let (name, delivery_id) = (header("x-github-event").unwrap_or_default(), header("x-github-delivery"));
    let File(body) = File::<MAX_EVENT_BYTES>::from_request(request, &app).await?;
    found(app.triggers.receive_github_event(signature, GithubEvent { name, delivery_id, body }).await)
}

/// List repositories, by name
#[utoipa::path(
    get, path = "/repositories",
    params(PageRequest),
    responses((status = 200, body = Page<RepositoryDetail>))
)]
async fn list_repositories(app: App, admin: Admin, Query(page): Query<PageRequest>) -> Found<Page<RepositoryDetail>> {
    found(app.identity.repositories(&admin, &page).await)
}

/// Read a repository
#[utoipa::path(get, path = "/repositories/{repository_id}", responses((status = 200, body = RepositoryDetail)))]
async fn read_repository(app: App, admin: Admin, Path(id): Path<i64>) -> Found<RepositoryDetail> {
    found(app.identity.repository(&admin, id.into()).await)
}

/// Name a repository's owners
///
/// A transfer clears them.
#[utoipa::path(
    put, path = "/repositories/{repository_id}",
    request_body = RepositoryFields,
    responses((status = 200, body = RepositoryDetail))
)]
async fn update_repository(
    app: App,
    admin: Admin,
    Path(id): Path<i64>,
    Body(fields): Body<RepositoryFields>,
) -> Found<RepositoryDetail> {
    found(app.identity.update_repository(&admin, id.into(), fields).await)
}
