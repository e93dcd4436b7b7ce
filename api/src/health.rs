//! Routes for whoever operates the server.

use axum::Json;
use axum::http::HeaderMap;
use axum::http::header::CONTENT_TYPE;
use axum::response::IntoResponse;
use runtask_machine::Error;
use serde::Serialize;
use utoipa::ToSchema;
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use crate::App;
use crate::extract::bearer;
use crate::problem::Answer;

pub(crate) fn routes() -> OpenApiRouter<App> {
    OpenApiRouter::new().routes(routes!(healthz)).routes(routes!(readyz)).routes(routes!(metrics))
}

#[derive(Serialize, ToSchema)]
struct Health {
    status: &'static str,
    version: &'static str,
}

const HEALTHY: Health = Health { status: "ok", version: env!("CARGO_PKG_VERSION") };

/// The process is alive
#[utoipa::path(get, path = "/healthz", security(()), responses((status = 200, body = Health)))]
async fn healthz() -> Json<Health> {
    Json(HEALTHY)
}

/// The database takes writes and the server is not stopping
#[utoipa::path(get, path = "/readyz", security(()), responses((status = 200, body = Health)))]
async fn readyz(app: App) -> Answer<Json<Health>> {
    app.check_ready().await?;
    Ok(Json(HEALTHY))
}

/// Metrics in Prometheus format
#[utoipa::path(get, path = "/metrics", security(("metrics_token" = [])), responses((status = 200, body = String)))]
async fn metrics(app: App, headers: HeaderMap) -> Answer<impl IntoResponse> {
    let presented = bearer(&headers)?;
    if !app.options.metrics_token.as_ref().is_some_and(|token| runtask_engine::store::is_same_secret(token, presented))
    {
        return Err(Error::unauthenticated("/metrics needs the server's RUNTASK_METRICS_TOKEN as its bearer").into());
    }
    Ok(([(CONTENT_TYPE, "text/plain; version=0.0.4; charset=utf-8")], app.ledger.metrics.as_text().await?))
}
