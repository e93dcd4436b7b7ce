//! The whole configuration as one document, and trying one out.

use runtask_engine::identity::Admin;
use runtask_engine::runs::AdministeredRun;
use runtask_wire::{AppliedConfig, ApplyConfig, Config, Preview, PreviewConfig, TriedRules, TryRules};
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use super::{Found, found};
use crate::App;
use crate::extract::Body;

pub(super) fn routes() -> OpenApiRouter<App> {
    OpenApiRouter::new()
        .routes(routes!(export_config))
        .routes(routes!(apply_config))
        .routes(routes!(preview_config))
        .routes(routes!(try_rules))
}

/// Read the configuration, without its secrets
#[utoipa::path(get, path = "/config", responses((status = 200, body = Config)))]
async fn export_config(app: App, admin: Admin) -> Found<Config> {
    found(app.catalog.export_config(&admin).await)
}

/// Bring the configuration to what a document says, all or nothing
#[utoipa::path(post, path = "/config/apply", request_body = ApplyConfig, responses((status = 200, body = AppliedConfig)))]
async fn apply_config(app: App, admin: Admin, Body(request): Body<ApplyConfig, { 16 << 20 }>) -> Found<AppliedConfig> {
    found(app.admin.apply_config(&admin, request).await)
}

/// Tell which recent runs a document would have decided otherwise
///
/// It changes nothing.
#[utoipa::path(post, path = "/config/preview", request_body = PreviewConfig, responses((status = 200, body = Preview)))]
async fn preview_config(app: App, admin: Admin, Body(request): Body<PreviewConfig, { 16 << 20 }>) -> Found<Preview> {
    found(app.admin.preview_config(&admin, request).await)
}

/// Evaluate rules on a run
///
/// It changes nothing.
#[utoipa::path(post, path = "/runs/{run_id}/try-rules", request_body = TryRules, responses((status = 200, body = TriedRules)))]
async fn try_rules(app: App, run: AdministeredRun, Body(request): Body<TryRules>) -> Found<TriedRules> {
    found(app.admin.try_rules(&run, request).await)
}
