//! Single sign-on: the way to the identity provider and back.

use std::time::Duration;

use axum::http::HeaderMap;
use axum::http::header::REFRESH;
use axum::response::{AppendHeaders, IntoResponse, Response};
use maud::html;
use runtask_engine::identity::{ATTEMPT_LIFETIME, ProviderCallback, ProviderRedirect};
use runtask_machine::{Error, ErrorKind, Source};

use super::kit::*;
use super::sign_in::{Asked, signed_in};
use super::{Route, routes};
use crate::App;
use crate::extract::{Path, Query};
use crate::problem::Problem;

pub(super) fn routes() -> Vec<Route> {
    routes![
        get "/sign-in/oidc" => redirect,
        get "/sign-in/oidc/{organization}/callback" => arrive,
        post "/settings/oidc" => link,
    ]
}

fn refusal(error: Error, organization: &str) -> Response {
    let query = form_urlencoded::Serializer::new(String::new()).append_pair("organization", organization).finish();
    let problem = Problem::from(error);
    let content = html! {
        p.notice.bad role="alert" { (sentence(&problem.detail)) }
        p { a.button href={ "/sign-in?" (query) } { "Back to signing in" } }
    };
    problem.around(bare_page("Single sign-on failed", content))
}

fn to_provider(app: &App, ProviderRedirect { url, cookie }: ProviderRedirect) -> Response {
    ([set_cookie(app, OIDC_COOKIE, &cookie, ATTEMPT_LIFETIME)], see_other(&url)).into_response()
}

async fn redirect(app: App, Query(asked): Query<Asked>) -> Response {
    match app.single_sign_on.redirect_to_sign_in(asked.organization(), local_path(&asked.next)).await {
        Ok(redirect) => to_provider(&app, redirect),
        Err(error) => refusal(error, asked.organization()),
    }
}

/// A form, so that no other site can start it. It answers with a page that moves on by itself, since `form-action`
/// would stop a redirect to the provider.
async fn link(ui: Ui, form: Submitted) -> Shown {
    let ProviderRedirect { url, cookie } =
        match ui.app.single_sign_on.redirect_to_link(&ui.caller, "/settings?done=saved").await {
            Ok(redirect) => redirect,
            Err(error) if error.kind() == ErrorKind::NotFound => {
                let again = async |ui| super::settings::show(ui, html! {}).await;
                return ui.then(form, Err(Error::conflict(error.to_string())), again).await;
            }
            Err(error) => return Err(error.into()),
        };
    let headers = [set_cookie(&ui.app, OIDC_COOKIE, &cookie, ATTEMPT_LIFETIME), (REFRESH, format!("0; url={url}"))];
    let content = html! { p { a.button.primary.full href=(url) { "Go on to the identity provider" } } };
    Ok((headers, bare_page("Link your account", content)).into_response())
}

async fn arrive(
    app: App,
    headers: HeaderMap,
    Path(organization): Path<String>,
    Query(callback): Query<ProviderCallback>,
) -> Response {
    let attempt = cookie(&headers, OIDC_COOKIE).unwrap_or_default();
    match app.single_sign_on.redirect_without_groups(&organization, &callback, attempt).await {
        Ok(Some(redirect)) => return to_provider(&app, redirect),
        Ok(None) => {}
        Err(error) => return refusal(error, &organization),
    }
    let finished = async {
        let caller = match cookie(&headers, SESSION_COOKIE) {
            Some(session) => app.identity.authenticate(session, Source::Ui).await.ok(),
            None => None,
        };
        app.admin.finish_single_sign_on(&organization, &callback, attempt, caller).await
    };
    match finished.await {
        Ok((session, next)) => {
            let forget = AppendHeaders([set_cookie(&app, OIDC_COOKIE, "", Duration::ZERO)]);
            (forget, signed_in(&app, &session, &next)).into_response()
        }
        Err(error) => refusal(error, &organization),
    }
}
