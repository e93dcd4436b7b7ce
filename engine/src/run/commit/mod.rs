//! Commits transitions. Whatever commands have queued up go into one transaction, which loads and
//! writes all their runs with a handful of statements and one sync to disk.

mod fold;
mod group;
mod recent;

use std::collections::BTreeMap;
use std::hash::{BuildHasher, RandomState};
use std::panic::AssertUnwindSafe;
use std::sync::Arc;

use futures::FutureExt;
use tokio::sync::{mpsc, oneshot};

use crate::id::RunId;
use crate::machine::{Command, Run, State};
use crate::result::Received;
use crate::store::Store;
use crate::{Engine, Error, ErrorKind, Result};

const MAX_GROUP: usize = 256;
/// When this many commands wait in a lane, their senders wait to queue more.
const QUEUE: usize = 4_096;
/// More lanes would make smaller groups. Two let one transaction work while another syncs.
const POSTGRES_LANES: usize = 2;

/// The commands of one run always take the same lane, so a node never waits for its own locks.
pub(crate) struct Committer {
    lanes: Vec<mpsc::Sender<Submission>>,
    hasher: RandomState,
    recent: recent::Recent,
}

pub(crate) struct Submission {
    run_id: RunId,
    /// The run, when this command creates it.
    new_run: Option<Box<Run>>,
    command: Command,
    outcomes: Vec<Received>,
    reply: oneshot::Sender<Result<Committed>>,
}

struct Committed {
    /// After all the commands of its group.
    state: Arc<State>,
    /// The length of the run's log after this command.
    event_count: u32,
}

/// One run's share of a group.
struct Job {
    run_id: RunId,
    submissions: Vec<Submission>,
}

impl Job {
    fn is_new(&self) -> bool {
        self.submissions.iter().any(|submission| submission.new_run.is_some())
    }
}

impl Committer {
    pub(crate) fn new(store: &Store) -> (Self, Vec<mpsc::Receiver<Submission>>) {
        let count = if store.shared().is_some() { POSTGRES_LANES } else { 1 };
        let (lanes, receivers) = (0..count).map(|_| mpsc::channel(QUEUE)).unzip();
        (Self { lanes, hasher: RandomState::new(), recent: Default::default() }, receivers)
    }

    async fn submit(
        &self,
        run_id: RunId,
        new_run: Option<Run>,
        command: Command,
        outcomes: Vec<Received>,
    ) -> Result<Committed> {
        let stopping = || Error::unavailable("the server is stopping");
        let lane = &self.lanes[self.hasher.hash_one(&run_id) as usize % self.lanes.len()];
        let (reply, answer) = oneshot::channel();
        let submission = Submission { run_id, new_run: new_run.map(Box::new), command, outcomes, reply };
        lane.send(submission).await.map_err(|_| stopping())?;
        answer.await.map_err(|_| stopping())?
    }
}

impl Engine {
    /// Applies `command`, and answers once that is on disk. The state may lack results that the command did not need.
    pub(crate) async fn submit(&self, run: &RunId, command: Command) -> Result<Arc<State>> {
        self.submit_with_outcomes(run, command, Vec::new()).await
    }

    pub(crate) async fn submit_with_outcomes(
        &self,
        run: &RunId,
        command: Command,
        outcomes: Vec<Received>,
    ) -> Result<Arc<State>> {
        Ok(self.committer.submit(run.clone(), None, command, outcomes).await?.state)
    }

    pub(super) async fn submit_new(&self, run: Run, start: Command) -> Result<Arc<State>> {
        Ok(self.committer.submit(run.id.clone(), Some(run), start, Vec::new()).await?.state)
    }

    /// Answers with the position of the last event that `command` logged.
    pub(super) async fn submit_for_position(&self, run: &RunId, command: Command) -> Result<u32> {
        Ok(self.committer.submit(run.clone(), None, command, Vec::new()).await?.event_count)
    }

    pub(crate) async fn commit_forever(self: Arc<Self>, mut lane: mpsc::Receiver<Submission>) {
        let mut queued = Vec::new();
        loop {
            if self.stopped.run_until_cancelled(lane.recv_many(&mut queued, MAX_GROUP)).await.is_none() {
                lane.close();
                lane.recv_many(&mut queued, MAX_GROUP).await;
            }
            if queued.is_empty() {
                return;
            }
            let mut by_run = BTreeMap::<RunId, Vec<Submission>>::new();
            for submission in queued.drain(..) {
                by_run.entry(submission.run_id.clone()).or_default().push(submission);
            }
            let jobs = by_run.into_iter().map(|(run_id, submissions)| Job { run_id, submissions }).collect();
            // A bug ends one group, and not the lane.
            if AssertUnwindSafe(self.commit_jobs(jobs)).catch_unwind().await.is_err() {
                tracing::error!("a group of transitions was lost");
            }
        }
    }

    async fn commit_jobs(self: &Arc<Self>, jobs: Vec<Job>) {
        let mut groups = vec![jobs];
        while let Some(jobs) = groups.pop() {
            match group::commit(self, &jobs).await {
                Ok(folded) => jobs.into_iter().zip(folded).for_each(|(job, folded)| self.announce(job, folded)),
                // Nothing was written, and one run may be to blame: the others must not suffer for it.
                Err(error) if jobs.len() > 1 && error.kind() != ErrorKind::Unavailable => {
                    groups.extend(jobs.into_iter().rev().map(|job| vec![job]));
                }
                Err(error) => {
                    for submission in jobs.into_iter().flat_map(|job| job.submissions) {
                        let _ = submission.reply.send(Err(error.clone()));
                    }
                }
            }
        }
    }

    /// Starts what a committed transition set in motion, and answers those who wait for it.
    fn announce(self: &Arc<Self>, job: Job, folded: fold::Folded) {
        let state = Arc::new(folded.state);
        self.committer.recent.remember(&state);
        let changed = folded.changed_results.iter().map(|index| &state.results[*index]);
        for result in changed.clone().filter(|result| result.deliver_at.is_none()) {
            self.courier.no_longer_awaited(&result.id);
            if result.status.is_final() {
                self.issued.forget(&result.id);
            }
        }
        if let Some(due_at) = changed.filter_map(|result| result.due_at()).chain(state.run.expires_at).min() {
            self.timer.wake_by(due_at);
        }
        for (result, attempt) in folded.deliveries {
            if state.result(&result).is_some_and(|result| result.deliver_at.is_some()) {
                self.deliver(state.clone(), result, attempt);
            }
        }
        if folded.run_changed {
            self.watchers.tell(&job.run_id, Some(state.clone()));
            // Nobody on another node knows of a new run yet.
            if self.store.shared().is_some() && !folded.is_new {
                self.peers.tell(&job.run_id);
            }
        }
        if folded.has_jobs {
            self.outbox.wake();
        }
        if folded.has_ended {
            tracing::info!(run = %job.run_id, status = %state.run.status, "a run ended");
        }
        for (submission, answer) in job.submissions.into_iter().zip(folded.answers) {
            let _ = submission.reply.send(answer.map(|event_count| Committed { state: state.clone(), event_count }));
        }
    }
}
