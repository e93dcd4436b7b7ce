//! A run task's side of the protocol: checking a webhook, reading what it points to, and calling back.

use std::time::Duration;

use anyhow::{Context, Result, bail};
use aws_lc_rs::hmac;
use axum::http::{HeaderMap, StatusCode};
use reqwest::{Method, Response};
use runtask_engine::result::{Level, Outcome, Tag};
use serde::Deserialize;
use serde_json::{Value, json};
use url::Url;

pub(crate) const SIGNATURE_HEADER: &str = "x-tfc-task-signature";

/// The fields of a webhook that our receivers use.
#[derive(Deserialize)]
pub(crate) struct Webhook {
    access_token: String,
    task_result_callback_url: String,
    pub(crate) plan_json_api_url: Option<String>,
    pub(crate) prior_results_api_url: Option<String>,
}

/// What a run task has to say.
pub(crate) struct Answer {
    pub(crate) passed: bool,
    pub(crate) message: String,
    pub(crate) outcomes: Vec<Outcome>,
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

    pub(crate) fn client(&self) -> Result<reqwest::Client> {
        let url = Url::parse(&self.task_result_callback_url).context("task_result_callback_url cannot be read")?;
        Ok(crate::client::http_to(&url).read_timeout(Duration::from_secs(60)).build()?)
    }

    pub(crate) async fn get(&self, http: &reqwest::Client, url: &str) -> Result<Response> {
        self.send(http.get(url)).await
    }

    pub(crate) async fn call_back(&self, http: &reqwest::Client, answer: &Answer) -> Result<()> {
        let outcomes = answer.outcomes.iter().map(|outcome| {
            let attributes = json!({
                "outcome-id": outcome.outcome_id,
                "description": outcome.description,
                "body": outcome.body.as_deref().unwrap_or_default(),
                "url": outcome.url,
                "tags": outcome.tags,
            });
            json!({ "type": "task-result-outcomes", "attributes": attributes })
        });
        let data = json!({
            "type": "task-results",
            "attributes": { "status": if answer.passed { "passed" } else { "failed" }, "message": answer.message },
            "relationships": { "outcomes": { "data": outcomes.collect::<Value>() } },
        });
        let request = http
            .request(Method::PATCH, &self.task_result_callback_url)
            .header("content-type", "application/vnd.api+json");
        self.send(request.body(json!({ "data": data }).to_string())).await.map(drop)
    }

    async fn send(&self, request: reqwest::RequestBuilder) -> Result<Response> {
        let response = request.bearer_auth(&self.access_token).send().await?;
        match response.status() {
            status if status.is_success() => Ok(response),
            status => bail!("the engine answered {status}: {}", response.text().await.unwrap_or_default()),
        }
    }
}

/// An outcome with a `Severity` tag.
pub(crate) fn finding(id: &str, description: String, severity: &str, level: Level) -> Outcome {
    let tags = [("Severity".to_owned(), vec![Tag { label: severity.to_owned(), level }])].into();
    Outcome { outcome_id: id.to_owned(), description, body: None, url: None, tags }
}
