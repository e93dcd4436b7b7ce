//! Opening and deciding an approval. It is here because GitHub is first asked again for an author who is unknown.

use futures::stream::{self, StreamExt, TryStreamExt};
use runtask_machine::{Result, ResultStatus, Run};

use super::Github;
use super::authorship::unfinished_query;
use crate::runs::{Approval, ApprovalRequest, GroupDecision, NewDecision};

/// Of a group's runs.
const LOOKUPS_AT_ONCE: usize = 32;

impl Github {
    /// `request` as it is once its authors have been asked for again, if that is due.
    pub async fn with_authors(&self, request: ApprovalRequest) -> Result<ApprovalRequest> {
        if request.result().status != ResultStatus::Running || !self.look_up_again(request.run()).await? {
            return Ok(request);
        }
        self.runs.open_approval(request.caller().clone(), &request.result().id).await
    }

    /// The same for each run in the group of `one` that waits for the caller.
    pub async fn look_up_group(&self, one: &ApprovalRequest) -> Result<()> {
        let runs = self.runs.awaiting_runs(one).await?;
        let lookups: Vec<_> = runs.iter().map(|run| self.look_up_again(run)).collect();
        stream::iter(lookups).buffer_unordered(LOOKUPS_AT_ONCE).try_collect::<Vec<_>>().await.map(drop)
    }

    pub async fn decide(&self, request: ApprovalRequest, new: NewDecision) -> Result<Approval> {
        self.runs.decide(self.with_authors(request).await?, new).await
    }

    pub async fn decide_group(&self, one: &ApprovalRequest, new: GroupDecision) -> Result<Vec<Approval>> {
        self.look_up_group(one).await?;
        self.runs.decide_group(one, new).await
    }

    /// False if there was nothing to ask.
    async fn look_up_again(&self, run: &Run) -> Result<bool> {
        let Some(query) = unfinished_query(run) else { return Ok(false) };
        let found = Box::pin(self.look_up_authors(run, query)).await;
        self.runs.record_authorship(&run.id, found).await.map(|()| true)
    }
}
