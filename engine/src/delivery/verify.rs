//! The verification request. It has HCP Terraform's values, because receivers recognise it by one or another.

use std::time::Instant;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::client::Request;
use super::webhook::{Webhook, result_url};
use crate::run_task::Snapshot;
use crate::secret::Echoes;
use crate::{Engine, Result, json};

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

impl Engine {
    pub(crate) async fn verify_endpoint(&self, run_task: &Snapshot) -> Result<Verification> {
        const RESULT: &str = "taskrs-xxxxxxxxxxxxxxxx";
        let public_url = &self.public_url;
        let webhook = Webhook {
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
            timeout_seconds: run_task.timeout_seconds,
            ..Webhook::default()
        };
        let request =
            Request::signed(json::write(&webhook)?, run_task.hmac_key(&self.keys)?.as_ref(), Echoes::default());
        let started = Instant::now();
        let answer = self.courier.client.post(&run_task.endpoint_url, request).await;
        let duration_ms = started.elapsed().as_millis() as u64;
        Ok(match answer {
            Ok(reply) => Verification {
                ok: reply.is_success(),
                status: Some(reply.status.as_u16()),
                duration_ms,
                body: reply.excerpt.clone(),
                error: (!reply.is_success()).then(|| reply.into_failure().error),
            },
            Err(failure) => {
                Verification { ok: false, status: None, duration_ms, body: String::new(), error: Some(failure.error) }
            }
        })
    }
}
