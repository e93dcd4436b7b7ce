//! Jobs and people who signed in to 0.2.0 through an issuer.

use base64::prelude::*;

use super::release::{Upgraded, V0_2_0};
use crate::support::*;

async fn finish(upgraded: &Upgraded, job: &Api, run: &str) {
    job.post(&format!("runs/{run}/advance"), json!({ "through": "pre_apply" })).await.ok();
    upgraded.next("scanner").await.pass().await;
    assert_eq!(statuses(&job.settled(run).await), "succeeded: scanner=passed");
}

#[tokio::test]
async fn a_jobs_token_drives_its_own_pipelines_run_and_no_other() {
    let upgraded = Upgraded::start(V0_2_0).await;
    for (own, other) in [("github-job", "gitlab-job"), ("gitlab-job", "github-job")] {
        upgraded.user(own).get(&format!("runs/{}", upgraded.run(other))).await.is(404);
        finish(&upgraded, &upgraded.user(own), upgraded.run(own)).await;
    }
    let (job, mut request) = (upgraded.user("pull-request-job"), json!({ "workspace": "jobs" }));
    job.post("runs", request.clone()).await.refused(403, "only speculative runs");
    request["is_speculative"] = true.into();
    job.post("runs", request).await.created();
}

#[tokio::test]
async fn a_later_job_of_the_same_pipeline_signs_in_and_goes_on() {
    let upgraded = Upgraded::start(V0_2_0).await;
    for name in ["github-job", "gitlab-job"] {
        let claims = upgraded.issuer.claims(upgraded.then["job_claims"][name].clone());
        let job = upgraded.world.admin.job(&SigningKey::First.sign(json!({}), &claims)).await;
        finish(&upgraded, &job, upgraded.run(name)).await;
    }
}

#[tokio::test]
async fn a_linked_user_keeps_their_session_and_signs_in_again_as_the_same_user() {
    let upgraded = Upgraded::start(V0_2_0).await;
    let (issuer, nobody) = (&upgraded.issuer, Visitor::new(&upgraded.world.admin));
    assert_has(&upgraded.browser("linked_session").get("/settings").await.text(), "<p>linked · member");

    let departure = nobody.get("/sign-in/oidc").await;
    let asked: Value = url::Url::parse(departure.header("location")).unwrap().query_pairs().into_owned().collect();
    assert_eq!(asked["scope"], "openid profile roles");
    let person = json!({ "sub": "s-linked", "aud": "runtask", "nonce": asked["nonce"], "roles": [] });
    let id_token = SigningKey::First.sign(json!({}), &issuer.claims(person));
    issuer.state.lock().codes.insert("code".to_owned(), json!({ "id_token": id_token }));
    let callback = format!("{}?code=code&state={}", asked.text("redirect_uri"), asked.text("state"));
    let arrival = nobody.with_cookies_of(&departure).get(&callback).await;
    assert_has(&nobody.with_cookies_of(&arrival).get("/settings").await.text(), "<p>linked · member");

    let secret = format!("runtask:{}", upgraded.then["keys"].text("oidc_client_secret").replace(' ', "+"));
    assert_eq!(issuer.state.lock().trades[0].0, format!("Basic {}", BASE64_STANDARD.encode(secret)));
    // The provider no longer names their group.
    assert_eq!(upgraded.user("linked").get("approvals").await.ok()["items"], json!([]));
}

#[tokio::test]
async fn an_unused_sign_in_link_still_sets_a_password() {
    let upgraded = Upgraded::start(V0_2_0).await;
    let browser = Visitor::by_link(&upgraded.world.admin, upgraded.then["sign_in_links"].text("invited")).await;
    assert_has(&browser.get("/settings").await.text(), "<p>invited · member");
}

#[tokio::test]
async fn the_links_and_passwords_that_the_release_left_to_linked_people_no_longer_work() {
    let upgraded = Upgraded::start(V0_2_0).await;
    let (world, nobody) = (&upgraded.world, Visitor::new(&upgraded.world.admin));
    nobody.post(upgraded.then["sign_in_links"].text("linked-later"), &[("password", PASSWORD)]).await.is(404);
    let password = upgraded.then["password_session"].text("password");
    nobody.post("/sign-in", &[("name", "linked-with-password"), ("password", password)]).await.is(401);

    // Their tokens may be in use by programs.
    world.server.pass_seconds(31 * 86_400);
    upgraded.user("linked-later").get("me").await.ok();
}
