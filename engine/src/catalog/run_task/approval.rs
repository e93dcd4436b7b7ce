//! What an admin may say about an approval.

use runtask_machine::id::{TeamId, UserId};
use runtask_machine::{ApprovalRule, Error, Result};
use serde::Deserialize;
use utoipa::ToSchema;

use crate::field;

const MAX_APPROVERS: usize = 500;
const MAX_CARRY_OVER: i64 = 90 * 24 * 3600;
const MAX_TEAMS: usize = 100;

/// A create needs `approvers` or `teams`. An update changes the fields given.
#[derive(Debug, Clone, Default, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct ApprovalFields {
    pub approvers: Option<Vec<UserId>>,
    /// Their members approve too, for as long as they are members.
    pub teams: Option<Vec<TeamId>>,
    /// 1 unless given.
    pub required: Option<i64>,
    pub allow_self: Option<bool>,
    /// How long an approval of a speculative run may count for a later run of the same change. 0, the default, is off.
    #[schema(minimum = 0, maximum = 7776000)]
    pub carry_over_seconds: Option<i64>,
    /// While anyone who asked for the change is unknown, nobody can approve and nothing carries. False unless given.
    pub require_known_author: Option<bool>,
    /// A Slack-compatible incoming webhook that is told when the approval opens. Write-only; an empty text removes it.
    #[schema(value_type = Option<String>, write_only)]
    pub notification_url: Option<secrecy::SecretString>,
}

impl ApprovalFields {
    pub(super) fn apply(self, rule: &mut ApprovalRule) -> Result<()> {
        field::set(&mut rule.approvers, self.approvers);
        field::set(&mut rule.allow_self, self.allow_self);
        field::set(&mut rule.require_known_author, self.require_known_author);
        let mut seen = std::collections::BTreeSet::new();
        rule.approvers.retain(|approver| seen.insert(approver.clone()));
        field::set(&mut rule.teams, self.teams);
        let mut seen = std::collections::BTreeSet::new();
        rule.teams.retain(|team| seen.insert(team.clone()));
        if rule.approvers.len() > MAX_APPROVERS || (rule.approvers.is_empty() && rule.teams.is_empty()) {
            return Err(Error::invalid(format!(
                "approval.approvers must name from 1 to {MAX_APPROVERS} users, or none if approval.teams names a team"
            )));
        }
        if rule.teams.len() > MAX_TEAMS {
            return Err(Error::invalid(format!("approval.teams may name {MAX_TEAMS} teams at most")));
        }
        // A team may still grow. Whether enough can approve is told when the approval opens.
        let most = if rule.teams.is_empty() { rule.approvers.len() } else { MAX_APPROVERS };
        let required = self.required.unwrap_or(rule.required.into());
        rule.required = field::number("approval.required", required, 1..=most as i64)?;
        if let Some(seconds) = self.carry_over_seconds {
            rule.carry_over_seconds = field::number("approval.carry_over_seconds", seconds, 0..=MAX_CARRY_OVER)?;
        }
        Ok(())
    }
}
