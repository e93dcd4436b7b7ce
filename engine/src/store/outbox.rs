//! Jobs that follow a commit and must survive a restart: GitHub's triggers and posts, and notifications.
//!
//! A job is written in the transaction that causes it. A node takes it with a lease, so it is done at
//! least once. None of them can hold up or fail a run.

use std::collections::BTreeMap;
use std::time::Duration;

use runtask_machine::{Error, ErrorKind, LEASE, Result, Time, words};
use serde::Serialize;
use serde::de::DeserializeOwned;
use tokio::sync::Notify;

use super::Store;
use super::column::Param;
use super::connection::Connection;
use super::secret::Keyring;

const SEALED_AS: &str = "outbox";
/// The longest sleep. It bounds how late the jobs of a dead node are taken over.
const SWEEP: Duration = Duration::from_secs(5);
/// With waits that double from 1 s to 10 minutes, this is about three hours.
const MAX_FAILURES: u32 = 27;
/// About three days. A status that is given up can leave an earlier pass on its commit, so posts outlast a long outage.
const MAX_FAILURES_OF_POSTS: u32 = 440;
/// Bounds the parameters of one statement.
const DROPPED_AT_ONCE: i64 = 1_000;

words! {
    /// Each has workers of its own, so that one slow service delays only its own jobs.
    pub(crate) enum Queue {
        Triggers = "triggers",
        Posts = "posts",
        Notifications = "notifications",
    }
}

word_columns!(Queue);

/// Why a job is not done.
#[derive(Debug)]
pub(crate) enum Setback {
    /// It is not its turn. This is no failure.
    NotBefore(Time),
    TryAgain(String),
    /// The same, after a minute at least.
    TryLater(String),
    GiveUp(String),
}

impl From<Error> for Setback {
    fn from(error: Error) -> Self {
        match error.kind() {
            ErrorKind::Unavailable | ErrorKind::Internal => Self::TryAgain(error.to_string()),
            _ => Self::GiveUp(error.to_string()),
        }
    }
}

impl Queue {
    /// A job is stored as an object with one member of this name.
    fn job_name(self) -> &'static str {
        match self {
            Self::Triggers => "trigger",
            Self::Posts => "post",
            Self::Notifications => "notification",
        }
    }
}

/// Work for whoever takes the jobs of its queue. It is stored as JSON.
pub(crate) trait Job: Serialize + DeserializeOwned {
    const QUEUE: Queue;

    /// The jobs of one lane are done one after another.
    fn lane(&self) -> String;

    /// What it brings up to date, if doing one job with this subject does them all.
    fn subject(&self) -> Option<String> {
        None
    }

    fn row(&self, keys: &Keyring, now: Time) -> Result<Vec<Param>> {
        let named = BTreeMap::from([(Self::QUEUE.job_name(), self)]);
        Ok(params![Self::QUEUE, self.lane(), self.subject(), now, keys.seal_json(SEALED_AS, &named)?])
    }
}

/// Call [`Outbox::wake`] after the commit.
pub(crate) async fn write_jobs(tx: &mut Connection, rows: Vec<Vec<Param>>) -> Result<()> {
    tx.insert("INSERT INTO outbox (queue, lane, subject, due_at, sealed_job)", rows, "").await
}

#[derive(Default)]
pub(crate) struct Outbox {
    workers: [Notify; Queue::ALL.len()],
}

impl Outbox {
    pub(crate) fn wake(&self) {
        self.workers.iter().for_each(Notify::notify_one);
    }

    /// Returns when this node may have written a job.
    pub(crate) async fn woken(&self, queue: Queue) {
        self.workers[queue as usize].notified().await;
    }
}

/// A job that this node has the lease of.
pub(crate) struct Claimed {
    pub(crate) queue: Queue,
    /// The attempts before this one.
    pub(crate) failures: u32,
    sequence: i64,
    sealed_job: Vec<u8>,
}

