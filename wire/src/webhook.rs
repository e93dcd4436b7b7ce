//! The webhook's body: HCP Terraform's run task request, and our additions.

use aws_lc_rs::hmac;
use runtask_machine::id::ResultId;
use runtask_machine::{
    ChangeSummary, CommentType, Enforcement, HiddenValues, OutcomesSummary, Override, Repository, Result, ResultStatus,
    Time, TriggerType, WorkflowRef, json,
};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

#[derive(Serialize, Default)]
pub struct Webhook<'a> {
    pub payload_version: u8,
    pub access_token: &'a str,
    pub stage: &'a str,
    pub is_speculative: bool,
    pub capabilities: Capabilities,
    pub task_result_id: &'a str,
    pub task_result_enforcement_level: &'a str,
    pub task_result_callback_url: String,
    pub run_id: &'a str,
    pub run_app_url: String,
    pub run_message: &'a str,
    pub run_created_at: String,
    pub run_created_by: &'a str,
    pub workspace_id: &'a str,
    pub workspace_name: &'a str,
    pub workspace_app_url: String,
    pub workspace_working_directory: &'a str,
    pub organization_name: &'a str,
    pub configuration_version_id: String,
    pub configuration_version_download_url: Option<String>,
    pub vcs_repo_url: Option<&'a str>,
    pub vcs_branch: Option<&'a str>,
    pub vcs_commit_url: Option<&'a str>,
    pub vcs_pull_request_url: Option<&'a str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub plan_json_api_url: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub resource_changes_api_url: Option<String>,
    pub change_summary: Option<ChangeSummary>,
    pub task_id: i64,
    pub priority: u32,
    pub timeout_seconds: u32,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub workflow: Option<&'a WorkflowRef>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub trigger: Option<WebhookTrigger<'a>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub prior_results_api_url: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub prior_results: Option<Vec<PriorSummary<'a>>>,
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub prior_results_truncated: bool,
}

/// What the run is about on GitHub, for a run task that does the work.
#[derive(Serialize)]
pub struct WebhookTrigger<'a> {
    #[serde(rename = "type")]
    pub kind: &'static str,
    pub trigger_type: TriggerType,
    pub repository: &'a Repository,
    pub issue_number: Option<i64>,
    pub pr_number: Option<i64>,
    pub comment_id: Option<i64>,
    pub comment_type: Option<CommentType>,
    pub comment_body: Option<String>,
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub comment_truncated: bool,
}

#[derive(Serialize)]
pub struct Capabilities {
    outcomes: bool,
}

impl Default for Capabilities {
    fn default() -> Self {
        Self { outcomes: true }
    }
}

#[derive(Serialize, Clone)]
pub struct PriorSummary<'a> {
    pub run_task_name: &'a str,
    pub result_id: &'a ResultId,
    pub enforcement_level: Enforcement,
    pub status: ResultStatus,
    pub message: Option<String>,
    pub outcomes_summary: OutcomesSummary,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub hidden_values: Option<&'a HiddenValues>,
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub not_required: bool,
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub overridden: bool,
    #[serde(rename = "override", skip_serializing_if = "Option::is_none")]
    pub override_mark: Option<Override>,
}

pub fn result_url(public_url: &str, result: &str, route: &str) -> String {
    format!("{public_url}/api/v1/run-task-results/{result}/{route}")
}

/// The value of `X-TFC-Task-Signature`.
pub fn sign_webhook(key: &str, body: &str) -> String {
    hex::encode(hmac::sign(&hmac::Key::new(hmac::HMAC_SHA512, key.as_bytes()), body.as_bytes()))
}

/// How an endpoint took the verification request.
#[derive(Debug, Serialize, Deserialize, ToSchema)]
pub struct Verification {
    /// It answered with a 2xx status.
    pub ok: bool,
    /// The HTTP status. Null if there was no answer.
    pub status: Option<u16>,
    pub duration_ms: u64,
    /// The start of the reply.
    pub body: String,
    pub error: Option<String>,
}

/// The verification request. It has HCP Terraform's values, because receivers recognise it by one or another.
pub fn verification(public_url: &str, timeout_seconds: u32) -> Webhook<'static> {
    const RESULT: &str = "taskrs-xxxxxxxxxxxxxxxx";
    Webhook {
        payload_version: 1,
        access_token: "test-token",
        stage: "test",
        task_result_id: RESULT,
        task_result_enforcement_level: "test",
        task_result_callback_url: result_url(public_url, RESULT, "callback"),
        run_id: "run-xxxxxxxxxxxxxxxx",
        run_app_url: format!("{public_url}/runs/run-xxxxxxxxxxxxxxxx"),
        run_message: "Test run message",
        run_created_at: "2021-01-01T00:00:00.000Z".to_owned(),
        run_created_by: "test-user",
        workspace_id: "ws-xxxxxxxxxxxxxxxx",
        workspace_name: "test-workspace",
        workspace_app_url: format!("{public_url}/workspaces/ws-xxxxxxxxxxxxxxxx"),
        organization_name: "test-org",
        configuration_version_id: "cv-xxxxxxxxxxxxxxxx".to_owned(),
        plan_json_api_url: Some(result_url(public_url, RESULT, "plan-json")),
        timeout_seconds,
        ..Webhook::default()
    }
}

/// Webhooks about no run, for trying a receiver out.
pub struct Rehearsal<'a> {
    pub public_url: &'a str,
    pub timeout_seconds: u32,
}

impl Rehearsal<'_> {
    pub fn verification(&self) -> Result<String> {
        json::write(&verification(self.public_url, self.timeout_seconds))
    }

    /// As the first batch of `post_plan` gets it, in a run that has a plan.
    pub fn webhook(&self, result_id: &str, access_token: &str, now: Time) -> Result<String> {
        let url = |route| result_url(self.public_url, result_id, route);
        let [run_id, workspace_id] = ["run-", "ws-"].map(|prefix| result_id.replacen("rtr-", prefix, 1));
        json::write(&Webhook {
            access_token,
            stage: "post_plan",
            task_result_id: result_id,
            task_result_enforcement_level: "mandatory",
            task_result_callback_url: url("callback"),
            run_id: run_id.as_str(),
            run_message: "Triggered by runtask check-endpoint",
            run_created_at: now.to_string(),
            run_created_by: "check-endpoint",
            workspace_id: workspace_id.as_str(),
            workspace_name: "rehearsal",
            organization_name: "default",
            configuration_version_id: run_id.as_str().replacen("run-", "cv-", 1),
            plan_json_api_url: Some(url("plan-json")),
            resource_changes_api_url: Some(url("resource-changes")),
            task_id: 1,
            ..verification(self.public_url, self.timeout_seconds)
        })
    }
}
