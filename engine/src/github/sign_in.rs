//! Signing in with GitHub's OAuth. People are matched by their numeric id, never by login or email.

use std::time::Duration;

use base64::Engine as _;
use base64::prelude::BASE64_URL_SAFE_NO_PAD;
use reqwest::Method;
use reqwest::header::ACCEPT;
use runtask_machine::id::UserId;
use runtask_machine::{Actor, Error, GithubIdentity, Result, Source, Time, shorten};
use secrecy::{ExposeSecret, SecretString};
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::{Github, event};
use crate::id::random_text;
use crate::identity::{
    Caller, Change, CredentialKind, Role, User, UserFields, create_user, find_organization, find_user,
    find_user_by_github_id, save_account, select_users, signing_in, start_session, update_user,
};
use crate::store::is_same_secret;

pub const STATE_LIFETIME: Duration = Duration::from_secs(10 * 60);
const SEALED_AS: &str = "sign-in state";

/// Travels through GitHub, sealed, as the OAuth `state`.
#[derive(Serialize, Deserialize)]
struct State {
    organization: String,
    /// Also in a cookie, so that it is good only in the browser that set out.
    nonce: String,
    expires_at: Time,
    next: String,
    /// The signed-in user whom the account is to be linked to.
    link_to: Option<UserId>,
}

pub struct Departure {
    pub url: String,
    /// For a cookie.
    pub nonce: String,
}

pub struct Arrival {
    /// None where an account was linked to a user who is signed in.
    pub session: Option<SecretString>,
    pub next: String,
}

impl Github {
    pub fn has_github_sign_in(&self) -> bool {
        self.client.settings.client_id.is_some()
    }

    fn redirect_uri(&self) -> String {
        format!("{}/sign-in/github/callback", self.public_url)
    }

    /// With `link_to`, the account is linked to that caller instead of signed in.
    pub fn depart_for_github(&self, organization: &str, next: &str, link_to: Option<&Caller>) -> Result<Departure> {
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
        Ok(Departure {
            url: format!("{}/login/oauth/authorize?{}", self.client.web_url, query.finish()),
            nonce: state.nonce,
        })
    }

    pub async fn arrive_from_github(&self, code: &str, state: &str, nonce: &str) -> Result<Arrival> {
        let state = BASE64_URL_SAFE_NO_PAD
            .decode(state)
            .ok()
            .and_then(|sealed| self.store.keys.open_json::<State>(SEALED_AS, &sealed).ok());
        let state = state.filter(|state| {
            state.expires_at > self.store.clock.now() && is_same_secret(&state.nonce.as_str().into(), nonce)
        });
        let state =
            state.ok_or_else(|| Error::forbidden("this sign-in was not started here, or took too long; try again"))?;
        let account = self.account_for(code).await?;

        let no_account = || {
            Error::forbidden(format!(
                "the GitHub account {} (id {}) has no user here; ask an admin to link it",
                account.login, account.id
            ))
        };
        let mut tx = self.store.begin().await?;
        let row = tx
            .optional(sql!("SELECT id FROM organizations WHERE name = ?", state.organization))
            .await?
            .ok_or_else(no_account)?;
        let mut change =
            Change::begin(&mut tx, row.get("id")?, Actor::system(Source::Ui), self.store.clock.now()).await?;
        let session = match &state.link_to {
            Some(user_id) => link(&mut change, user_id, account.clone()).await.map(|()| None)?,
            None => {
                let user = find_or_sign_up(&mut change, &account).await?.ok_or_else(no_account)?;
                // Else they would stay in, and in their teams, whatever the identity provider has come to say.
                if user.uses_oidc_of(&find_organization(change.tx, &change.organization_id).await?) {
                    return Err(Error::forbidden("your user is linked to single sign-on; sign in with that"));
                }
                save_account(change.tx, &change.organization_id, &account).await?;
                change.actor = signing_in(&user);
                Some(start_session(&mut change, &user, CredentialKind::Github, None).await?)
            }
        };
        tx.commit().await?;
        Ok(Arrival { session, next: state.next })
    }

    async fn account_for(&self, code: &str) -> Result<GithubIdentity> {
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
                tracing::warn!(why = crate::http::causes(&error), "cannot ask GitHub about a sign-in");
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
        event::account(&user)
            .filter(|account| !account.is_app() && user["type"] != "Bot")
            .ok_or_else(|| failed("no person's account"))
    }
}

/// Only an admin can change a link: else one could shed it, and approve what one had asked for.
async fn link(change: &mut Change<'_>, user_id: &UserId, account: GithubIdentity) -> Result<()> {
    let user = find_user(change.tx, &change.organization_id, user_id).await?;
    if user.github.as_ref().is_some_and(|linked| linked.id != account.id) {
        return Err(Error::conflict("you are linked to another GitHub account; an admin can change that"));
    }
    change.actor = signing_in(&user);
    update_user(change, user_id, UserFields { github: Some(Some(account)), ..UserFields::default() }).await.map(drop)
}

async fn find_or_sign_up(change: &mut Change<'_>, account: &GithubIdentity) -> Result<Option<User>> {
    let known = find_user_by_github_id(change.tx, &change.organization_id, account.id).await?;
    if known.is_some() || !find_organization(change.tx, &change.organization_id).await?.settings.github_signup {
        return Ok(known);
    }
    // Having someone's name gives nothing of theirs, but names are unique.
    let is_taken = change.tx.exists(select_users(&change.organization_id).and(sql!("name = ?", account.login))).await?;
    let name = if is_taken { format!("{}-{}", account.login, account.id) } else { account.login.clone() };
    let fields = UserFields {
        name: Some(name),
        role: Some(Role::None),
        github: Some(Some(account.clone())),
        ..UserFields::default()
    };
    create_user(change, fields).await.map(Some)
}
