//! GitHub's events, the runs that they trigger, and what is posted back.

use std::sync::atomic::{AtomicI64, Ordering};

use crate::support::*;

fn comment_event(body: &str, author: Value, association: &str) -> Value {
    static NEXT_ID: AtomicI64 = AtomicI64::new(1);
    let comment = json!({ "id": NEXT_ID.fetch_add(1, Ordering::Relaxed), "body": body, "user": author, "author_association": association });
    json!({ "action": "created", "comment": comment, "issue": { "number": 8, "pull_request": {} }, "sender": author, "repository": repository() })
}

/// The text of the one comment that the event leads to, which must start no run.
async fn refusal(world: &World, github: &Github, name: &str, event: &Value) -> String {
    world.outbox_drained().await;
    github.state.lock().posts.clear();
    let runs = world.triggered().await.len();
    world.admin.github(name, event).await;
    world.outbox_drained().await;
    let [comment] = &github.posted("/comments", 1).await[..] else { panic!("more than one comment") };
    assert_eq!(world.triggered().await.len(), runs);
    comment.text("body").to_owned()
}

async fn statuses_posted(github: &Github, count: usize) -> Vec<String> {
    let posts = github.posted(&format!("/statuses/{HEAD_SHA}"), count).await;
    posts.iter().map(|status| format!("{} {}", status.text("context"), status.text("state"))).collect()
}

#[tokio::test]
async fn only_a_good_signature_is_heard_and_with_no_secret_none() {
    let (world, _) = World::on_github(|_| {}).await;
    let event = label_event("resolve", account(1, "someone"));
    for signature in ["", "sha256=", "sha256=zz", &format!("sha256={}", "0".repeat(64))] {
        let request = world
            .admin
            .request("POST", "github/webhook")
            .header("x-github-event", "issues")
            .header("x-hub-signature-256", signature);
        Reply::to(request.json(&event)).await.refused(401, "X-Hub-Signature-256");
    }
    world.admin.github_bytes("issues", "a", b"not json".into()).await.refused(400, "not JSON");
    for (name, payload) in [
        ("ping", json!({ "zen": "calm" })),
        ("future_event", json!([])),
        ("issues", json!({ "action": "labeled", "sender": null })),
    ] {
        assert_eq!(world.admin.github(name, &payload).await, "ignored");
    }
    let (unset, _) = World::on_github(|settings| settings.webhook_secret = None).await;
    unset.admin.github_bytes("issues", "a", event.to_string().into()).await.is(401);
    assert_eq!(world.triggered().await.len() + unset.triggered().await.len(), 0);
}

#[tokio::test]
async fn a_label_starts_one_attributed_run_and_gets_its_link_and_verdict_but_no_findings() {
    let (world, github) = World::on_github(|_| {}).await;
    world.mandatory("agent", 0).await;
    world.person("labeler", 1).await;
    world.admin.github("issues", &label_event("unrelated", account(1, "labeler"))).await;
    let payload = label_event(" Resolve ", account(1, "labeler")).to_string();
    let form = url::form_urlencoded::Serializer::new(String::new()).append_pair("payload", &payload).finish();
    for body in [form, payload] {
        world.admin.github_bytes("issues", "delivery-1", body.into()).await.ok();
    }

    let [run] = &world.triggered().await[..] else { panic!("not one run") };
    let expected = json!({
        "trigger_type": "webhook_label_issue", "issue_number": 7, "installation_id": 1, "post_to_github": true,
        "actor": { "id": 1, "login": "labeler", "is_bot": false },
        "webhook_event": { "delivery_id": "delivery-1", "type": "issues", "sender": { "id": 1, "login": "labeler" } },
    });
    expected.as_object().unwrap().iter().for_each(|(name, value)| assert_eq!(&run[name], value, "{name}"));
    assert_eq!(run["initiator"]["name"], "labeler");
    let hook = world.receiver.next("agent").await;
    let trigger = &hook.body["trigger"];
    assert_eq!(
        json!([trigger["type"], trigger["repository"]["full_name"], trigger["issue_number"]]),
        json!(["issue_label", "acme/app", 7])
    );
    hook.report_with("failed", "a private finding", &[]).await.ok();

    let comments = github.posted("/repos/acme/app/issues/7/comments", 2).await;
    assert!(comments.iter().all(|comment| comment.text("body").ends_with(run.text("url"))));
    assert_has(comments[1].text("body"), "**failed**");
    assert_lacks(&json!(comments).to_string(), "finding");
    assert_eq!(github.state.lock().tokens_issued, 1);
    assert_lacks(&world.server.database.contents().await, "A title that changes");
}

