//! The built-in approval gate: a run task whose verdict comes from people.

mod decide;
mod notify;

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

pub use decide::{Approval, ApprovalDetail, ApprovalRequest, NewDecision};
pub(crate) use notify::Notification;

use crate::id::{OrganizationId, RunId, UserId};
use crate::machine::TaskResult;
use crate::result::ResultStatus;
use crate::store::{Connection, Param};
use crate::{Error, Result, Time, field};

const MAX_APPROVERS: usize = 500;

words! {
    pub enum Choice {
        Approve = "approve",
        Reject = "reject",
    }
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct ApprovalRule {
    pub approvers: Vec<UserId>,
    /// How many of them must approve. One rejection fails it.
    pub required: u32,
    /// Whoever asked for the change may approve it too.
    pub allow_self: bool,
}

/// A create needs `approvers`. An update changes the fields given.
#[derive(Debug, Clone, Default, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct ApprovalFields {
    pub approvers: Option<Vec<UserId>>,
    /// 1 unless given.
    pub required: Option<i64>,
    pub allow_self: Option<bool>,
    /// A Slack-compatible incoming webhook that is told when the approval opens. Write-only; an empty text removes it.
    #[schema(value_type = Option<String>, write_only)]
    pub notification_url: Option<secrecy::SecretString>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct Decision {
    pub user_id: UserId,
    pub name: String,
    pub decision: Choice,
    pub comment: String,
    pub at: Time,
    /// Why this approval has stopped counting. Null while it counts.
    pub void_because: Option<String>,
}

impl Decision {
    /// Towards the approvals that are required.
    pub fn counts(&self) -> bool {
        self.decision == Choice::Approve && self.void_because.is_none()
    }
}

/// The organization's people, who alone can approve, each with their GitHub id.
pub(crate) type People = BTreeMap<UserId, Option<i64>>;

impl ApprovalRule {
    /// A retry may bring other approvers. It must not be a way to ask less of a change that was turned down.
    pub(crate) fn keep_as_strict_as(&mut self, earlier: &Self) {
        self.required = self.required.max(earlier.required);
        self.allow_self &= earlier.allow_self;
    }

    pub(crate) fn apply(&mut self, fields: ApprovalFields) -> Result<()> {
        field::set(&mut self.approvers, fields.approvers);
        field::set(&mut self.allow_self, fields.allow_self);
        let mut seen = std::collections::BTreeSet::new();
        self.approvers.retain(|approver| seen.insert(approver.clone()));
        if !(1..=MAX_APPROVERS).contains(&self.approvers.len()) {
            return Err(Error::invalid(format!("approval.approvers must name from 1 to {MAX_APPROVERS} users")));
        }
        let required = fields.required.unwrap_or(self.required.into());
        self.required = field::number("approval.required", required, 1..=self.approvers.len() as i64)?;
        Ok(())
    }
}

pub(crate) async fn load_people(connection: &mut Connection, organization_id: &OrganizationId) -> Result<People> {
    let query = sql!(
        "SELECT id, github_id FROM users WHERE organization_id = ? AND kind = 'person' AND deleted_at IS NULL",
        organization_id
    );
    Ok(connection.list(query, |row| Ok((row.get("id")?, row.optional("github_id")?))).await?.into_iter().collect())
}

/// Keeps each approver's queue in step with the results that changed.
pub(crate) async fn write_queues(tx: &mut Connection, changed: &[(&RunId, &TaskResult)]) -> Result<()> {
    let approvals: Vec<_> = changed
        .iter()
        .filter(|(_, result)| result.run_task.approval.is_some() && result.progress.started_at.is_some())
        .collect();
    if approvals.is_empty() {
        return Ok(());
    }
    tx.execute(sql!(
        "DELETE FROM awaited_approvals WHERE result_id IN ?",
        Param::list(approvals.iter().map(|(_, result)| &result.id))
    ))
    .await?;
    let open = approvals.iter().filter(|(_, result)| result.status == ResultStatus::Running);
    let rows = open.flat_map(|(run_id, result)| {
        result.progress.awaited.iter().map(move |user| params![user, result.id, run_id, result.progress.started_at])
    });
    tx.insert("INSERT INTO awaited_approvals (user_id, result_id, run_id, opened_at)", rows.collect(), "").await
}
