//! Accepts connections, and stops without dropping a request.

use std::pin::pin;
use std::sync::Arc;
use std::time::{Duration, Instant};

use axum::Router;
use axum::extract::{MatchedPath, Request};
use axum::http::HeaderValue;
use axum::http::header::{CACHE_CONTROL, X_CONTENT_TYPE_OPTIONS};
use axum::middleware::Next;
use axum::response::Response;
use hyper::server::conn::http1;
use hyper::service::{Service, service_fn};
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use runtask_engine::Engine;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::{TcpListener, TcpStream};
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;
use tracing::Instrument;

use crate::Options;
use crate::strangers::{Place, Strangers};

/// Also how long an idle connection is kept: longer than the 60 s of common load balancers.
const HEADER_TIMEOUT: Duration = Duration::from_secs(75);
/// How long a client that was refused early may go on sending before it is cut off.
const LINGER: Duration = Duration::from_secs(5);
const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(10);
const MAX_STRANGERS: u64 = 8_192;
const FINISH_REQUESTS: Duration = Duration::from_secs(10);

/// Serves until `shutdown`, finishes the requests under way, and stops the engine.
pub async fn serve(engine: Arc<Engine>, listener: TcpListener, mut options: Options, shutdown: CancellationToken) {
    let mut tls = options.tls.take();
    let mut strangers = Strangers::new((options.open_files.unwrap_or(u64::MAX) / 2).min(MAX_STRANGERS) as usize);
    let router = crate::router(engine.clone(), options);
    let (connections, closing) = (TaskTracker::new(), CancellationToken::new());
    let accept = async {
        loop {
            match listener.accept().await {
                Ok((stream, _)) => {
                    let _ = stream.set_nodelay(true);
                    let visit = Visit { router: router.clone(), closing: closing.clone(), place: strangers.admit() };
                    let evicted = visit.place.evicted.clone();
                    match &mut tls {
                        Some(tls) => {
                            connections.spawn(evicted.run_until_cancelled_owned(secured(tls.accept(stream), visit)))
                        }
                        None => connections.spawn(evicted.run_until_cancelled_owned(connection(stream, visit))),
                    };
                }
                Err(error) => {
                    tracing::warn!(%error, "cannot accept a connection");
                    tokio::time::sleep(Duration::from_millis(100)).await;
                }
            }
        }
    };
    let drain = async {
        shutdown.cancelled().await;
        tracing::info!("stopping");
        // Still accepting: a receiver may call back before it answers the webhook in flight.
        engine.drain().await;
    };
    tokio::select! {
        () = accept => {}
        () = drain => {}
    }
    drop(listener);
    closing.cancel();
    connections.close();
    let _ = tokio::time::timeout(FINISH_REQUESTS, connections.wait()).await;
    engine.stop().await;
}

/// What serving one connection takes.
struct Visit {
    router: Router,
    closing: CancellationToken,
    place: Arc<Place>,
}

async fn secured(handshake: tokio_rustls::Accept<TcpStream>, visit: Visit) {
    match visit.closing.run_until_cancelled(tokio::time::timeout(HANDSHAKE_TIMEOUT, handshake)).await {
        Some(Ok(Ok(stream))) => connection(stream, visit).await,
        Some(Ok(Err(error))) => tracing::debug!(%error, "a TLS handshake failed"),
        Some(Err(_)) | None => {}
    }
}

async fn connection(mut stream: impl AsyncRead + AsyncWrite + Unpin + Send, Visit { router, closing, place }: Visit) {
    let router = TowerToHyperService::new(router);
    let service = service_fn(move |mut request: hyper::Request<_>| {
        request.extensions_mut().insert(place.clone());
        router.call(request)
    });
    {
        let mut http = http1::Builder::new();
        http.timer(TokioTimer::new()).header_read_timeout(HEADER_TIMEOUT);
        let mut served = pin!(http.serve_connection(TokioIo::new(&mut stream), &service));
        if closing.run_until_cancelled(served.as_mut()).await.is_none() {
            served.as_mut().graceful_shutdown();
            let _ = served.await;
        }
    }
    // Closing with input unread resets the connection, and the client would lose our 401 or 413.
    let mut sink = tokio::io::sink();
    closing.run_until_cancelled(tokio::time::timeout(LINGER, tokio::io::copy(&mut stream, &mut sink))).await;
}

/// Logs the route's pattern and never the path or query, which could hold a secret.
pub(crate) async fn around_request(request: Request, next: Next) -> Response {
    let route = request.extensions().get::<MatchedPath>().map_or("unknown", MatchedPath::as_str);
    let span = tracing::error_span!("request", method = %request.method(), route);
    let started = Instant::now();
    let is_v2 = request.uri().path().starts_with("/api/v2/");
    let mut response = next.run(request).instrument(span.clone()).await;
    if is_v2 {
        response = crate::v2::as_hcp_answers(response);
    }
    tracing::debug!(parent: &span, status = response.status().as_u16(), elapsed = ?started.elapsed(), "answered");
    let headers = response.headers_mut();
    headers.entry(CACHE_CONTROL).or_insert(HeaderValue::from_static("no-store"));
    headers.insert(X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff"));
    response
}
