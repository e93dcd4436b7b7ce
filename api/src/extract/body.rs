//! Request bodies, each with a limit.

use std::time::Duration;

use axum::body::HttpBody;
use axum::extract::{FromRequest, Request};
use futures::StreamExt;
use runtask_machine::{Error, Result};
use runtask_plan::MAX_BYTES;
use serde::de::DeserializeOwned;
use serde_json::error::Category;
use tokio::sync::{Semaphore, SemaphorePermit};
use tokio::time::Instant;

use crate::App;
use crate::problem::Problem;

const MANAGEMENT_LIMIT: usize = 1 << 20;
/// Past this, a body of unknown length gets room for its whole limit. Pages that are never written take no memory,
/// while a buffer that keeps doubling leaves each of its copies behind.
const GROWS_UP_TO: usize = 1 << 20;
/// How long a client may send nothing.
const STALL: Duration = Duration::from_secs(30);

/// A plan, state or archive that is larger than this is read only when there is room for it. Until then its sender waits.
const LARGE: usize = 16 << 20;
/// A permit is a byte. A large body holds them while it is read, and until the files before it have been worked on.
static ROOM: Semaphore = Semaphore::const_new(2 * MAX_BYTES + (1 << 20));
/// A body that takes longer than this to arrive gives its room back, so that a slow sender holds up nobody for longer.
const ROOM_KEPT: Duration = Duration::from_secs(30);

/// The bytes as they came, up to `LIMIT`.
pub(crate) struct File<const LIMIT: usize = { MAX_BYTES }>(pub(crate) Vec<u8>);

/// A JSON object, whatever its `Content-Type`.
pub(crate) struct Body<T, const LIMIT: usize = MANAGEMENT_LIMIT>(pub(crate) T);

/// A JSON object with room for a plan in it.
pub(crate) struct LargeBody<T>(pub(crate) T);

/// The body of a request that takes no fields: absent, or `{}`.
#[derive(serde::Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct NoFields {}

/// With the room that a large one holds.
async fn read(request: Request, limit: usize) -> Result<(Vec<u8>, Option<SemaphorePermit<'static>>)> {
    let too_large = || {
        let (size, unit) = if limit < 1 << 20 { (limit >> 10, "KiB") } else { (limit >> 20, "MiB") };
        Error::too_large(format!("the body is larger than this route's limit of {size} {unit}"))
    };
    let body = request.into_body();
    let announced =
        usize::try_from(body.size_hint().lower()).ok().filter(|size| *size <= limit).ok_or_else(too_large)?;
    let (mut bytes, mut chunks) = (Vec::new(), body.into_data_stream());
    let (mut room, mut kept_until) = (None, None);
    bytes.try_reserve_exact(announced).map_err(no_room)?;
    loop {
        if limit >= MAX_BYTES && kept_until.is_none() && announced.max(bytes.len()) > LARGE {
            room = ROOM.acquire_many(if announced > LARGE { announced } else { limit } as u32).await.ok();
            kept_until = Some(Instant::now() + ROOM_KEPT);
        }
        room.take_if(|_| kept_until.is_some_and(|until| until < Instant::now()));
        let chunk = tokio::time::timeout(STALL, chunks.next()).await;
        let Some(chunk) = chunk.map_err(|_| Error::unreadable("the body stalled"))? else { return Ok((bytes, room)) };
        let chunk = chunk.map_err(|_| Error::unreadable("the body was cut short"))?;
        if bytes.len() + chunk.len() > limit {
            return Err(too_large());
        }
        append(&mut bytes, &chunk, limit)?;
    }
}

fn no_room(_: std::collections::TryReserveError) -> Error {
    Error::unavailable("the server has no memory for this body now")
}

/// Adds to a body that will have `limit` bytes at most.
pub(crate) fn append(bytes: &mut Vec<u8>, chunk: &[u8], limit: usize) -> Result<()> {
    if bytes.len() + chunk.len() > bytes.capacity().max(GROWS_UP_TO) {
        bytes.try_reserve_exact(limit.saturating_sub(bytes.len())).map_err(no_room)?;
    }
    bytes.extend_from_slice(chunk);
    Ok(())
}

pub(crate) fn parse_json<T: DeserializeOwned>(bytes: &[u8]) -> Result<T> {
    let text = match bytes.strip_prefix(b"\xef\xbb\xbf").unwrap_or(bytes).trim_ascii() {
        [] => b"{}",
        [b'[', ..] => return Err(Error::invalid("the body must be a JSON object")),
        text => text,
    };
    let unreadable = |error: &serde_json::Error| Error::unreadable(format!("the body is not JSON: {error}"));
    let mut reader = serde_json::Deserializer::from_slice(text);
    let value = serde_path_to_error::deserialize(&mut reader).map_err(|error| {
        let cause = error.inner().to_string();
        let cause = cause.rsplit_once(" at line ").map_or(cause.as_str(), |(cause, _)| cause);
        // serde_json calls some well-formed values a syntax error: an enum given as a number, deep nesting.
        let is_json = || serde_json::from_slice::<serde::de::IgnoredAny>(text).is_ok();
        match (error.inner().classify(), error.path().iter().next()) {
            _ if cause.contains("recursion limit") => Error::invalid("the JSON is nested too deeply"),
            (Category::Data, None) => Error::invalid(cause),
            (Category::Data, Some(_)) => Error::invalid(format!("{}: {cause}", error.path())),
            _ if is_json() => Error::invalid(format!("{}: not a value that this field takes", error.path())),
            _ => unreadable(error.inner()),
        }
    })?;
    reader.end().map_err(|error| unreadable(&error))?;
    Ok(value)
}

impl<const LIMIT: usize> FromRequest<App> for File<LIMIT> {
    type Rejection = Problem;

    async fn from_request(request: Request, app: &App) -> Result<Self, Problem> {
        let (bytes, room) = read(request, LIMIT).await?;
        if room.is_some() {
            // Otherwise any number of bodies could be read, only to wait in memory for their turn.
            app.compute(bytes.len(), || Ok(())).await?;
        }
        Ok(Self(bytes))
    }
}

impl<T: DeserializeOwned + Send + 'static, const LIMIT: usize> FromRequest<App> for Body<T, LIMIT> {
    type Rejection = Problem;

    async fn from_request(request: Request, app: &App) -> Result<Self, Problem> {
        let (bytes, _room) = read(request, LIMIT).await?;
        Ok(Self(app.compute(bytes.len(), move || parse_json(&bytes)).await?))
    }
}

impl<T: DeserializeOwned + Send + 'static> FromRequest<App> for LargeBody<T> {
    type Rejection = Problem;

    async fn from_request(request: Request, app: &App) -> Result<Self, Problem> {
        // A little over the plan's own limit, which is checked when it is read.
        Ok(Self(Body::<T, { MAX_BYTES + (64 << 10) }>::from_request(request, app).await?.0))
    }
}
