//! An approver's decision, and what makes one stop counting.

use runtask_machine::id::{RunId, UserId};
use runtask_machine::{Authorship, Choice, Command, Decision, Result, Run};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use utoipa::ToSchema;

use super::request::{Approval, ApprovalRequest};
use crate::field;
use crate::identity::Caller;
use crate::runs::Runs;

#[derive(Debug, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct NewDecision {
    pub decision: Choice,
    pub comment: Option<String>,
    /// The digest of the plan that was looked at, or an empty text for none. The decision is refused if the run has another.
    pub plan_digest: Option<String>,
}

#[derive(Debug, Default, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Withdrawal {
    /// Why, for the other approvers and the audit trail.
    pub comment: Option<String>,
}

/// What the caller was signed in with, for the audit row.
fn credential(Caller { credential, .. }: &Caller) -> Value {
    json!({ "credential": credential.kind, "credential_id": credential.id, "credential_issued_by": credential.issuer() })
}

impl Runs {
    async fn checked_comment(&self, run: &Run, comment: Option<String>) -> Result<String> {
        let comment = comment.unwrap_or_default();
        field::text("comment", &comment, field::MAX_MESSAGE)?;
        self.secrets.without_secrets(run, comment.trim()).await
    }

    /// An author who is still to be looked up must have been asked for first.
    pub(crate) async fn decide(&self, request: ApprovalRequest, new: NewDecision) -> Result<Approval> {
        let ApprovalRequest { state, result, caller, .. } = request;
        let decision = Decision {
            user_id: caller.user.id.clone(),
            name: caller.user.name.clone(),
            decision: new.decision,
            comment: self.checked_comment(&state.run, new.comment).await?,
            at: self.store.clock.now(),
            void_because: None,
            withdrawn_at: None,
        };
        let command = Command::Decide {
            result: result.id.clone(),
            decision,
            plan_digest: new.plan_digest,
            by: caller.actor(),
            credential: credential(&caller),
        };
        self.committer.submit(&state.run.id, command).await?;
        self.approval_summary(&self.open_approval(caller, &result.id).await?).await
    }

    /// Of a result that was carried over, it takes back the approval that was carried, and answers with that one.
    pub async fn withdraw(&self, mut request: ApprovalRequest, Withdrawal { comment }: Withdrawal) -> Result<Approval> {
        if let Some(first) = request.result.progress.carried_from.clone() {
            request = self.open_approval(request.caller, &first).await?;
        }
        let ApprovalRequest { state, result, caller, .. } = request;
        let command = Command::Withdraw {
            result: result.id.clone(),
            comment: self.checked_comment(&state.run, comment).await?,
            by: caller.actor(),
            credential: credential(&caller),
        };
        self.committer.submit(&state.run.id, command).await?;
        self.approval_summary(&self.open_approval(caller, &result.id).await?).await
    }

    /// Records a later look-up of who asked for a run's change. What they have approved stops counting.
    pub(crate) async fn record_authorship(&self, run: &RunId, found: Authorship) -> Result<()> {
        self.committer.submit(run, Command::LookedUp(found)).await.map(drop)
    }

    /// After a user has changed or gone: an approval that can no longer reach its count should not
    /// wait out its week. If this is cut short, its next decision or its deadline does it.
    pub(crate) async fn recount_approvals_of(&self, user_id: &UserId) {
        // Those that name them: one that they have approved is no longer in their queue.
        let awaited = sql!(
            "SELECT run_id, id AS result_id FROM results
             WHERE id IN (SELECT result_id FROM awaited_approvals) AND run_task LIKE ?",
            format!("%\"{user_id}\"%")
        );
        let awaited = self.store.read().list(awaited, |row| Ok((row.get("run_id")?, row.get("result_id")?))).await;
        for (run, result) in awaited.unwrap_or_default() {
            let _ = self.committer.submit(&run, Command::Tick { result: Some(result) }).await;
        }
    }
}
