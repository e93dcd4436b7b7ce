//! Taking a job, holding its lease, and recording how it went.

use std::collections::BTreeMap;
use std::panic::AssertUnwindSafe;
use std::time::Duration;

use futures::FutureExt;
use futures::future::BoxFuture;
use runtask_machine::{LEASE, Result, Time};

use super::failed::{Summary, keep_failed_job};
use super::{Job, JobAttempt, JobEnd, Queue, SEALED_AS, Setback, write_jobs};
use crate::store::{Sql, Store};

/// The longest sleep. It bounds how late the jobs of a dead node are taken over.
const SWEEP: Duration = Duration::from_secs(5);
/// With waits that double from 1 s to 10 minutes, this is about three hours.
const MAX_FAILURES: u32 = 27;
/// About three days. A status that is given up can leave an earlier pass on its commit, so posts outlast a long outage.
const MAX_FAILURES_OF_POSTS: u32 = 440;
const UNREADABLE: &str = "this release cannot read the job: a later one wrote it, or it is damaged";

/// A job that this node has the lease of.
pub(crate) struct Claimed {
    pub(crate) queue: Queue,
    pub(crate) attempt: JobAttempt,
    sequence: i64,
    sealed_job: Vec<u8>,
}

impl Claimed {
    fn reschedule(&self, at: Time, failures: u32) -> Sql {
        sql!("UPDATE outbox SET due_at = ?, failures = ? WHERE sequence = ?", at, failures, self.sequence)
    }
}

impl Store {
    /// Takes up to `room` jobs that are due and first in their lanes, and says when to look again.
    pub(crate) async fn claim(&self, queue: Queue, room: usize) -> Result<(Vec<Claimed>, Time)> {
        let now = self.clock.now();
        let firsts = sql!(
            "SELECT * FROM outbox AS job WHERE queue = ? AND due_at <= ?
                 AND NOT EXISTS (SELECT 1 FROM outbox WHERE lane = job.lane AND sequence < job.sequence)
             ORDER BY due_at, sequence LIMIT ?",
            queue,
            (now + SWEEP),
            (room as i64),
        );
        let (mut claimed, mut next) = (Vec::new(), now + SWEEP);
        for row in self.read().all(firsts).await? {
            let (sequence, due_at): (i64, Time) = (row.get("sequence")?, row.get("due_at")?);
            let lease = sql!(
                "UPDATE outbox SET due_at = ? WHERE sequence = ? AND due_at = ? RETURNING sequence",
                (now + LEASE),
                sequence,
                due_at
            );
            if due_at > now {
                next = next.min(due_at);
            } else if self.write(lease).await?.is_some() {
                claimed.push(Claimed {
                    queue,
                    sequence,
                    attempt: JobAttempt { failures: row.get("failures")?, failed_at: row.optional("failed_at")? },
                    sealed_job: row.get("sealed_job")?,
                });
            } else {
                // Another node was quicker.
                next = now;
            }
        }
        Ok((claimed, next))
    }

    /// Reads the job, holds its lease during `work`, and records how that went.
    pub(crate) async fn work_on<J: Job, T: Into<JobEnd>, F: Future<Output = Result<T, Setback>> + Send>(
        &self,
        claimed: &Claimed,
        work: impl FnOnce(J) -> F,
    ) {
        let opened = self.keys.open_json::<BTreeMap<String, J>>(SEALED_AS, &claimed.sealed_job);
        // The error is not kept, since it may quote the job.
        let (summary, work) = match opened.ok().and_then(|mut named| named.remove(J::QUEUE.job_name())) {
            Some(job) => (Summary::of(&job), work(job).map(|outcome| outcome.map(Into::into)).boxed()),
            None => (Summary::unreadable(), self.pass_over().boxed()),
        };
        self.hold_lease(claimed, summary, work).await;
    }

    /// A job that this node cannot read may be of a later release, whose nodes get time to take it.
    async fn pass_over(&self) -> Result<JobEnd, Setback> {
        Err(Setback::TryLater(UNREADABLE.to_owned()))
    }

    async fn hold_lease(&self, job: &Claimed, summary: Summary, work: BoxFuture<'_, Result<JobEnd, Setback>>) {
        let renew_lease = async {
            loop {
                tokio::time::sleep(LEASE / 3).await;
                let _ = self.write(job.reschedule(self.clock.now() + LEASE, job.attempt.failures)).await;
            }
        };
        let outcome =
            tokio::select! { outcome = AssertUnwindSafe(work).catch_unwind() => outcome, () = renew_lease => return };
        // A bug counts as a failure, or its job would hold up its lane for ever.
        let outcome =
            outcome.unwrap_or_else(|_| Err(Setback::TryAgain("the server failed; its log has the cause".to_owned())));
        match self.record_outcome(job, summary, outcome).await {
            Ok(()) => self.outbox.wake(),
            Err(error) => {
                tracing::warn!(queue = %job.queue, %error, "cannot record a job's outcome, so it will be done again")
            }
        }
    }

    async fn record_outcome(&self, job: &Claimed, summary: Summary, outcome: Result<JobEnd, Setback>) -> Result<()> {
        let (queue, failures, now) = (job.queue, job.attempt.failures, self.clock.now());
        let least = if matches!(outcome, Err(Setback::TryLater(_))) { 60 } else { 0 };
        let most = match (queue, &outcome) {
            (Queue::Posts, Err(Setback::TryAgain(_))) => MAX_FAILURES_OF_POSTS,
            _ => MAX_FAILURES,
        };
        let end = match outcome {
            Ok(end) => end,
            Err(Setback::NotBefore(at)) => return self.write(job.reschedule(at, failures)).await.map(drop),
            Err(Setback::TryAgain(why) | Setback::TryLater(why)) if failures < most => {
                tracing::warn!(%queue, why, "a job failed, and will be tried again");
                let at = now.plus_seconds(2u32.saturating_pow(failures).clamp(least, 600));
                return self.write(job.reschedule(at, failures + 1)).await.map(drop);
            }
            Err(Setback::TryAgain(why) | Setback::TryLater(why) | Setback::GiveUp(why)) => {
                JobEnd { following: Vec::new(), error: Some(why) }
            }
        };
        let mut tx = self.begin().await?;
        let removed = tx.optional(sql!("DELETE FROM outbox WHERE sequence = ? RETURNING *", job.sequence)).await?;
        // A job that is gone has been ended by another node, which took over its lease.
        if let Some((row, why)) = removed.zip(end.error) {
            let id = keep_failed_job(&mut tx, &self.keys, &row, summary, &why, now).await?;
            tracing::error!(%queue, %id, why, "a job failed for good, and is kept for its organization's admins");
        }
        write_jobs(&mut tx, end.following).await?;
        tx.commit().await
    }
}
