//! Holds an answer until its run has changed.

use std::sync::Arc;
use std::time::Duration;

use runtask_machine::id::RunId;
use runtask_machine::{ErrorKind, Result, RunStatus, State};
use runtask_wire::{RunView, Wait};
use tokio::time::Instant;

use super::Runs;
use super::access::VisibleRun;
use crate::identity::Caller;
use crate::ledger::{KnownState, Watcher};

const MAX_WAIT: Duration = Duration::from_secs(300);

impl Runs {
    pub async fn run(&self, run: &VisibleRun, wait: Wait) -> Result<RunView> {
        if wait.wait.is_some() && run.record().status == RunStatus::Running {
            let view = self.await_run(&run.caller, &run.record().id, None, wait).await?;
            return self.if_still_visible(run, wait, view).await;
        }
        self.views.view(&self.ledger.with_results(run.record().clone()).await?, Some(&run.caller)).await
    }

    /// While an answer was held, the caller may have left the team that showed them the run.
    pub(super) async fn if_still_visible(&self, run: &VisibleRun, wait: Wait, view: RunView) -> Result<RunView> {
        if wait.wait.is_some() && !run.caller.is_admin() && !run.was_started_by_caller() {
            self.open_run_again(run).await?;
        }
        Ok(view)
    }

    pub(super) async fn await_run(
        &self,
        caller: &Caller,
        run: &RunId,
        known: KnownState,
        wait: Wait,
    ) -> Result<RunView> {
        self.await_with(caller, self.ledger.watchers.watch(run), known, wait).await
    }

    /// Holds on while the run is running. `known` must not be older than `watcher`.
    pub(super) async fn await_with(
        &self,
        caller: &Caller,
        mut watcher: Watcher,
        mut known: KnownState,
        wait: Wait,
    ) -> Result<RunView> {
        let until = Instant::now() + Duration::from_secs(wait.wait.unwrap_or(0).into()).min(MAX_WAIT);
        let (mut last, mut last_whole): (KnownState, KnownState) = (None, None);
        loop {
            let newest = last.as_ref().map_or(0, |state| state.run.progress.event_count);
            let state = match known.filter(|state| state.run.progress.event_count >= newest) {
                Some(state) => state,
                None => match (self.ledger.reload(&watcher.run).await, last) {
                    (Ok(run), _) => Arc::new(State { run, results: Vec::new() }),
                    // The command has been committed, and an error would say that it had not.
                    (Err(error), Some(last)) if error.kind() == ErrorKind::Unavailable => last,
                    (Err(error), _) => return Err(error),
                },
            };
            let newest = state.run.progress.event_count;
            let has_changed =
                state.run.status != RunStatus::Running || wait.after_event.is_some_and(|seen| newest > seen);
            if has_changed || Instant::now() >= until || self.ledger.lifetime.stopping.is_cancelled() {
                return match state.is_whole() {
                    true => self.views.view(&state, Some(caller)).await,
                    false => match (self.ledger.with_results(state.run.clone()).await, last_whole) {
                        (Err(error), Some(whole)) if error.kind() == ErrorKind::Unavailable => {
                            self.views.view(&whole, Some(caller)).await
                        }
                        (read, _) => self.views.view(&read?, Some(caller)).await,
                    },
                };
            }
            last_whole = Some(state.clone()).filter(|state| state.is_whole()).or(last_whole);
            last = Some(state);
            known = tokio::select! {
                known_state = watcher.next() => known_state,
                () = tokio::time::sleep_until(until) => None,
                () = self.ledger.lifetime.stopping.cancelled() => None,
            };
        }
    }
}
