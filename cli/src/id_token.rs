//! The ID token with which a CI job signs in, where it has no API token.

use std::time::Duration;

use anyhow::{Context, Result, anyhow};
use runtask_wire::{causes, is_loopback};
use secrecy::{ExposeSecret, SecretString};
use url::Url;

use crate::client::Failure;
use crate::trust::Trust;

const TIMEOUT: Duration = Duration::from_secs(15);

pub(crate) enum IdToken {
    /// By `RUNTASK_ID_TOKEN`.
    Given(SecretString),
    /// GitHub Actions makes one whenever it is asked.
    OfActions { http: reqwest::Client, url: Url, bearer: SecretString },
}

/// CI sets what it does not know to an empty text.
pub(crate) fn variable(name: &str) -> Option<String> {
    std::env::var(name).ok().map(|value| value.trim().to_owned()).filter(|value| !value.is_empty())
}

impl IdToken {
    /// The audience is the address that was typed and never one that a server names, or that server could have a
    /// token made for another.
    pub(crate) fn find(server: &Url, trust: &Trust) -> Result<Self> {
        if let Some(token) = variable("RUNTASK_ID_TOKEN") {
            return Ok(Self::Given(token.into()));
        }
        let offer = variable("ACTIONS_ID_TOKEN_REQUEST_URL").zip(variable("ACTIONS_ID_TOKEN_REQUEST_TOKEN"));
        let (url, bearer) = offer.context(if variable("GITHUB_ACTIONS").is_some() {
            "give the job `permissions: id-token: write`, or set RUNTASK_TOKEN to an API token"
        } else if variable("GITLAB_CI").is_some() {
            "give the job RUNTASK_ID_TOKEN under `id_tokens`, or set RUNTASK_TOKEN to an API token"
        } else {
            "set RUNTASK_TOKEN to an API token, or in CI RUNTASK_ID_TOKEN to the job's ID token"
        })?;
        let url = Url::parse(&url).ok().filter(|url| url.scheme() == "https" || is_loopback(url));
        let mut url = url.context("ACTIONS_ID_TOKEN_REQUEST_URL is not an https URL")?;
        let audience = variable("RUNTASK_AUDIENCE");
        url.query_pairs_mut()
            .append_pair("audience", audience.as_deref().unwrap_or(server.as_str().trim_end_matches('/')));
        Ok(Self::OfActions { http: trust.http_to(&url)?.timeout(TIMEOUT).build()?, url, bearer: bearer.into() })
    }

    pub(crate) async fn get(&self) -> Result<SecretString, Failure> {
        let (http, url, bearer) = match self {
            Self::Given(token) => return Ok(token.clone()),
            Self::OfActions { http, url, bearer } => (http, url, bearer),
        };
        let failed = |why: String| anyhow!("GitHub Actions gave the job no ID token: {why}");
        let unanswered = |error: reqwest::Error| Failure::Passing(failed(causes(&error.without_url())));
        let response = http.get(url.clone()).bearer_auth(bearer.expose_secret()).send().await.map_err(unanswered)?;
        let status = response.status();
        if !status.is_success() {
            let may_pass = status.is_server_error() || status.as_u16() == 429;
            let error = failed(format!("it answered {status}"));
            return Err(if may_pass { Failure::Passing(error) } else { Failure::Final(error) });
        }
        let answer: serde_json::Value =
            serde_json::from_slice(&response.bytes().await.map_err(unanswered)?).unwrap_or_default();
        answer["value"].as_str().map(Into::into).ok_or_else(|| Failure::Final(failed("its answer has none".to_owned())))
    }
}
