//! A receiver that was written for a release's webhook finds all of it in today's.

use super::breaks::{self, assert_none, assert_noticed, remove, rename};
use super::release::{Upgraded, V0_1_0, releases};
use crate::support::*;

/// The release tried to deliver this same webhook, so every value must be the same, and not only its shape.
#[tokio::test]
async fn the_body_holds_all_that_the_release_sent() {
    for release in releases() {
        let upgraded = Upgraded::start(release).await;
        for name in upgraded.then["webhooks"].as_object().unwrap().keys().filter(|name| name.starts_with("flaky")) {
            assert_none(&breaks::in_document(&upgraded.sent(name).body, &upgraded.next(name).await.body));
        }
    }
}

fn breaks_after(change: impl FnOnce(&mut Value)) -> Vec<String> {
    let then = V0_1_0.json("sqlite.json")["webhooks"]["flaky"].take();
    let mut now = then.clone();
    change(&mut now);
    breaks::in_document(&then, &now)
}

#[test]
fn a_body_that_lost_something_is_noticed() {
    assert_noticed(&breaks_after(|body| remove(body, "run_id")), ".run_id is gone");
    // A null is a field too.
    assert_noticed(&breaks_after(|body| remove(&mut body["trigger"], "comment_id")), ".trigger.comment_id is gone");
    assert_noticed(
        &breaks_after(|body| rename(&mut body["prior_results"][0], "status", "verdict")),
        "[0].status is gone",
    );
    assert_noticed(&breaks_after(|body| body["stage"] = json!("post-plan")), ".stage was \"post_plan\"");
    assert_noticed(&breaks_after(|body| body["priority"] = json!("1")), ".priority was 1");
    assert_noticed(&breaks_after(|body| body["workflow"] = json!("deploy")), ".workflow was {");
    assert_noticed(&breaks_after(|body| body["prior_results"] = json!([])), ".prior_results was [");
}

#[test]
fn a_body_may_gain_fields() {
    assert_none(&breaks_after(|body| {
        body["added"] = json!(1);
        body["prior_results"][0]["override"]["added"] = json!({});
    }));
}
