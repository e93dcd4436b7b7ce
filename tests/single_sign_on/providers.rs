//! What particular providers do otherwise than most.

use base64::prelude::*;

use super::*;

impl Company {
    async fn attempt_with(&self, key: SigningKey) -> Reply {
        let away = self.depart("").await;
        self.grant_token(&away, &key.sign(json!({}), &self.claims(&away, person("ann", json!({})))));
        away.returns().await
    }

    /// With a realm that has a scope `groups`, as Keycloak lists it.
    async fn on_keycloak() -> Self {
        let company = Self::new().await;
        company.publish(json!({ "scopes_supported": ["openid", "profile", "email", "groups"] }));
        company
    }
}

impl Away {
    async fn returns_with_invalid_scope(&self) -> Reply {
        let callback =
            format!("{}?error=invalid_scope&state={}", self.query.text("redirect_uri"), self.query.text("state"));
        self.browser.get(&callback).await
    }

    /// The attempt that the browser is sent on with.
    async fn tries_again(&self) -> Self {
        let reply = self.returns_with_invalid_scope().await;
        reply.is(303);
        Self::at(reply.header("location"), self.browser.with_cookies_of(&reply))
    }
}

#[tokio::test]
async fn a_keys_numbers_may_start_with_a_zero_byte_and_be_padded() {
    let ways: [fn(&[u8]) -> String; 2] =
        [|bytes| BASE64_URL_SAFE_NO_PAD.encode([&[0], bytes].concat()), |bytes| BASE64_URL_SAFE.encode(bytes)];
    for way in ways {
        let company = Company::new().await;
        company.issuer.state.lock().write_number = Some(way);
        company.issuer.state.lock().published.push(SigningKey::Curve);
        company.attempt_with(SigningKey::First).await.is(303);
        company.attempt_with(SigningKey::Curve).await.is(303);
        company.issuer.rule(&company.admin, json!({})).await.created();
        company.admin.exchange(&company.issuer.github(json!({}))).await.ok();
        let forged = SigningKey::Second.sign(json!({ "kid": "First" }), &company.issuer.github_claims(json!({})));
        company.admin.exchange(&forged).await.is(401);
    }
}

#[tokio::test]
async fn entras_keys_for_our_application_sign_people_in_and_no_job() {
    let company = Company::new().await;
    company.issuer.state.lock().own_keys = vec![SigningKey::Second];
    company.attempt_with(SigningKey::Second).await.is(303);
    company.assert_unconfirmed(&company.attempt_with(SigningKey::Curve).await, "the issuer has no such key").await;
    company.issuer.rule(&company.admin, json!({})).await.created();
    company.admin.exchange(&SigningKey::Second.sign(json!({}), &company.issuer.github_claims(json!({})))).await.is(401);

    company.set(json!({ "client_id": "another" })).await.ok();
    company.assert_unconfirmed(&company.attempt_with(SigningKey::Second).await, "the issuer has no such key").await;
}

#[tokio::test]
async fn a_sign_in_goes_on_without_a_default_scope_of_groups_that_keycloak_refuses() {
    let company = Company::on_keycloak().await;
    company.admin.post("teams", json!({ "name": "platform", "oidc_groups": ["platform"] })).await.created();
    let first = company.depart("?next=/approvals").await;
    let second = first.tries_again().await;
    assert_eq!(
        [&first.query["scope"], &second.query["scope"]],
        ["openid profile email groups", "openid profile email"]
    );
    // A mapper of the client's own needs no scope.
    company.grant(&second, person("ann", json!({ "groups": ["platform"] })));
    assert_eq!(second.returns().await.header("location"), "/approvals");
    assert_eq!(company.admin.get("teams/platform").await.ok().list("members").len(), 1);

    let linking = company.depart_to_link(&Visitor::as_admin(&company.admin).await).await.tries_again().await;
    assert_eq!(linking.query["prompt"], "login");
    company.grant(&linking, person("own", json!({ "groups": [] })));
    assert_eq!(who(&company.session_of(&linking.returns().await).await).await, "admin · admin in default");
}

#[tokio::test]
async fn it_is_tried_again_only_once_and_never_without_a_scope_that_an_admin_named() {
    let company = Company::on_keycloak().await;
    let second = company.depart("").await.tries_again().await;
    assert_refused(&second.returns_with_invalid_scope().await, "`invalid_scope`");
    let elsewhere = Away { browser: Visitor::new(&company.admin), ..company.depart("").await };
    assert_refused(&elsewhere.returns_with_invalid_scope().await, "not started in this browser");
    company.set(json!({ "scopes": ["groups"] })).await.ok();
    assert_refused(&company.depart("").await.returns_with_invalid_scope().await, "`invalid_scope`");
}
