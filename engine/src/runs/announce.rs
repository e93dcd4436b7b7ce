//! Connects the committer with those who act on what it has committed.

use std::panic::AssertUnwindSafe;
use std::sync::Arc;

use futures::FutureExt;
use tokio_util::sync::CancellationToken;

use super::Runs;
use super::commit::{Group, Landed, Lane};

impl Runs {
    pub(super) async fn commit_forever(self: Arc<Self>, mut lane: Lane, stopped: CancellationToken) {
        while let Some(group) = lane.next_group(&stopped).await {
            // A bug ends one group, and not the lane.
            if AssertUnwindSafe(self.commit_group(group)).catch_unwind().await.is_err() {
                tracing::error!("a group of transitions was lost");
            }
        }
    }

    async fn commit_group(&self, group: Group) {
        let mut groups = vec![group];
        while let Some(group) = groups.pop() {
            match self.committer.commit(group).await {
                Ok(landed) => landed.into_iter().for_each(|landed| self.announce(landed)),
                Err(apart) => groups.extend(apart.into_iter().rev()),
            }
        }
    }

    /// Starts what a committed transition set in motion, and answers those who wait for it.
    fn announce(&self, landed: Landed) {
        let Landed { state, news, .. } = &landed;
        let changed = news.changed_results.iter().map(|index| &state.results[*index]);
        for result in changed.clone().filter(|result| result.deliver_at.is_none()) {
            self.courier.no_longer_awaited(&result.id);
            if result.status.is_final() {
                self.tokens.issued.forget(&result.id);
            }
        }
        if let Some(due_at) = changed.filter_map(|result| result.due_at()).chain(state.run.due_at()).min() {
            self.timer.wake_by(due_at);
        }
        for (result, attempt) in &news.deliveries {
            if state.result(result).is_some_and(|result| result.deliver_at.is_some()) {
                self.courier.deliver(state.clone(), result.clone(), *attempt);
            }
        }
        for result in &news.evaluations {
            self.judge.evaluate(state.clone(), result.clone());
        }
        if let Some(attempt) = news.recheck {
            self.judge.start_recheck(state.clone(), attempt);
        }
        if news.run_changed {
            self.watchers.tell(&state.run.id, Some(state.clone()));
            // Nobody on another node knows of a new run yet.
            if self.store.shared().is_some() && !news.is_new {
                self.peers.tell(&state.run.id);
            }
        }
        if news.has_jobs {
            self.store.outbox.wake();
        }
        if news.has_ended {
            tracing::info!(run = %state.run.id, status = %state.run.status, "a run ended");
        }
        landed.answer();
    }
}
