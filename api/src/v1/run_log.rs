//! A run's log, as a list or as Server-Sent Events.

use axum::Json;
use axum::http::HeaderMap;
use axum::http::header::ACCEPT;
use axum::response::sse::{Event, KeepAlive, Sse};
use axum::response::{IntoResponse, Response};
use futures::StreamExt;
use runtask_engine::runs::{DrivenRun, VisibleRun};
use runtask_machine::Error;
use runtask_wire::{EventView, NewEvent, Page, PageRequest};
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use super::{Created, created};
use crate::App;
use crate::extract::{Body, Query};
use crate::problem::Answer;

pub(super) fn routes() -> OpenApiRouter<App> {
    OpenApiRouter::new().routes(routes!(list_events, append_event))
}

/// Read a run's log, oldest first
///
/// With `Accept: text/event-stream`, a stream of the same events that ends when the run does.
#[utoipa::path(
    get, path = "/runs/{run_id}/events",
    params(PageRequest, ("Last-Event-ID" = Option<u32>, Header, description = "Only the events after this one")),
    responses((status = 200, content((Page<EventView> = "application/json"), ("text/event-stream"))))
)]
async fn list_events(
    app: App,
    run: VisibleRun,
    headers: HeaderMap,
    Query(page): Query<PageRequest>,
) -> Answer<Response> {
    let text = |name| headers.get(name).map(|value| String::from_utf8_lossy(value.as_bytes()));
    let after = text("last-event-id").filter(|id| !id.is_empty()).map_or(Ok(0), |id| id.trim().parse());
    let after = after.map_err(|_| Error::invalid("Last-Event-ID must be the id of an event"))?;
    if !text(ACCEPT.as_str()).is_some_and(|accept| accept.contains("text/event-stream")) {
        return Ok(Json(app.runs.events(&run, after, &page).await?).into_response());
    }
    let events = app.runs.follow_events(run, after).map(|event| {
        let event = event.map_err(axum::Error::new)?;
        Event::default().id(event.id.to_string()).json_data(event)
    });
    // The header keeps nginx from holding events back.
    Ok(([("x-accel-buffering", "no")], Sse::new(events).keep_alive(KeepAlive::default())).into_response())
}

/// Append to a run's log
#[utoipa::path(
    post, path = "/runs/{run_id}/events",
    request_body = NewEvent,
    responses((status = 201, body = EventView))
)]
async fn append_event(app: App, run: DrivenRun, Body(new): Body<NewEvent>) -> Created<EventView> {
    created(app.runs.append_event(&run, new).await)
}