#[tokio::test]
async fn a_label_on_a_pull_request_gets_a_status_for_each_stage_that_ran() {
    let (world, github) = World::on_github(|_| {}).await;
    world.mandatory("scan", 0).await;
    world.publish(json!({ "last_stage": "pre_apply" })).await;
    let mut event = label_event("check", account(1, "someone"));
    event["pull_request"] = json!({ "number": 8, "head": { "sha": HEAD_SHA, "ref": "feature" } });
    world.admin.github("pull_request", &event).await;
    let scan = world.receiver.next("scan").await;
    world.outbox_drained().await;
    scan.fail().await;
    world.outbox_drained().await;
    assert_eq!(
        statuses_posted(&github, 3).await,
        ["runtask/app/pre_plan success", "runtask/app/post_plan pending", "runtask/app/post_plan failure"]
    );
}

#[tokio::test]
async fn a_service_users_run_gets_statuses_and_a_persons_never() {
    let (world, github) = World::on_github(|settings| {
        (settings.app_id, settings.private_key, settings.token) = (None, None, Some("plain".into()))
    })
    .await;
    let (_, ci) = world.admin.user(json!({ "name": "ci", "kind": "service" })).await;
    let body = |post: Value| json!({ "workspace": "app", "through": "pre_plan", "vcs": { "commit_sha": HEAD_SHA }, "post_to_github": post });
    for (api, post) in [(&world.admin, json!(true)), (&ci, json!(false)), (&ci, Value::Null)] {
        api.post("runs", body(post)).await.created();
    }
    world.outbox_drained().await;
    assert_eq!(statuses_posted(&github, 1).await, ["runtask/app/pre_plan success"]);
}

#[tokio::test]
async fn three_of_the_eight_associations_may_trigger_by_comment() {
    let (world, github) = World::on_github(|_| {}).await;
    world.person("author", 1).await;
    for association in ["CONTRIBUTOR", "FIRST_TIMER", "FIRST_TIME_CONTRIBUTOR", "MANNEQUIN", "NONE", "SOMETHING_NEW"] {
        let said =
            refusal(&world, &github, "issue_comment", &comment_event("@issuetopr", account(1, "author"), association))
                .await;
        assert_has(&said, "Only owners, members and collaborators");
    }
    for (count, association) in [(1, "OWNER"), (2, "MEMBER"), (3, "COLLABORATOR")] {
        let event = comment_event("Do it, @issuetopr.", account(1, "author"), association);
        // The same comment, under two delivery ids.
        assert_eq!(
            [world.admin.github("issue_comment", &event).await, world.admin.github("issue_comment", &event).await],
            ["queued", "duplicate"]
        );
        let runs = world.triggered().await;
        assert_eq!(
            json!([runs.len(), runs[0]["trigger_type"], runs[0]["pr_number"], runs[0]["vcs"]["commit_sha"]]),
            json!([count, "webhook_comment_pr", 8, HEAD_SHA])
        );
    }
}

#[tokio::test]
async fn a_comment_is_checked_for_bot_association_account_and_key_in_that_order() {
    let (world, github) = World::on_github(|_| {}).await;
    world.publish(json!({ "requires_api_key": true })).await;
    let by_author = |association| comment_event("@issuetopr", account(1, "author"), association);
    let mut on_an_issue = by_author("OWNER");
    on_an_issue["issue"] = json!({ "number": 8 });
    let mut edited = by_author("OWNER");
    edited["action"] = "edited".into();
    let silent = [
        comment_event("@issuetopr", account(9, "helper[bot]"), "NONE"),
        comment_event("> @issuetopr", account(1, "author"), "OWNER"),
        on_an_issue,
        edited,
    ];
    for event in silent {
        assert_eq!(world.admin.github("issue_comment", &event).await, "ignored");
    }
    assert_has(&refusal(&world, &github, "issue_comment", &by_author("NONE")).await, "Only owners");
    assert_has(&refusal(&world, &github, "issue_comment", &by_author("MEMBER")).await, "sign up");
    let author = world.person("author", 1).await;
    assert_has(
        &refusal(&world, &github, "issue_comment", &by_author("MEMBER")).await,
        &format!("{}/settings", world.admin.url),
    );
    author.put("me/api-key", json!({ "provider": "llm", "key": "the-api-key" })).await.ok();
    world.admin.github("issue_comment", &by_author("MEMBER")).await;
    assert_eq!(world.triggered().await.len(), 1);
}

