//! Counts open approvals again after users or teams have changed.
//!
//! That brings the queues up to date, voids what someone who has left had approved, and fails an approval that can no
//! longer reach its count. No pass depends on it, since each decision counts afresh.

use crate::identity::Change;
use futures::stream;
use futures::stream::StreamExt;
use runtask_machine::id::{OrganizationId, ResultId, RunId, UserId};
use runtask_machine::{ApprovalSettings, Command, Result};
use serde::{Deserialize, Serialize};

use crate::id::random_text;
use crate::ledger::Ledger;
use crate::store::{Job, Keyring, Queue, write_jobs};

/// Recounts that are submitted together share a transaction.
const AT_ONCE: usize = 64;

/// Written with the change. Stored as JSON.
#[derive(Serialize, Deserialize)]
pub(crate) struct Recount {
    organization_id: OrganizationId,
    /// The approvals that name this user are counted, beside all that name a team.
    user_id: Option<UserId>,
    lane: String,
}

impl Job for Recount {
    const QUEUE: Queue = Queue::Recounts;

    fn lane(&self) -> String {
        self.lane.clone()
    }

    fn description(&self) -> String {
        "Count the open approvals again, after a change to users or teams".to_owned()
    }
}

impl Recount {
    pub(crate) async fn write(change: &mut Change<'_>, keys: &Keyring, user_id: Option<&UserId>) -> Result<Self> {
        let job = Self {
            organization_id: change.organization_id.clone(),
            user_id: user_id.cloned(),
            lane: format!("recount {}", random_text(16)),
        };
        write_jobs(change.tx, vec![job.fallback_row(&job.organization_id, keys, change.now)?]).await?;
        Ok(job)
    }

    /// One approval that cannot be counted does not hold up the others.
    pub(crate) async fn count(&self, ledger: &Ledger) -> Result<()> {
        let is_touched = |settings: &ApprovalSettings| {
            !settings.teams.is_empty() || self.user_id.as_ref().is_some_and(|id| settings.approvers.contains(id))
        };
        let mut open = ledger.open_approvals(&self.organization_id).await?;
        open.retain(|(.., run_task)| {
            run_task.as_ref().is_none_or(|task| task.settings.approval().is_some_and(is_touched))
        });
        let recounts: Vec<_> = open.iter().map(|(run, result, _)| recount(ledger, run, result)).collect();
        stream::iter(recounts).buffer_unordered(AT_ONCE).collect::<Vec<_>>().await.into_iter().collect()
    }
}

pub(super) async fn recount(ledger: &Ledger, run: &RunId, result: &ResultId) -> Result<()> {
    ledger.committer.submit(run, Command::Tick { result: Some(result.clone()) }).await.map(drop)
}
