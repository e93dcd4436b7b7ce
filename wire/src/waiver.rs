//! A new waiver, and the checks on one.

use std::time::Duration;

use runtask_machine::id::RunTaskId;
use runtask_machine::{Error, INCOMPLETE_SCAN, KindSettings, Result, Time, UNKNOWN_SUFFIX, Waiver, nearest};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::field;

const LONGEST: Duration = Duration::from_secs(366 * 24 * 3600);

pub const MAX_OUTCOME_ID: usize = 1_000;

pub const MAX_RESOURCE: usize = 2_000;

#[derive(Debug, Clone, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct NewWaiver {
    /// The run task that reports the finding.
    pub run_task_id: RunTaskId,
    /// As the finding has it. `RULE:unknown` covers a policy's rule only where it hangs on an unknown value.
    pub outcome_id: String,
    pub reason: String,
    /// A year ahead at most.
    pub expires_at: Time,
    /// An id or a name. Every workspace unless given.
    pub workspace: Option<String>,
    /// An address, as the finding's `Resource` tag has it. Every resource unless given.
    pub resource: Option<String>,
}

/// `settings` are those of its run task.
pub fn check_waiver(waiver: &Waiver, settings: &KindSettings) -> Result<()> {
    let Waiver { outcome_id, reason, resource, run_task_name, .. } = waiver;
    field::filled("outcome_id", outcome_id, MAX_OUTCOME_ID)?;
    field::filled("reason", reason, field::MAX_MESSAGE)?;
    resource.as_ref().map(|resource| field::filled("resource", resource, MAX_RESOURCE)).transpose()?;
    if outcome_id.trim().eq_ignore_ascii_case(INCOMPLETE_SCAN) {
        return Err(Error::invalid(format!(
            "outcome_id: {INCOMPLETE_SCAN} cannot be waived, since it says that findings may be missing; mend the scan, or override the run"
        )));
    }
    if waiver.expires_at > waiver.created_at + LONGEST {
        return Err(Error::invalid("expires_at must be a year ahead at most"));
    }
    let rules = settings.policy().map(|policy| &policy.rules);
    let with_id = |id: &str| rules.into_iter().flatten().find(|rule| rule.id == id);
    let own = with_id(outcome_id).or_else(|| with_id(outcome_id.strip_suffix(UNKNOWN_SUFFIX)?));
    if let Some(rules) = rules.filter(|_| own.is_none()) {
        let near = nearest(outcome_id, rules.iter().map(|rule| &*rule.id));
        let hint = near.map(|near| format!("; did you mean `{near}`?")).unwrap_or_default();
        return Err(Error::invalid(format!(
            "outcome_id: the policy `{run_task_name}` has no rule `{outcome_id}`{hint}"
        )));
    }
    if own.is_some_and(|rule| runtask_policy::Reads::of_rules(std::slice::from_ref(rule)).findings) {
        return Err(Error::invalid(format!(
            "outcome_id: the rule `{outcome_id}` judges other findings, so this would accept every later one; waive the scanner's own finding instead"
        )));
    }
    Ok(())
}