#[tokio::test]
async fn github_is_asked_for_write_permission_where_a_trigger_or_the_organization_says_so() {
    let (world, github) = World::on_github(|_| {}).await;
    world.publish(json!({ "triggers": [{ "type": "issue_label", "label": "resolve", "require_write": true }, { "type": "pr_comment", "command": "/go" }] })).await;
    github.state.lock().permissions.extend([
        ("writer", (1, "write")),
        ("reader", (2, "read")),
        ("taken-over", (99, "admin")),
    ]);
    for sender in [account(2, "reader"), account(3, "taken-over"), account(4, "unknown")] {
        assert_has(&refusal(&world, &github, "issues", &label_event("resolve", sender)).await, "may write");
    }
    world.admin.github("issues", &label_event("resolve", account(1, "writer"))).await;
    assert_eq!(world.triggered().await.len(), 1);

    world.person("writer", 1).await;
    assert_has(
        &refusal(&world, &github, "issue_comment", &comment_event("/go", account(1, "writer"), "CONTRIBUTOR")).await,
        "Only owners",
    );
    world.admin.put("organization", json!({ "github_check_permission": true })).await.ok();
    assert_has(
        &refusal(&world, &github, "issue_comment", &comment_event("/go", account(2, "reader"), "NONE")).await,
        "Only owners",
    );
    world.admin.github("issue_comment", &comment_event("/go", account(1, "writer"), "CONTRIBUTOR")).await;
    assert_eq!(world.triggered().await.len(), 2);
}

#[tokio::test]
async fn a_trigger_that_cannot_start_says_so() {
    let (world, github) = World::on_github(|_| {}).await;
    world.mandatory("scan", 0).await;
    world.launch().await.created();
    let event = label_event("resolve", account(1, "someone"));
    for (settings, why) in
        [(json!({ "concurrency_limit": 1 }), "at its limit of 1"), (json!({ "paused": true }), "is paused")]
    {
        world.admin.put("workflows/deploy/settings", settings).await.ok();
        assert_has(&refusal(&world, &github, "issues", &event).await, why);
    }
}

#[tokio::test]
async fn while_github_is_down_a_run_goes_on_and_its_posts_outlive_a_restart() {
    let (mut world, github) = World::on_github(|_| {}).await;
    github.state.lock().is_down = true;
    world.admin.github("issues", &label_event("resolve", account(1, "someone"))).await;
    assert_eq!(world.triggered().await[0]["status"], "succeeded");
    world.server.stop().await;
    github.state.lock().is_down = false;
    world.server.pass_seconds(600);
    world.server.resume().await;
    let comments = github.posted("/comments", 2).await;
    assert_has(comments[0].text("body"), "Started");
    assert_has(comments[1].text("body"), "**succeeded**");
}

#[tokio::test]
async fn posts_wait_as_long_as_a_rate_limit_says() {
    let (world, github) = World::on_github(|_| {}).await;
    let now = async || {
        world.server.database.texts("SELECT CAST(MAX(created_at) AS TEXT) FROM runs").await[0].parse::<i64>().unwrap()
            / 1000
    };
    let in_an_hour = (jsonwebtoken::get_current_timestamp() + 3600).to_string();
    let limits = [
        (403, vec![("x-ratelimit-remaining", "0".to_owned()), ("x-ratelimit-reset", in_an_hour)], 3600),
        (429, vec![("retry-after", "900".to_owned())], 900),
        (403, vec![], 60),
    ];
    for (round, (status, headers, seconds)) in limits.into_iter().enumerate() {
        github.state.lock().refusals.push_back((status, headers));
        world.admin.github("issues", &label_event("resolve", account(1, "someone"))).await;
        world.triggered().await;
        let due = "SELECT CAST(due_at AS TEXT) FROM outbox JOIN github_pace ON due_at = paused_until";
        let due_at = eventually("the pause", async || world.server.database.texts(due).await.pop())
            .await
            .parse::<i64>()
            .unwrap()
            / 1000;
        assert!((due_at - now().await - seconds).abs() < 30, "{seconds} s were asked for");
        assert_eq!(github.state.lock().posts.len(), round * 2);
        world.server.pass_seconds(seconds as u64 + 30);
        world.outbox_drained().await;
    }
    assert_eq!(github.state.lock().posts.len(), 6);
}

