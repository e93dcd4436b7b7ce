//! Ctrl-C, and the SIGTERM with which supervisors and CI runners stop a job.

use anyhow::Context;
use tokio_util::sync::CancellationToken;

/// From this call on, neither signal ends the process: it cancels the token.
pub(crate) fn on_interrupt() -> anyhow::Result<CancellationToken> {
    let token = CancellationToken::new();
    let (interrupted, signal) = (token.clone(), listen().context("cannot listen for signals")?);
    tokio::spawn(async move {
        signal.await;
        interrupted.cancel();
    });
    Ok(token)
}

#[cfg(unix)]
fn listen() -> std::io::Result<impl Future<Output = ()>> {
    use tokio::signal::unix::{SignalKind, signal};
    let (mut interrupt, mut terminate) = (signal(SignalKind::interrupt())?, signal(SignalKind::terminate())?);
    Ok(async move {
        tokio::select! {
            _ = interrupt.recv() => {}
            _ = terminate.recv() => {}
        }
    })
}

#[cfg(not(unix))]
fn listen() -> std::io::Result<impl Future<Output = ()>> {
    Ok(async { drop(tokio::signal::ctrl_c().await) })
}
