//! Jobs that follow a commit and must survive a restart: GitHub's triggers and posts, and notifications.
//!
//! A job is written in the transaction that causes it. A node takes it with a lease, so it is done at
//! least once. None of them can hold up or fail a run.

use std::sync::Arc;
use std::time::Duration;

use futures::stream::{FuturesUnordered, StreamExt};
use serde::{Deserialize, Serialize};
use tokio::sync::Notify;

use crate::approval::Notification;
use crate::github::{Post, TriggerJob};
use crate::machine::LEASE;
use crate::secret::Keyring;
use crate::store::{Connection, Param};
use crate::{Engine, Error, ErrorKind, Result, Time};

const SEALED_AS: &str = "outbox";
/// The longest sleep. It bounds how late the jobs of a dead node are taken over.
const SWEEP: Duration = Duration::from_secs(5);
/// With waits that double from 1 s to 10 minutes, this is about three hours.
pub(crate) const MAX_FAILURES: u32 = 27;

words! {
    /// Each has workers of its own, so that one slow service delays only its own jobs.
    pub(crate) enum Queue {
        Triggers = "triggers",
        Posts = "posts",
        Notifications = "notifications",
    }
}

#[derive(Debug, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Job {
    Trigger(Box<TriggerJob>),
    Post(Post),
    Notification(Notification),
}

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
    fn workers(self) -> usize {
        match self {
            Self::Triggers | Self::Notifications => 8,
            // GitHub wants writes one after another.
            Self::Posts => 1,
        }
    }
}

impl Job {
    pub(crate) fn into_row(self, keys: &Keyring, now: Time) -> Result<Vec<Param>> {
        let (queue, lane) = match &self {
            Self::Trigger(trigger) => (Queue::Triggers, trigger.lane()),
            Self::Post(post) => (Queue::Posts, post.lane()),
            Self::Notification(notification) => (Queue::Notifications, notification.lane()),
        };
        Ok(params![queue, lane, now, keys.seal_json(SEALED_AS, &self)?])
    }
}

/// Call [`Outbox::wake`] after the commit.
pub(crate) async fn write(tx: &mut Connection, rows: Vec<Vec<Param>>) -> Result<()> {
    tx.insert("INSERT INTO outbox (queue, lane, due_at, sealed_job)", rows, "").await
}

#[derive(Default)]
pub(crate) struct Outbox {
    workers: [Notify; Queue::ALL.len()],
}

impl Outbox {
    pub(crate) fn wake(&self) {
        self.workers.iter().for_each(Notify::notify_one);
    }
}

struct Claimed {
    sequence: i64,
    failures: u32,
    sealed_job: Vec<u8>,
}

impl Engine {
    pub(crate) async fn work_through(self: Arc<Self>, queue: Queue) {
        let mut running = FuturesUnordered::new();
        while !self.stopping.is_cancelled() {
            let (claimed, next) = self.claim(queue, queue.workers() - running.len()).await.unwrap_or_else(|error| {
                tracing::warn!(%queue, %error, "cannot read the outbox; trying again");
                (Vec::new(), self.clock.now() + Duration::from_secs(1))
            });
            running.extend(claimed.into_iter().map(|job| self.background.spawn(self.clone().work_on(queue, job))));
            tokio::select! {
                Some(_) = running.next() => {}
                () = self.outbox.workers[queue as usize].notified() => {}
                () = self.clock.sleep_until(next) => {}
                () = self.stopping.cancelled() => {}
            }
        }
    }

    /// Takes up to `room` jobs that are due and first in their lanes, and says when to look again.
    async fn claim(&self, queue: Queue, room: usize) -> Result<(Vec<Claimed>, Time)> {
        let now = self.clock.now();
        let firsts = sql!(
            "SELECT * FROM outbox AS job WHERE queue = ? AND due_at <= ?
                 AND NOT EXISTS (SELECT 1 FROM outbox WHERE lane = job.lane AND sequence < job.sequence)
             ORDER BY due_at LIMIT ?",
            queue,
            (now + SWEEP),
            (room as i64),
        );
        let (mut claimed, mut next) = (Vec::new(), now + SWEEP);
        for row in self.store.read().all(firsts).await? {
            let (sequence, due_at): (i64, Time) = (row.get("sequence")?, row.get("due_at")?);
            let lease = sql!(
                "UPDATE outbox SET due_at = ? WHERE sequence = ? AND due_at = ? RETURNING sequence",
                (now + LEASE),
                sequence,
                due_at
            );
            if due_at > now {
                next = next.min(due_at);
            } else if self.store.write(lease).await?.is_some() {
                claimed.push(Claimed { sequence, failures: row.get("failures")?, sealed_job: row.get("sealed_job")? });
            } else {
                // Another node was quicker.
                next = now;
            }
        }
        Ok((claimed, next))
    }

    async fn work_on(self: Arc<Self>, queue: Queue, Claimed { sequence, failures, sealed_job }: Claimed) {
        let reschedule = |at: Time, failures: u32| {
            sql!("UPDATE outbox SET due_at = ?, failures = ? WHERE sequence = ?", at, failures, sequence)
        };
        let work = async {
            match self.keys.open_json(SEALED_AS, &sealed_job)? {
                Job::Trigger(trigger) => self.act_on_trigger(&trigger, failures).await,
                Job::Notification(notification) => self.notify(&notification, failures).await.map(|()| Vec::new()),
                Job::Post(post) => self.post_to_github(&post).await.map(|()| Vec::new()),
            }
        };
        let renew_lease = async {
            loop {
                tokio::time::sleep(LEASE / 3).await;
                let _ = self.store.write(reschedule(self.clock.now() + LEASE, failures)).await;
            }
        };
        let outcome = tokio::select! { outcome = work => outcome, () = renew_lease => return };

        let (now, remove) = (self.clock.now(), sql!("DELETE FROM outbox WHERE sequence = ?", sequence));
        let least = if matches!(outcome, Err(Setback::TryLater(_))) { 60 } else { 0 };
        let (statement, following) = match outcome {
            Ok(following) => (remove, following),
            Err(Setback::NotBefore(at)) => (reschedule(at, failures), Vec::new()),
            Err(Setback::TryAgain(why) | Setback::TryLater(why)) if failures < MAX_FAILURES => {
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
            let mut tx = self.store.begin().await?;
            tx.execute(statement).await?;
            write(&mut tx, following.into_iter().map(|job| job.into_row(&self.keys, now)).collect::<Result<_>>()?)
                .await?;
            tx.commit().await
        };
        match record.await {
            Ok(()) => self.outbox.wake(),
            Err(error) => tracing::warn!(%queue, %error, "cannot record a job's outcome, so it will be done again"),
        }
    }
}
