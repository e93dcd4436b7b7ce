//! What is sent to GitHub stays within its limits, and what matters most goes first.

use std::time::Duration;

use runtask_engine::Time;

use crate::support::*;

/// The workspaces `roots` are on the repository, and `guard` blocks every deletion.
async fn scene(roots: &[impl AsRef<str>]) -> (World, Github, Api) {
    let (world, github) = World::on_github(|_| {}).await;
    world.roots(roots, json!({ "repository": { "id": 500, "full_name": "acme/app" } })).await;
    world.guard_everywhere().await;
    let (_, ci) = world.admin.user(json!({ "name": "ci", "kind": "service" })).await;
    (world, github, ci)
}

/// A run through `post_plan` that has its verdict.
async fn plan(ci: &Api, workspace: &str, action: &str, sha: &str, group: Option<&str>) {
    let new = json!({
        "workspace": workspace, "through": "post_plan", "plan": plan_with(action, "terraform_data.it"), "group": group,
        "vcs": { "commit_sha": sha },
    });
    ci.settled(&ci.post("runs", new).await.id()).await;
}

/// Makes GitHub answer a comment with a limit of 15 minutes.
async fn limit_writes(world: &World, github: &Github) {
    github.state.lock().refusals.push_back((403, vec![("retry-after", "900".to_owned())]));
    world.start_with(json!({ "issue_number": 7, "post_to_github": true })).await;
    let paused = "SELECT 'paused' FROM github_pace WHERE paused_until > 0";
    eventually("the pause", async || world.server.database.texts(paused).await.pop()).await;
}

/// Each is a commit, a context and a state.
fn statuses_sent(github: &Github) -> Vec<String> {
    let line = |(path, _, body): &(String, String, Value)| {
        Some(format!("{} {} {}", path.split_once("/statuses/")?.1, body.text("context"), body.text("state")))
    };
    github.state.lock().posts.iter().filter_map(line).collect()
}

#[track_caller]
fn assert_a_second_apart(writes: &[Time]) {
    assert!(writes.windows(2).all(|pair| pair[1].since(pair[0]) >= Duration::from_secs(1)), "{writes:?}");
}

#[tokio::test]
async fn writes_are_a_second_apart_across_nodes_and_restarts() {
    let (database, github) = (Database::new().await, Github::start().await);
    let start = || {
        Process::start_with(&database, |command| {
            command
                .env("RUNTASK_GITHUB_TOKEN", "plain")
                .env("RUNTASK_GITHUB_API_URL", format!("{}/api/v3", github.url));
        })
    };
    let mut world = World::set_up_with(start().await).await;
    let second = if database.postgres_url().is_some() { Some(start().await) } else { None };
    world.configure(json!({ "repository": { "id": 500, "full_name": "acme/app" } })).await;
    let (_, ci) = world.admin.user(json!({ "name": "ci", "kind": "service" })).await;
    let other = second.as_ref().map_or(ci.clone(), |node| node.admin.with_token(&ci.token));
    for (node, sha) in [(&ci, "a1"), (&other, "a2"), (&ci, "a3"), (&other, "a4")] {
        node.post("runs", json!({ "workspace": "app", "through": "pre_plan", "vcs": { "commit_sha": sha } }))
            .await
            .created();
    }
    github.posted("/statuses/", 1).await;
    world.server.terminate().await;
    world.server.resume().await;
    github.posted("/statuses/", 4).await;
    assert_a_second_apart(&github.state.lock().writes);
}

#[tokio::test]
async fn a_status_that_a_newer_one_has_replaced_is_not_sent() {
    let (world, github, ci) = scene(&["dns"]).await;
    limit_writes(&world, &github).await;
    for action in ["create", "delete", "create", "create", "delete"] {
        plan(&ci, "dns", action, "a1", None).await;
    }
    world.server.pass_seconds(900);
    world.outbox_drained().await;
    let mut sent = statuses_sent(&github);
    sent.sort();
    assert_eq!(sent, ["a1 runtask/dns/post_plan failure", "a1 runtask/dns/pre_plan success"]);
    assert_a_second_apart(&github.state.lock().writes);
}

#[tokio::test]
async fn a_large_group_holds_up_neither_another_run_nor_its_own_block() {
    let roots = Vec::from_iter((0..40).map(|number| format!("root{number}")));
    let (world, github, ci) = scene(&roots).await;
    limit_writes(&world, &github).await;
    for root in &roots {
        plan(&ci, root, if root == "root39" { "delete" } else { "create" }, "a1", Some("change")).await;
    }
    plan(&ci, "app", "create", "a1", None).await;
    plan(&ci, "app", "create", "b2", None).await;
    world.server.pass_seconds(900);
    world.outbox_drained().await;
    let sent = statuses_sent(&github);
    for early in
        ["a1 runtask/root39/post_plan failure", "a1 runtask/app/post_plan success", "b2 runtask/app/post_plan success"]
    {
        assert!(sent[..10].iter().any(|status| status == early), "{early} is late in {sent:#?}");
    }
    assert_eq!(sent.len(), 2 * 42, "one for each stage of each run");
}