#[tokio::test]
async fn a_comment_starts_its_run_on_the_pull_requests_commit_or_not_at_all() {
    let (world, github) = World::on_github(|_| {}).await;
    world.person("author", 1).await;
    let event = || comment_event("@issuetopr", account(1, "author"), "OWNER");
    github.state.lock().refusals.push_back((404, Vec::new()));
    assert_has(&refusal(&world, &github, "issue_comment", &event()).await, "could not be checked");

    for status in [502, 200] {
        github.state.lock().refusals.push_back((status, Vec::new()));
        world.admin.github("issue_comment", &event()).await;
        assert_eq!(world.triggered().await[0]["vcs"]["commit_sha"], HEAD_SHA);
        world.outbox_drained().await;
    }

    // By the end of a long limit, the head may be another commit.
    github.state.lock().posts.clear();
    github.state.lock().refusals.push_back((429, vec![("retry-after", "3000".to_owned())]));
    world.admin.github("issue_comment", &event()).await;
    for failures in 1..=6 {
        let failed = format!("SELECT lane FROM outbox WHERE queue = 'triggers' AND failures >= {failures}");
        eventually("another attempt", async || world.server.database.texts(&failed).await.pop()).await;
        world.server.pass_seconds(1 << (failures - 1));
    }
    assert_eq!(world.triggered().await.len(), 2);
    world.server.pass_seconds(3000);
    assert_has(github.posted("/comments", 1).await[0].text("body"), "could not be checked");

    // The person has been told to ask again, and a late run could replace theirs.
    let failed = world.admin.get("failed-jobs").await.ok()["items"][0].take();
    assert_eq!(json!([failed["queue"], failed["can_retry"]]), json!(["triggers", false]));
    world.admin.post(&format!("failed-jobs/{}/retry", failed.text("id")), json!({})).await.is(409);
}

#[tokio::test]
async fn an_installation_belongs_to_one_organization_and_typing_its_repository_gains_nothing() {
    let (world, github) = World::on_github(|_| {}).await;
    let tenant = World::set_up(world.server.other_organization("tenant").await, ()).await;
    tenant.configure(json!({ "repository": { "id": 500, "full_name": "acme/app", "owner_id": 10 } })).await;
    tenant.publish(json!({ "triggers": [{ "type": "issue_label", "label": "resolve" }] })).await;
    let post = json!({ "workflow": "deploy", "issue_number": 99, "post_to_github": true });
    tenant.admin.post("runs", post.clone()).await.created();
    world.admin.github("issues", &label_event("resolve", account(1, "someone"))).await;
    world.outbox_drained().await;
    assert_eq!(
        (world.triggered().await.len(), tenant.admin.get("runs?scope=all").await.ok().list("items").len()),
        (1, 1)
    );
    assert_eq!(github.posted("/issues/99/", 0).await.len(), 0);

    Finished::run(&mut world.server.database.command(&[
        "admin",
        "assign-installation",
        "1",
        "--organization",
        "tenant",
    ]))
    .await
    .exited(0);
    world.admin.post("runs", post).await.created();
    world.admin.github("issues", &label_event("resolve", account(1, "someone"))).await;
    world.outbox_drained().await;
    assert_eq!(
        (world.triggered().await.len(), tenant.admin.get("runs?scope=all").await.ok().list("items").len()),
        (2, 2)
    );
    assert_eq!((github.posted("/issues/99/", 0).await.len(), github.posted("/issues/7/", 4).await.len()), (0, 4));
}