impl Claimed {
    pub(crate) fn open<J: Job>(&self, keys: &Keyring) -> Result<J> {
        let mut named: BTreeMap<String, J> = keys.open_json(SEALED_AS, &self.sealed_job)?;
        named.remove(J::QUEUE.job_name()).ok_or_else(|| Error::internal("a job is in the wrong queue"))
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
                    failures: row.get("failures")?,
                    sealed_job: row.get("sealed_job")?,
                });
            } else {
                // Another node was quicker.
                next = now;
            }
        }
        Ok((claimed, next))
    }

    /// For a job that is being done, and that does all that those behind it would.
    pub(crate) async fn drop_jobs_behind(&self, job: &impl Job) -> Result<()> {
        let behind =
            "DELETE FROM outbox WHERE lane = ? AND sequence > (SELECT MIN(sequence) FROM outbox WHERE lane = ?)";
        self.write(sql!(behind, job.lane(), job.lane())).await.map(drop)
    }

    /// In any lane, and with `job` itself. Pass them to [`Self::drop_jobs`] once it is done.
    pub(crate) async fn jobs_with_subject_of(&self, job: &impl Job) -> Result<Vec<i64>> {
        let query = sql!("SELECT sequence FROM outbox WHERE subject = ? LIMIT ?", job.subject(), DROPPED_AT_ONCE);
        self.read().list(query, |row| row.get("sequence")).await
    }

    pub(crate) async fn drop_jobs(&self, sequences: Vec<i64>) -> Result<()> {
        self.write(sql!("DELETE FROM outbox WHERE sequence IN ?", Param::IntList(sequences))).await.map(drop)
    }

    /// For a job that is being done. The next in its lane goes behind all that are due, so that lanes take turns and a
    /// long one does not hold up the others.
    pub(crate) async fn let_other_lanes_go_first(&self, job: &impl Job) -> Result<()> {
        // A job that is being done is due only when its lease ends.
        let next = "UPDATE outbox SET due_at = ? WHERE due_at < ?
                    AND sequence = (SELECT MIN(sequence) FROM outbox WHERE lane = ? AND due_at < ?)";
        let now = self.clock.now();
        self.write(sql!(next, now, now, job.lane(), now)).await.map(drop)
    }

    /// Holds the job's lease during `work`, and records how that went. `work` gives the rows of jobs that follow.
    pub(crate) async fn work_on(&self, job: &Claimed, work: impl Future<Output = Result<Vec<Vec<Param>>, Setback>>) {
        let &Claimed { queue, sequence, failures, .. } = job;
        let reschedule = |at: Time, failures: u32| {
            sql!("UPDATE outbox SET due_at = ?, failures = ? WHERE sequence = ?", at, failures, sequence)
        };
        let renew_lease = async {
            loop {
                tokio::time::sleep(LEASE / 3).await;
                let _ = self.write(reschedule(self.clock.now() + LEASE, failures)).await;
            }
        };
        let outcome = tokio::select! { outcome = work => outcome, () = renew_lease => return };

        let (now, remove) = (self.clock.now(), sql!("DELETE FROM outbox WHERE sequence = ?", sequence));
        let least = if matches!(outcome, Err(Setback::TryLater(_))) { 60 } else { 0 };
        let most = match (queue, &outcome) {
            (Queue::Posts, Err(Setback::TryAgain(_))) => MAX_FAILURES_OF_POSTS,
            _ => MAX_FAILURES,
        };
        let (statement, following) = match outcome {
            Ok(following) => (remove, following),
            Err(Setback::NotBefore(at)) => (reschedule(at, failures), Vec::new()),
            Err(Setback::TryAgain(why) | Setback::TryLater(why)) if failures < most => {
                tracing::warn!(%queue, why, "a job failed, and will be tried again");
                (
                    reschedule(now.plus_seconds(2u32.saturating_pow(failures).clamp(least, 600)), failures + 1),
                    Vec::new(),
                )
            }
            Err(Setback::TryAgain(why) | Setback::TryLater(why) | Setback::GiveUp(why)) => {
                tracing::error!(%queue, why, "a job was given up");
                (remove, Vec::new())
            }
        };
        let record = async {
            let mut tx = self.begin().await?;
            tx.execute(statement).await?;
            write_jobs(&mut tx, following).await?;
            tx.commit().await
        };
        match record.await {
            Ok(()) => self.outbox.wake(),
            Err(error) => tracing::warn!(%queue, %error, "cannot record a job's outcome, so it will be done again"),
        }
    }
}
