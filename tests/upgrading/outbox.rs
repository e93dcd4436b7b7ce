//! What 0.2.0 had queued while GitHub and a channel were down.

use super::release::{Upgraded, V0_2_0};
use crate::support::*;

#[tokio::test]
async fn each_commit_status_ends_at_its_last_state() {
    let upgraded = Upgraded::start(V0_2_0).await;
    upgraded.world.outbox_drained().await;
    for (digit, context, state) in [
        ("a", "runtask/dns/pre_apply", "success"),
        ("b", "runtask/statuses/pre_plan", "success"),
        // `pending` was queued before it.
        ("b", "runtask/statuses/post_plan", "failure"),
    ] {
        let posted = upgraded.github.posted(&format!("/repos/acme/infra/statuses/{}", digit.repeat(40)), 1).await;
        assert_eq!(posted.iter().rfind(|status| status["context"] == context).unwrap()["state"], state, "{context}");
    }
}

#[tokio::test]
async fn a_groups_comment_is_edited_and_not_written_again() {
    let upgraded = Upgraded::start(V0_2_0).await;
    upgraded.world.outbox_drained().await;
    assert!(upgraded.github.posted("/issues/21/", 0).await.is_empty());
    let id = upgraded.then["group_comment_id"].as_u64().unwrap() as usize;
    let comment = upgraded.github.state.lock().comments[&id].clone();
    for words in [upgraded.run("dns"), upgraded.run("queue"), "terraform_data.dns"] {
        assert_has(&comment, words);
    }
    // Only the first has `github_details`.
    assert_lacks(&comment, "terraform_data.queue");
}

#[tokio::test]
async fn a_queued_trigger_starts_one_run_even_if_its_event_comes_again() {
    let upgraded = Upgraded::start(V0_2_0).await;
    let (world, event) = (&upgraded.world, upgraded.then["event"].to_string());
    let started = async || {
        let runs = world.triggered().await.into_iter().filter(|run| run["workspace_name"] == "triggered");
        runs.map(|run| run["issue_number"].clone()).collect::<Value>()
    };
    assert_eq!(started().await, json!([24]));
    world.admin.github_bytes("issues", "the-recorded-delivery", event.into()).await.ok();
    assert_eq!(started().await, json!([24]));
}

#[tokio::test]
async fn a_queued_notification_is_sent_as_the_release_tried_to() {
    let upgraded = Upgraded::start(V0_2_0).await;
    let sent = upgraded.world.receiver.next("chat").await.body;
    // The link's host is that of the recording's server.
    let apart = |body: &Value| {
        let (words, link) = body.text("text").split_once("http://").unwrap();
        [words, link.split_once('/').unwrap().1].map(str::to_owned)
    };
    assert_eq!(apart(&sent), apart(&upgraded.then["notification"]));
    upgraded.approve("reviewer", upgraded.run("notifying"), "chat-review").await.ok();
    assert_eq!(statuses(&upgraded.world.run(upgraded.run("notifying")).await), "succeeded: chat-review=passed");
}

#[tokio::test]
async fn a_run_whose_author_github_could_not_name_has_it_looked_up_again_and_is_approved_by_someone_else() {
    let upgraded = Upgraded::start(V0_2_0).await;
    let run = upgraded.run("unknown-author");
    let decided = upgraded.approve("reviewer", run, "review").await.ok();
    assert_eq!([decided.each("authors", "login"), decided["unknown_askers"].clone()], [json!(["pusher"]), json!([])]);
    assert_eq!(statuses(&upgraded.world.admin.settled(run).await), "succeeded: review=passed");
}