#[tokio::test]
async fn renames_and_installations_are_followed() {
    let (world, github) = World::on_github(|_| {}).await;
    let installation = json!({ "id": 5, "account": account(10, "acme") });
    let listed = json!([{ "id": 500, "full_name": "acme/app" }, { "id": 501, "full_name": "acme/new" }]);
    let installed = async || world.admin.get("repositories").await.ok().each("items", "installation_id");
    world
        .admin
        .github("installation", &json!({ "action": "created", "installation": installation, "repositories": listed }))
        .await;
    assert_eq!(installed().await, json!([5, 5]));
    let removed = json!({ "action": "removed", "installation": installation, "repositories_added": [], "repositories_removed": [listed[1]] });
    world.admin.github("installation_repositories", &removed).await;
    assert_eq!(installed().await, json!([5, null]));

    let renamed = json!({ "id": 500, "full_name": "acme/core", "owner": account(10, "acme") });
    world
        .admin
        .github("repository", &json!({ "action": "renamed", "repository": renamed, "installation": installation }))
        .await;
    assert_eq!(world.admin.get("workspaces/app").await.ok()["repository"]["full_name"], "acme/core");
    world
        .admin
        .post("runs", json!({ "workflow": "deploy", "issue_number": 7, "post_to_github": true }))
        .await
        .created();
    github.posted("/repos/acme/core/", 2).await;
    assert_eq!(github.state.lock().posts[0].1, "ghs_5");
    world.admin.github("installation", &json!({ "action": "deleted", "installation": installation })).await;
    assert_eq!(installed().await, json!([null, null]));
}

#[tokio::test]
async fn the_example_workflows_hand_their_work_to_a_run_task() {
    let (world, _) = World::on_github(|_| {}).await;
    world.admin.delete("workflows/deploy").await.is(204);
    let agent = world
        .task(
            "agent",
            json!({ "application_id": crate::integrating::applications::almighty(&world.admin).await["id"] }),
        )
        .await;
    for key in ["resolveIssue", "createDependentPR"] {
        let example = std::fs::read_to_string(example_path(&format!("{key}.json"))).unwrap();
        world.admin.send("POST", "workflows", example.replace("RUN_TASK_ID", &agent)).await.created();
        world.admin.post(&format!("workflows/{key}/publish"), json!({})).await.ok();
    }
    world.person("author", 1).await.put("me/api-key", json!({ "provider": "llm", "key": "the-api-key" })).await.ok();

    world.admin.github("issues", &label_event("resolve", account(1, "author"))).await;
    assert_eq!(world.receiver.next("agent").await.body["workflow"]["key"], "resolveIssue");
    let event = comment_event("@issuetopr", account(1, "author"), "MEMBER");
    world.admin.github("issue_comment", &event).await;
    let hook = world.receiver.next("agent").await;
    assert_eq!(
        (hook.body["workflow"].text("key"), &hook.body["trigger"]["comment_id"]),
        ("createDependentPR", &event["comment"]["id"])
    );
    assert_eq!(hook.get("/initiator-api-key").await.ok()["key"], "the-api-key");
}

#[tokio::test]
async fn a_repository_or_an_issue_that_refuses_posts_holds_up_no_other() {
    let (world, github) = World::on_github(|_| {}).await;
    world
        .admin
        .post("workspaces", json!({ "name": "closed", "repository": { "id": 9, "full_name": "sso/app" } }))
        .await
        .created();
    let post = |workspace| json!({ "workspace": workspace, "issue_number": 7, "post_to_github": true });
    world.admin.post("runs", post("closed")).await.created();
    let put_off = "SELECT lane FROM outbox, runs WHERE failures = 1 AND due_at >= created_at + 60000";
    eventually("the refusal", async || world.server.database.texts(put_off).await.pop()).await;
    assert_eq!(world.server.database.texts("SELECT 'paused' FROM github_pace WHERE paused_until > 0").await, [""; 0]);
    let (_, ci) = world.admin.user(json!({ "name": "ci", "kind": "service" })).await;
    let mut refused = json!({ "workspace": "app", "through": "pre_plan", "vcs": { "commit_sha": HEAD_SHA } });
    (refused["issue_number"], refused["post_to_github"]) = (json!(403), json!(true));
    ci.post("runs", refused).await.created();
    world.admin.post("runs", post("app")).await.created();
    github.posted("/repos/acme/app/issues/7/", 1).await;
    assert_eq!(statuses_posted(&github, 1).await, ["runtask/app/pre_plan success"]);
}

#[tokio::test]
async fn linking_a_repository_as_it_once_was_does_not_undo_its_transfer() {
    let (world, _) = World::on_github(|_| {}).await;
    let moved = json!({ "id": 500, "full_name": "new/app", "owner": account(20, "new") });
    world
        .admin
        .github("repository", &json!({ "action": "transferred", "repository": moved, "installation": { "id": 1 } }))
        .await;
    world.configure(json!({ "repository": { "id": 500, "full_name": "acme/app", "owner_id": 10 } })).await;
    assert_eq!(world.admin.get("repositories/500").await.ok()["owner_id"], 20);
}
