//! Trust rules, and the exchange of a CI job's ID token.

use axum::http::HeaderMap;
use runtask_engine::catalog::Unwanted;
use runtask_engine::identity::Admin;
use runtask_machine::id::TrustRuleId;
use runtask_wire::{Exchange, JobToken, Page, PageRequest, TrustRule, TrustRuleFields};
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use super::{Created, Deleted, Found, created, deleted, found};
use crate::App;
use crate::extract::{Body, Path, Query, source};

/// Twice the longest ID token. Anyone may send this body.
const EXCHANGE_LIMIT: usize = 64 << 10;

pub(super) fn routes() -> OpenApiRouter<App> {
    OpenApiRouter::new()
        .routes(routes!(list_trust_rules, create_trust_rule))
        .routes(routes!(read_trust_rule, update_trust_rule, delete_trust_rule))
        .routes(routes!(exchange_id_token))
}

/// List trust rules, by name
#[utoipa::path(get, path = "/trust-rules", params(PageRequest), responses((status = 200, body = Page<TrustRule>)))]
async fn list_trust_rules(app: App, admin: Admin, Query(page): Query<PageRequest>) -> Found<Page<TrustRule>> {
    found(app.trust_rules.trust_rules(&admin, &page).await)
}

/// Let CI jobs act as a service user
#[utoipa::path(post, path = "/trust-rules", request_body = TrustRuleFields, responses((status = 201, body = TrustRule)))]
async fn create_trust_rule(app: App, admin: Admin, Body(fields): Body<TrustRuleFields>) -> Created<TrustRule> {
    created(app.trust_rules.create_trust_rule(&admin, fields).await)
}

/// Read a trust rule
#[utoipa::path(get, path = "/trust-rules/{trust_rule_id}", responses((status = 200, body = TrustRule)))]
async fn read_trust_rule(app: App, admin: Admin, Path(id): Path<TrustRuleId>) -> Found<TrustRule> {
    found(app.trust_rules.trust_rule(&admin, &id).await)
}

/// Change a trust rule
///
/// Unless the change only renames or widens it, the tokens that were given under it stop working.
#[utoipa::path(
    put, path = "/trust-rules/{trust_rule_id}",
    request_body = TrustRuleFields,
    responses((status = 200, body = TrustRule))
)]
async fn update_trust_rule(
    app: App,
    admin: Admin,
    Path(id): Path<TrustRuleId>,
    Body(fields): Body<TrustRuleFields>,
) -> Found<TrustRule> {
    found(app.trust_rules.update_trust_rule(&admin, &id, fields).await)
}

/// Delete a trust rule
///
/// The tokens that were given under it stop working.
#[utoipa::path(delete, path = "/trust-rules/{trust_rule_id}", responses((status = 204)))]
async fn delete_trust_rule(app: App, admin: Admin, Path(id): Path<TrustRuleId>) -> Deleted {
    deleted(app.admin.delete_record(&admin, Unwanted::TrustRule(id)).await)
}

/// Exchange a CI job's ID token
///
/// The token that it answers with sees and drives only the runs of the job's own pipeline. A refusal is a 401 that
/// gives no cause; the audit trail has that.
#[utoipa::path(
    post, path = "/auth/exchange",
    security(()),
    request_body = Exchange,
    responses((status = 200, body = JobToken))
)]
async fn exchange_id_token(
    app: App,
    headers: HeaderMap,
    Body(exchange): Body<Exchange, EXCHANGE_LIMIT>,
) -> Found<JobToken> {
    found(app.trust_rules.exchange(exchange, source(&headers)).await)
}
