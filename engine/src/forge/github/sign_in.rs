//! Signing in with GitHub's OAuth.

use std::time::Duration;

use base64::Engine as _;
use base64::prelude::BASE64_URL_SAFE_NO_PAD;
use reqwest::Method;
use reqwest::header::ACCEPT;
use runtask_machine::id::UserId;
use runtask_machine::{Account, Error, Result, Time, shorten};
use runtask_wire::causes;
use secrecy::{ExposeSecret, SecretString};
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::Github;
use super::payload::read_account;
use crate::id::random_text;
use crate::identity::Caller;
use crate::store::is_same_secret;

pub const STATE_LIFETIME: Duration = Duration::from_secs(10 * 60);
const SEALED_AS: &str = "sign-in state";

/// Travels through GitHub, sealed, as the OAuth `state`.
#[derive(Serialize, Deserialize)]
struct State {
    organization: String,
    /// Also in a cookie, so that it is good only in the browser that began the sign-in.
    nonce: String,
    expires_at: Time,
    next: String,
    /// The signed-in user whom the account is to be linked to.
    link_to: Option<UserId>,
}

/// An account that its forge has signed in.
pub(crate) struct VerifiedAccount {
    pub(crate) account: Account,
    /// By name.
    pub(crate) organization: String,
    pub(crate) next: String,
    /// The signed-in user whom it is to be linked to.
    pub(crate) link_to: Option<UserId>,
}

pub struct SignInRedirect {
    pub url: String,
    /// For a cookie.
    pub nonce: String,
}

impl Github {
    pub fn has_sign_in(&self) -> bool {
        self.client.settings.client_id.is_some()
    }

    fn redirect_uri(&self) -> String {
        format!("{}/sign-in/github/callback", self.public_url)
    }

    /// With `link_to`, the account is linked to that caller instead of signed in.
    pub fn sign_in_redirect(&self, organization: &str, next: &str, link_to: Option<&Caller>) -> Result<SignInRedirect> {
        let client_id = self
            .client
            .settings
            .client_id
            .as_ref()
            .ok_or_else(|| Error::not_found("signing in with GitHub is not set up"))?;
        let state = State {
            organization: link_to.map_or(organization, |caller| &caller.organization.name).to_owned(),
            nonce: random_text(32),
            expires_at: self.store.clock.now() + STATE_LIFETIME,
            next: next.to_owned(),
            link_to: link_to.map(|caller| caller.user.id.clone()),
        };
        let mut query = form_urlencoded::Serializer::new(String::new());
        query.append_pair("client_id", client_id).append_pair("redirect_uri", &self.redirect_uri());
        query.append_pair("state", &BASE64_URL_SAFE_NO_PAD.encode(self.store.keys.seal_json(SEALED_AS, &state)?));
        Ok(SignInRedirect {
            url: format!("{}/login/oauth/authorize?{}", self.client.web_url, query.finish()),
            nonce: state.nonce,
        })
    }

    pub(crate) async fn verify_sign_in(&self, code: &str, state: &str, nonce: &str) -> Result<VerifiedAccount> {
        let state = BASE64_URL_SAFE_NO_PAD
            .decode(state)
            .ok()
            .and_then(|sealed| self.store.keys.open_json::<State>(SEALED_AS, &sealed).ok());
        let state = state.filter(|state| {
            state.expires_at > self.store.clock.now() && is_same_secret(&state.nonce.as_str().into(), nonce)
        });
        let state =
            state.ok_or_else(|| Error::forbidden("this sign-in was not started here, or took too long; try again"))?;
        let State { organization, next, link_to, .. } = state;
        Ok(VerifiedAccount { account: self.account_for(code).await?, organization, next, link_to })
    }

    async fn account_for(&self, code: &str) -> Result<Account> {
        let (github, settings) = (&self.client, &self.client.settings);
        let failed = |why: &str| {
            Error::forbidden(format!("GitHub did not confirm the sign-in ({}); try again", shorten(why, 100)))
        };
        let form = [
            ("client_id", settings.client_id.as_deref().unwrap_or_default()),
            ("client_secret", settings.client_secret.as_ref().map(SecretString::expose_secret).unwrap_or_default()),
            ("code", code),
            ("redirect_uri", &self.redirect_uri()),
        ];
        let json = async |request: reqwest::RequestBuilder| {
            let answer = async { request.timeout(Duration::from_secs(10)).send().await?.json::<Value>().await };
            answer.await.map_err(|error| {
                let error = error.without_url();
                tracing::warn!(why = causes(&error), "cannot ask GitHub about a sign-in");
                failed(if error.is_decode() { "its answer cannot be read" } else { "it does not answer" })
            })
        };
        // Unless JSON is asked for the answer is a form, and an error comes with status 200.
        let answer = json(
            github
                .http
                .post(format!("{}/login/oauth/access_token", github.web_url))
                .header(ACCEPT, "application/json")
                .form(&form),
        )
        .await?;
        let token =
            answer["access_token"].as_str().ok_or_else(|| failed(answer["error"].as_str().unwrap_or("no token")))?;
        let user = json(github.request(Method::GET, &["user"], &token.into())).await?;
        read_account(&user)
            .filter(|account| !account.is_app() && user["type"] != "Bot")
            .ok_or_else(|| failed("no person's account"))
    }
}
