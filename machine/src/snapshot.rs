//! A run task as its results keep it.

use serde::{Deserialize, Serialize};

use crate::id::RunTaskId;
use crate::{ApplicationId, ApprovalRule, Rule};

words! {
    /// How much of the plan and the state a run task is shown.
    #[derive(Default)]
    pub enum PlanAccess {
        /// No plan, configuration or state.
        None = "none",
        #[default]
        Redacted = "redacted",
        Full = "full",
    }
}

/// What a result keeps of its run task, so that later edits leave it alone. Stored as JSON.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Snapshot {
    pub id: RunTaskId,
    pub revision: u32,
    pub name: String,
    pub endpoint_url: String,
    /// In base64.
    pub sealed_hmac_key: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub approval: Option<ApprovalRule>,
    /// Of a policy.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub rules: Option<Vec<Rule>>,
    pub timeout_seconds: u32,
    pub max_run_seconds: u32,
    pub max_attempts: u32,
    /// It had been deleted or disabled when this result was made, so it is not called.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub is_withdrawn: bool,
    pub application_id: Option<ApplicationId>,
    #[serde(default)]
    pub plan_access: PlanAccess,
}

impl Snapshot {
    pub fn is_webhook(&self) -> bool {
        self.approval.is_none() && self.rules.is_none()
    }
}
