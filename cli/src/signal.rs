//! Ctrl-C, the SIGTERM with which supervisors and CI runners stop a job, and the SIGHUP of a closed terminal.

use anyhow::Context;
use tokio_util::sync::CancellationToken;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Hangup {
    Interrupts,
    /// For a server: listening for it would undo `nohup`.
    IsLeftAlone,
}

/// From this call on, no such signal ends the process: it cancels the token.
pub(crate) fn on_interrupt(hangup: Hangup) -> anyhow::Result<CancellationToken> {
    let token = CancellationToken::new();
    let (interrupted, signal) = (token.clone(), listen(hangup).context("cannot listen for signals")?);
    tokio::spawn(async move {
        signal.await;
        interrupted.cancel();
    });
    Ok(token)
}

#[cfg(unix)]
fn listen(hangup: Hangup) -> std::io::Result<impl Future<Output = ()>> {
    use tokio::signal::unix::{SignalKind, signal};
    let (mut interrupt, mut terminate) = (signal(SignalKind::interrupt())?, signal(SignalKind::terminate())?);
    let mut hangup = (hangup == Hangup::Interrupts).then(|| signal(SignalKind::hangup())).transpose()?;
    Ok(async move {
        tokio::select! {
            Some(()) = async { hangup.as_mut()?.recv().await } => {}
            _ = interrupt.recv() => {}
            _ = terminate.recv() => {}
        }
    })
}

#[cfg(not(unix))]
fn listen(_: Hangup) -> std::io::Result<impl Future<Output = ()>> {
    Ok(async { drop(tokio::signal::ctrl_c().await) })
}
