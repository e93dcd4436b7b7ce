//! The signed-in user of a request, and the cookies that carry them.

use std::time::Duration;

use axum::extract::FromRequestParts;
use axum::http::header::{COOKIE, SET_COOKIE};
use axum::http::request::Parts;
use axum::http::{HeaderMap, HeaderName, Method};
use axum::response::{IntoResponse, Response};
use runtask_engine::identity::{Admin, Caller, Member};
use runtask_engine::runs::VisibleRun;
use runtask_machine::{Error, ErrorKind, Result, Source};
use runtask_wire::PageRequest;
use secrecy::SecretString;

use super::{Failure, Submitted, see_other};
use crate::App;

pub(crate) const SESSION_COOKIE: &str = "runtask_session";
pub(crate) const OIDC_COOKIE: &str = "runtask_oidc";
pub(crate) const NONCE_COOKIE: &str = "runtask_sign_in";

/// A request from someone who is signed in.
pub(crate) struct Ui {
    pub(crate) app: App,
    pub(crate) caller: Caller,
    pub(super) csrf_token: SecretString,
    pub(super) path: String,
    query: Vec<(String, String)>,
    /// A form that is to be shown again as it was typed.
    pub(super) typed: Option<Submitted>,
    /// Why that form was refused.
    pub(super) refusal: Option<Error>,
}

pub(crate) fn cookie<'a>(headers: &'a HeaderMap, name: &str) -> Option<&'a str> {
    let mut cookies =
        headers.get_all(COOKIE).iter().filter_map(|header| header.to_str().ok()).flat_map(|header| header.split(';'));
    cookies.find_map(|cookie| cookie.trim().strip_prefix(name)?.strip_prefix('='))
}

/// `Lax`, so that a link from a chat or from GitHub arrives signed in. No `GET` changes anything for it.
pub(crate) fn set_cookie(app: &App, name: &str, value: &str, lifetime: Duration) -> (HeaderName, String) {
    let secure = if app.public_url().starts_with("https:") { "; Secure" } else { "" };
    (SET_COOKIE, format!("{name}={value}; Path=/; Max-Age={}; HttpOnly; SameSite=Lax{secure}", lifetime.as_secs()))
}

/// `next` if it is a path on this server, so that signing in cannot be used to send someone elsewhere.
pub(crate) fn local_path(next: &str) -> &str {
    let is_plain = next.bytes().all(|byte| byte.is_ascii_graphic() && byte != b'\\');
    if is_plain && next.starts_with('/') && !next.starts_with("//") { next } else { "/runs" }
}

impl FromRequestParts<App> for Ui {
    type Rejection = Response;

    async fn from_request_parts(parts: &mut Parts, app: &App) -> Result<Self, Response> {
        let session = cookie(&parts.headers, SESSION_COOKIE).unwrap_or_default();
        match app
            .identity
            .authenticate(session, Source::Ui)
            .await
            .inspect(|_| crate::strangers::mark_authenticated(parts))
        {
            Ok(caller) => Ok(Self {
                app: app.clone(),
                caller,
                csrf_token: app.identity.csrf_token(session),
                path: parts.uri.path().to_owned(),
                query: form_urlencoded::parse(parts.uri.query().unwrap_or_default().as_bytes()).into_owned().collect(),
                typed: None,
                refusal: None,
            }),
            Err(error) if error.kind() == ErrorKind::Unauthenticated => {
                let next = parts
                    .uri
                    .path_and_query()
                    .filter(|_| parts.method == Method::GET)
                    .map_or("/runs", |target| target.as_str());
                Err(see_other(&format!(
                    "/sign-in?next={}",
                    form_urlencoded::byte_serialize(next.as_bytes()).collect::<String>()
                )))
            }
            Err(error) => Err(Failure::from(error).into_response()),
        }
    }
}

impl Ui {
    pub(crate) fn member(&self) -> Result<Member> {
        self.caller.clone().into_member()
    }

    pub(crate) fn admin(&self) -> Result<Admin> {
        self.caller.clone().into_admin()
    }

    pub(crate) async fn run(&self, id: &str) -> Result<VisibleRun> {
        self.app.runs.open_run(self.caller.clone(), &id.into()).await
    }

    /// A query parameter that is not empty.
    pub(crate) fn query(&self, name: &str) -> Option<String> {
        self.query.iter().find(|(key, value)| key == name && !value.is_empty()).map(|(_, value)| value.clone())
    }

    pub(crate) fn page_request(&self, limit: i64) -> PageRequest {
        PageRequest { limit: Some(limit), cursor: self.query("cursor") }
    }

    /// This page, with one query parameter set. A new filter starts at the first page.
    pub(crate) fn link_with(&self, name: &str, value: &str) -> String {
        let kept =
            self.query.iter().filter(|(key, _)| ![name, "cursor", "done", "after_event"].contains(&key.as_str()));
        format!(
            "?{}",
            form_urlencoded::Serializer::new(String::new()).extend_pairs(kept).append_pair(name, value).finish()
        )
    }
}
