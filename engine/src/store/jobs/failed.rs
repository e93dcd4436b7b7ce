//! Jobs that failed for good. Only an admin removes one, by sending it again or dismissing it.

use runtask_machine::id::{FailedJobId, OrganizationId, RunId};
use runtask_machine::{Error, Result, Time, shorten};
use runtask_wire::{FailedJob, Page, PageRequest};

use super::{Job, Queue};
use crate::id::new_id;
use crate::store::connection::Transaction;
use crate::store::{Key, Keyring, Order, Param, Row, Store};

const MAX_ERROR_BYTES: usize = 1_000;

/// What is shown of a job. It is stored, so that a node which does not know the kind can show it too.
pub(super) struct Summary {
    description: String,
    run_id: Option<RunId>,
}

impl Summary {
    pub(super) fn of(job: &impl Job) -> Self {
        Self { description: job.description(), run_id: job.run_id().cloned() }
    }

    pub(super) fn unreadable() -> Self {
        Self { description: "A job that could not be read".to_owned(), run_id: None }
    }
}

/// `job` is the row that the outbox had.
pub(super) async fn keep_failed_job(
    tx: &mut Transaction,
    keys: &Keyring,
    job: &Row,
    summary: Summary,
    error: &str,
    now: Time,
) -> Result<FailedJobId> {
    let (id, queue): (FailedJobId, Queue) = (new_id(), job.get("queue")?);
    let keep = sql!(
        "INSERT INTO failed_jobs (id, organization_id, position, queue, lane, subject, sealed_job, description, run_id,
             can_retry, attempts, sealed_error, failed_at)
         VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
        id,
        job.get::<OrganizationId>("organization_id")?,
        job.get::<i64>("sequence")?,
        queue,
        job.get::<String>("lane")?,
        job.optional::<String>("subject")?,
        job.get::<Vec<u8>>("sealed_job")?,
        summary.description,
        summary.run_id,
        queue.can_retry(),
        (job.get::<u32>("failures")? + 1),
        keys.seal(id.as_str(), shorten(error, MAX_ERROR_BYTES).as_bytes())?,
        now,
    );
    tx.execute(keep).await.map(|()| id)
}

impl Store {
    /// The newest first.
    pub(crate) async fn failed_jobs(
        &self,
        organization_id: &OrganizationId,
        page: &PageRequest,
    ) -> Result<Page<FailedJob>> {
        let query = sql!("SELECT * FROM failed_jobs WHERE organization_id = ?", organization_id);
        let order = Order::Descending(&[Key::Int("failed_at"), Key::Text("id")]);
        self.page(query, order, page, |row| read_failed_job(row, &self.keys)).await
    }

    pub(crate) async fn has_failed_jobs(&self, organization_id: &OrganizationId) -> Result<bool> {
        self.read().exists(sql!("SELECT id FROM failed_jobs WHERE organization_id = ?", organization_id)).await
    }
}

/// Removes all of `ids` or none, and answers with their rows in the order in which the jobs were written.
async fn take(tx: &mut Transaction, organization_id: &OrganizationId, ids: &[FailedJobId]) -> Result<Vec<Row>> {
    let wanted: std::collections::BTreeSet<_> = ids.iter().collect();
    let (count, wanted) = (wanted.len(), Param::list(wanted));
    let remove =
        sql!("DELETE FROM failed_jobs WHERE id IN ? AND organization_id = ? RETURNING *", wanted, organization_id);
    let mut rows = tx.all(remove).await?;
    if rows.len() < count {
        return Err(Error::no_such("failed job"));
    }
    rows.sort_by_cached_key(|row| row.get::<i64>("position").ok());
    Ok(rows)
}

/// Answers with the jobs as they were. Call [`super::Outbox::wake`] after the commit.
pub(crate) async fn retry_failed_jobs(
    tx: &mut Transaction,
    keys: &Keyring,
    organization_id: &OrganizationId,
    ids: &[FailedJobId],
    now: Time,
) -> Result<Vec<FailedJob>> {
    let (mut jobs, mut rows) = (Vec::new(), Vec::new());
    for row in take(tx, organization_id, ids).await? {
        let job = read_failed_job(&row, keys)?;
        if !job.can_retry {
            return Err(Error::conflict(format!(
                "{} cannot be sent again, since what it was about may have changed; dismiss it, and have it asked for anew",
                job.id
            )));
        }
        let (lane, subject) = (row.get::<String>("lane")?, row.optional::<String>("subject")?);
        rows.push(params![
            organization_id,
            job.queue,
            lane,
            subject,
            now,
            row.get::<Vec<u8>>("sealed_job")?,
            job.failed_at
        ]);
        jobs.push(job);
    }
    let head = "INSERT INTO outbox (organization_id, queue, lane, subject, due_at, sealed_job, failed_at)";
    tx.insert(head, rows, "").await.map(|()| jobs)
}

/// Answers with the jobs as they were.
pub(crate) async fn dismiss_failed_jobs(
    tx: &mut Transaction,
    keys: &Keyring,
    organization_id: &OrganizationId,
    ids: &[FailedJobId],
) -> Result<Vec<FailedJob>> {
    take(tx, organization_id, ids).await?.iter().map(|row| read_failed_job(row, keys)).collect()
}

fn read_failed_job(row: &Row, keys: &Keyring) -> Result<FailedJob> {
    let id: FailedJobId = row.get("id")?;
    // One damaged row must not hide the list, nor keep an admin from dismissing it.
    let error = match keys.open(id.as_str(), &row.get::<Vec<u8>>("sealed_error")?) {
        Ok(text) => String::from_utf8_lossy(&text).into_owned(),
        Err(_) => "its error cannot be decrypted".to_owned(),
    };
    Ok(FailedJob {
        id,
        queue: row.get("queue")?,
        description: row.get("description")?,
        run_id: row.optional("run_id")?,
        error,
        attempts: row.get("attempts")?,
        failed_at: row.get("failed_at")?,
        can_retry: row.get("can_retry")?,
    })
}
