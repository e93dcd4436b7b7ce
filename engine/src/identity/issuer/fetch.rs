//! Requests to an issuer. Each passes the address check, follows no redirect, and is bounded in time and size.

use std::time::Duration;

use reqwest::header::ACCEPT;
use reqwest::{ClientBuilder, Method, RequestBuilder, StatusCode};
use runtask_machine::{Error, Result};
use runtask_wire::{causes, is_loopback};
use serde_json::Value;
use url::Url;

use super::Rejection;
use super::key::Key;
use super::token::quoted;
use crate::field;
use crate::http::Guard;

const TIMEOUT: Duration = Duration::from_secs(5);
const MAX_BYTES: usize = 1 << 20;
const MAX_KEYS: usize = 100;

/// The document at `/.well-known/openid-configuration`.
#[derive(Clone)]
pub(crate) struct Discovery {
    pub(crate) document: Value,
    is_local: bool,
}

/// Whose discovery document and keys are asked for.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(super) struct Place {
    pub(super) issuer: String,
    /// A client id. Entra ID names an application's own signing keys only to a request that has it as `appid`.
    pub(super) application: Option<String>,
}

pub(crate) struct Fetcher {
    http: reqwest::Client,
    guard: Guard,
}

/// An issuer that an admin names. It is compared with a token's `iss` letter by letter.
pub(crate) fn check_issuer(name: &str, issuer: &str) -> Result<()> {
    let url = field::http_url(name, issuer)?;
    if url.scheme() != "https" && !is_loopback(&url) {
        return Err(Error::invalid(format!("{name} must be an https URL, or an http one on loopback")));
    }
    if url.query().is_some() || url.fragment().is_some() || issuer.contains(char::is_whitespace) {
        return Err(Error::invalid(format!("{name} must not have a query, a fragment or a space")));
    }
    Ok(())
}

impl Discovery {
    /// Such as `jwks_uri` or `token_endpoint`. It is https, unless it and the issuer are both on loopback.
    pub(crate) fn endpoint(&self, name: &str) -> Result<Url, Rejection> {
        let url = field::http_url(name, self.document[name].as_str().unwrap_or_default()).ok();
        url.filter(|url| url.scheme() == "https" || (self.is_local && is_loopback(url)))
            .ok_or_else(|| Rejection(format!("the issuer's discovery document has no https URL as {name}")))
    }
}

impl Fetcher {
    pub(super) fn new(builder: ClientBuilder, guard: Guard) -> Result<Self> {
        // Requests are rare, so a connection that is kept would mostly be one that the other side has closed.
        let http = builder.timeout(TIMEOUT).pool_max_idle_per_host(0).build();
        let cannot = |error| Error::internal(format!("cannot set up the client for issuers: {}", causes(&error)));
        Ok(Self { http: http.map_err(cannot)?, guard })
    }

    /// `build` adds a body or credentials. The answer is null unless it is JSON.
    pub(crate) async fn send(
        &self,
        method: Method,
        url: &Url,
        build: impl FnOnce(RequestBuilder) -> RequestBuilder,
    ) -> Result<(StatusCode, Value), Rejection> {
        let failed = |why: String| Rejection(format!("cannot fetch {url}: {why}"));
        let unanswered = |error: reqwest::Error| match error.is_timeout() {
            true => failed(format!("no answer in {} s", TIMEOUT.as_secs())),
            false => failed(causes(&error.without_url())),
        };
        self.guard.check_url(url).await.map_err(|refused| failed(refused.to_string()))?;
        let request = build(self.http.request(method, url.clone()).header(ACCEPT, "application/json"));
        let (mut response, mut body) = (request.send().await.map_err(unanswered)?, Vec::new());
        while let Some(chunk) = response.chunk().await.map_err(unanswered)? {
            body.extend_from_slice(&chunk);
            if body.len() > MAX_BYTES {
                return Err(failed("the answer is larger than 1 MiB".to_owned()));
            }
        }
        Ok((response.status(), serde_json::from_slice(&body).unwrap_or_default()))
    }

    async fn get(&self, url: &Url) -> Result<Value, Rejection> {
        let why = match self.send(Method::GET, url, |request| request).await? {
            (StatusCode::OK, document) if document.is_object() => return Ok(document),
            (StatusCode::OK, _) => "the answer is not a JSON object".to_owned(),
            (status, _) if status.is_redirection() => format!("it answered {status} (redirects are not followed)"),
            (status, _) => format!("it answered {status}"),
        };
        Err(Rejection(format!("cannot fetch {url}: {why}")))
    }

    pub(super) async fn discover(&self, Place { issuer, application }: &Place) -> Result<Discovery, Rejection> {
        let url = Url::parse(&format!("{}/.well-known/openid-configuration", issuer.trim_end_matches('/')));
        let mut url = url.map_err(|error| Rejection(format!("the issuer is not a URL: {error}")))?;
        if let Some(application) = application {
            url.query_pairs_mut().append_pair("appid", application);
        }
        let document = self.get(&url).await?;
        if document["issuer"] != *issuer {
            return Err(Rejection(format!("{url} names the issuer {}, not `{issuer}`", quoted(&document["issuer"]))));
        }
        Ok(Discovery { document, is_local: is_loopback(&url) })
    }

    /// Leaves out those that cannot sign an ID token. A set with none left is an answer too: all are withdrawn.
    pub(super) async fn keys(&self, discovery: &Discovery) -> Result<Vec<Key>, Rejection> {
        let url = discovery.endpoint("jwks_uri")?;
        let set = self.get(&url).await?;
        let keys = set["keys"].as_array().ok_or_else(|| Rejection(format!("{url} has no list of keys")))?;
        Ok(keys.iter().filter_map(Key::read).take(MAX_KEYS).collect())
    }
}
