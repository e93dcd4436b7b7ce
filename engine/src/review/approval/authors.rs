//! Before an approval is shown or decided, its forge is asked again for an author who is unknown.

use runtask_machine::{Command, Result, ResultStatus, Run};
use runtask_wire::{Approval, NewDecision};

use super::request::ApprovalRequest;
use crate::forge::unfinished_query;
use crate::review::Review;

impl Review {
    /// `request` as it is once its authors have been asked for again, if that is due.
    pub async fn with_authors(&self, request: ApprovalRequest) -> Result<ApprovalRequest> {
        if request.result().status != ResultStatus::Running || !self.look_up_again(request.run()).await? {
            return Ok(request);
        }
        self.open_approval(request.caller().clone(), &request.result().id).await
    }

    pub async fn decide(&self, request: ApprovalRequest, new: NewDecision) -> Result<Approval> {
        self.record_decision(self.with_authors(request).await?, new).await
    }

    /// False if there was nothing to ask.
    pub(crate) async fn look_up_again(&self, run: &Run) -> Result<bool> {
        let Some(query) = unfinished_query(run) else { return Ok(false) };
        let found = Box::pin(self.forges.authorship(run, query)).await;
        self.ledger.committer.submit(&run.id, Command::LookedUp(found)).await.map(|_| true)
    }
}