#[tokio::test]
async fn a_block_that_github_fails_to_take_still_replaces_an_earlier_pass() {
    let (mut world, github, ci) = scene(&["dns"]).await;
    plan(&ci, "dns", "create", "a1", None).await;
    world.outbox_drained().await;
    github.state.lock().is_down = true;
    plan(&ci, "dns", "delete", "a1", None).await;
    // As after half a day of failures.
    world.server.stop().await;
    world.server.database.texts("UPDATE outbox SET failures = 80").await;
    github.state.lock().is_down = false;
    // An answer of 200 with no JSON is no proof that GitHub has it.
    github.state.lock().refusals.extend([502, 200, 502, 200, 200, 200].map(|status| (status, Vec::new())));
    world.server.resume().await;
    let drained = async || {
        world.server.pass_seconds(600);
        world.server.database.texts("SELECT lane FROM outbox").await.is_empty().then_some(())
    };
    eventually("the outbox to drain", drained).await;
    let last = statuses_sent(&github).into_iter().rfind(|status| status.contains("post_plan"));
    assert_eq!(last.unwrap(), "a1 runtask/dns/post_plan failure");
}

/// After the first 100, one in 9 s makes 500 an hour.
#[tokio::test]
async fn no_hour_has_more_than_500_comments_and_statuses_do_not_wait_for_them() {
    let (mut world, github, ci) = scene(&["dns"]).await;
    let (clock, comments) = (world.server.settings.clock.clone(), || github.state.lock().comments.len() as u64);
    let started = clock.now();
    for _ in 0..80 {
        let new = json!({ "workspace": "app", "through": "pre_plan", "last_stage": "pre_plan", "issue_number": 7, "post_to_github": true });
        world.admin.post("runs", new).await.created();
    }
    for round in 0..2 {
        let is_held_back = async || {
            world.skip_gap_between_writes().await;
            let held = "SELECT lane FROM outbox, github_pace WHERE due_at = comment_clock - 891000";
            world.server.database.texts(held).await.pop().filter(|_| comments() >= 100 + round * 15)
        };
        eventually("a comment to be held back", is_held_back).await;
        assert!(comments() <= 100 + clock.now().since(started).as_secs() / 9, "{}", comments());
        world.server.stop().await;
        world.server.pass_seconds(45 * (1 - round));
        world.server.resume().await;
    }
    plan(&ci, "dns", "create", "a1", None).await;
    github.posted("/statuses/", 1).await;
    assert!(comments() < 160);
}

#[tokio::test]
async fn when_comments_run_short_a_group_posts_its_verdict_and_no_progress() {
    let (world, github, ci) = scene(&["dns"]).await;
    world.scan_everywhere().await;
    let ahead = world.server.settings.clock.now().plus_seconds(800).millis();
    let used_up = format!("INSERT INTO github_pace (installation_id, comment_clock) VALUES (1, {ahead})");
    world.server.database.texts(&used_up).await;
    let new = json!({ "workspace": "dns", "through": "post_plan", "group": "change", "pr_number": 12, "post_to_github": true });
    let run = ci.post("runs", with(new, json!({ "plan": plan_with("create", "terraform_data.it") }))).await.id();
    let hook = world.receiver.next("scan").await;
    // Posts are tried in the order that they came.
    world.start_with(json!({ "through": "pre_plan", "issue_number": 7, "post_to_github": true })).await;
    github.posted("/issues/7/", 1).await;
    assert_eq!(github.posted("/issues/12/", 0).await.len(), 0);
    hook.fail().await;
    ci.settled(&run).await;
    world.server.pass_seconds(9);
    assert_has(github.posted("/issues/12/", 1).await[0].text("body"), "runtask: blocked");
}

async fn unknown_askers(world: &World, ci: &Api, approver: &Api) -> Value {
    let run = ci.post("runs", json!({ "workspace": "app", "through": "post_plan", "pr_number": 11 })).await.id();
    let request = world.result(&run, "approval").await;
    approver.get(&format!("approvals/{}", request.text("id"))).await.ok()["unknown_askers"].take()
}

#[tokio::test]
async fn a_limit_on_a_write_holds_back_no_look_up_and_one_on_a_look_up_does() {
    let (world, github) = World::on_github(|_| {}).await;
    let (_, ci) = world.admin.user(json!({ "name": "ci", "kind": "service" })).await;
    let (id, approver) = world.admin.user(json!({ "name": "approver" })).await;
    world.approval(0, json!({ "approvers": [id] })).await;
    github.state.lock().authors.insert(11, account(1, "author"));
    limit_writes(&world, &github).await;
    assert_eq!(unknown_askers(&world, &ci, &approver).await, json!([]));

    // For the run's start, and for the second look-up as its request is opened.
    github.state.lock().refusals.extend([(200, Vec::new()), (200, Vec::new())]);
    assert_has(&unknown_askers(&world, &ci, &approver).await.to_string(), "cannot be read");
    for status in [429, 503] {
        github.state.lock().refusals.push_back((status, vec![("retry-after", "300".to_owned())]));
        assert_ne!(unknown_askers(&world, &ci, &approver).await, json!([]));
        assert_has(&unknown_askers(&world, &ci, &approver).await.to_string(), "rate limit");
        world.server.pass_seconds(300);
        assert_eq!(unknown_askers(&world, &ci, &approver).await, json!([]));
    }
}

#[tokio::test]
async fn a_comment_whose_answer_cannot_be_read_is_not_posted_again() {
    let (world, github) = World::on_github(|_| {}).await;
    github.state.lock().refusals.push_back((201, Vec::new()));
    world.admin.settled(&world.start_with(json!({ "issue_number": 8, "post_to_github": true })).await).await;
    world.outbox_drained().await;
    assert!(github.state.lock().refusals.is_empty());
    for comment in github.posted("/issues/8/", 0).await {
        assert_lacks(comment.text("body"), "Started a run");
    }
}
