//! What an admin does with jobs that failed for good.

use crate::identity::Change;
use runtask_machine::id::FailedJobId;
use runtask_machine::{AuditOperation, Entry, Result};
use runtask_wire::{FailedJob, Page, PageRequest};
use serde_json::json;

use super::Administration;
use crate::identity::Admin;
use crate::store::{dismiss_failed_jobs, retry_failed_jobs};

impl Administration {
    /// The newest first.
    pub async fn failed_jobs(&self, admin: &Admin, page: &PageRequest) -> Result<Page<FailedJob>> {
        self.store.failed_jobs(&admin.organization.id, page).await
    }

    pub async fn has_failed_jobs(&self, admin: &Admin) -> Result<bool> {
        self.store.has_failed_jobs(&admin.organization.id).await
    }

    /// All or none. They are queued in the order in which they were first written, each with all its attempts.
    pub async fn retry_jobs(&self, admin: &Admin, ids: &[FailedJobId]) -> Result<()> {
        self.identity
            .change(admin, async |change| {
                let jobs =
                    retry_failed_jobs(change.tx, &self.store.keys, &change.organization_id, ids, change.now).await?;
                audit(change, AuditOperation::JobRetry, jobs).await
            })
            .await?;
        self.store.outbox.wake();
        Ok(())
    }

    /// All or none.
    pub async fn dismiss_jobs(&self, admin: &Admin, ids: &[FailedJobId]) -> Result<()> {
        self.identity
            .change(admin, async |change| {
                let jobs = dismiss_failed_jobs(change.tx, &self.store.keys, &change.organization_id, ids).await?;
                audit(change, AuditOperation::JobDismiss, jobs).await
            })
            .await
    }
}

/// The error is left out: it is another service's text, and audit rows are kept for good.
async fn audit(change: &mut Change<'_>, operation: AuditOperation, jobs: Vec<FailedJob>) -> Result<()> {
    for FailedJob { id, queue, description, run_id, failed_at, .. } in jobs {
        let entry =
            change.entry(operation, id).details(json!({ "name": description, "queue": queue, "failed_at": failed_at }));
        change.audit(Entry { run_id, ..entry }).await?;
    }
    Ok(())
}
