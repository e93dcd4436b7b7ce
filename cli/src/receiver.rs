//! A run task's side of the protocol: checking a webhook, reading what it points to, and calling back.

use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result};
use aws_lc_rs::hmac;
use axum::http::{HeaderMap, StatusCode};
use reqwest::Response;
use runtask_machine::Outcome;
use secrecy::SecretString;
use serde::Deserialize;
use serde_json::{Value, json};
use url::Url;

use crate::trust::Trust;

/// With outcomes of some kilobytes each, this stays well under the limit of a callback.
const OUTCOMES_PER_CALLBACK: usize = 200;
pub(crate) const SIGNATURE_HEADER: &str = "x-tfc-task-signature";

/// The fields of a webhook that our receivers use.
#[derive(Deserialize)]
pub(crate) struct Webhook {
    access_token: String,
    task_result_callback_url: String,
    pub(crate) plan_json_api_url: Option<String>,
    pub(crate) prior_results_api_url: Option<String>,
    pub(crate) configuration_version_download_url: Option<String>,
    pub(crate) task_result_id: String,
    pub(crate) run_id: Option<String>,
    pub(crate) stage: Option<String>,
    pub(crate) workspace_name: Option<String>,
    /// HCP Terraform does not send it.
    pub(crate) timeout_seconds: Option<u64>,
}

/// What a run task has to say.
pub(crate) struct Answer {
    pub(crate) passed: bool,
    pub(crate) message: String,
    pub(crate) outcomes: Vec<Outcome>,
}

impl Answer {
    pub(crate) fn failed(message: String) -> Self {
        Self { passed: false, message, outcomes: Vec::new() }
    }
}

impl Webhook {
    /// None for the verification request, which wants 200 and no callback.
    pub(crate) fn accept(
        key: Option<&str>,
        headers: &HeaderMap,
        body: &[u8],
    ) -> Result<Option<Self>, (StatusCode, String)> {
        if let Some(key) = key {
            let signature = headers.get(SIGNATURE_HEADER).and_then(|value| hex::decode(value.as_bytes()).ok());
            hmac::verify(&hmac::Key::new(hmac::HMAC_SHA512, key.as_bytes()), body, &signature.unwrap_or_default())
                .map_err(|_| (StatusCode::UNAUTHORIZED, "the signature does not match the HMAC key".to_owned()))?;
        }
        let webhook: Self = serde_json::from_slice(body)
            .map_err(|error| (StatusCode::BAD_REQUEST, format!("this is not a run task request: {error}")))?;
        Ok(Some(webhook).filter(|webhook| webhook.access_token != "test-token"))
    }

    pub(crate) fn client(&self, trust: &Trust) -> Result<reqwest::Client> {
        let url = Url::parse(&self.task_result_callback_url).context("task_result_callback_url cannot be read")?;
        Ok(trust.http_to(&url)?.read_timeout(Duration::from_secs(60)).build()?)
    }

    pub(crate) async fn get(&self, http: &reqwest::Client, url: &str) -> Result<Response> {
        self.send(http.get(url)).await
    }

    pub(crate) async fn heartbeat(&self, http: &reqwest::Client) -> Result<()> {
        self.patch(http, json!({ "status": "running" }), &[]).await
    }

    /// Safe to repeat: the engine keeps an outcome once, and takes the same verdict again.
    pub(crate) async fn call_back(&self, http: &reqwest::Client, answer: &Answer) -> Result<()> {
        let mut parts = answer.outcomes.chunks(OUTCOMES_PER_CALLBACK);
        let last = parts.next_back().unwrap_or_default();
        for part in parts {
            self.patch(http, json!({ "status": "running" }), part).await?;
        }
        let status = if answer.passed { "passed" } else { "failed" };
        self.patch(http, json!({ "status": status, "message": answer.message }), last).await
    }

    async fn patch(&self, http: &reqwest::Client, attributes: Value, outcomes: &[Outcome]) -> Result<()> {
        let outcomes = outcomes.iter().map(|outcome| {
            let attributes = json!({
                "outcome-id": outcome.outcome_id,
                "description": outcome.description,
                "body": outcome.body.as_deref().unwrap_or_default(),
                "url": outcome.url,
                "tags": outcome.tags,
            });
            json!({ "type": "task-result-outcomes", "attributes": attributes })
        });
        let relationships = json!({ "outcomes": { "data": outcomes.collect::<Value>() } });
        let body =
            json!({ "data": { "type": "task-results", "attributes": attributes, "relationships": relationships } });
        let request = http.patch(&self.task_result_callback_url).header("content-type", "application/vnd.api+json");
        self.send(request.body(body.to_string())).await.map(drop)
    }

    async fn send(&self, request: reqwest::RequestBuilder) -> Result<Response> {
        let response = request.bearer_auth(&self.access_token).send().await?;
        match response.status() {
            status if status.is_success() => Ok(response),
            status => Err(Refusal(status, response.text().await.unwrap_or_default()).into()),
        }
    }
}

#[derive(Debug, thiserror::Error)]
#[error("the engine answered {0}: {1}")]
struct Refusal(StatusCode, String);

/// Whether the engine has answered in a way that trying again would not change.
pub(crate) fn is_refusal(error: &anyhow::Error) -> bool {
    error.downcast_ref().is_some_and(|Refusal(status, _)| !matches!(status.as_u16(), 408 | 429 | 500..))
}

/// The key of a receiver, which is never a flag: other users of the machine could read it.
#[derive(clap::Args)]
pub(crate) struct HmacKey {
    /// The file with the run task's HMAC key [default: the variable RUNTASK_HMAC_KEY]
    #[arg(long, env = "RUNTASK_HMAC_KEY_FILE", value_name = "FILE")]
    hmac_key_file: Option<PathBuf>,
}

impl HmacKey {
    pub(crate) const VARIABLE: &str = "RUNTASK_HMAC_KEY";

    pub(crate) fn read(&self) -> Result<Option<SecretString>> {
        let Some(path) = &self.hmac_key_file else { return Ok(crate::serve::secret(Self::VARIABLE)) };
        let read = || {
            let text = runtask_plan::text::decode(std::fs::read(path)?, "key")?;
            Some(text.trim_end_matches(['\r', '\n']))
                .filter(|key| !key.is_empty())
                .map(Into::into)
                .context("it is empty")
        };
        read().map(Some).with_context(|| format!("--hmac-key-file {}", path.display()))
    }
}
