//! A waiver accepts one finding until a date.

use super::*;

fn in_days(days: i64) -> String {
    (chrono::Utc::now() + chrono::TimeDelta::days(days)).to_rfc3339()
}

/// An advisory scanner with one finding, and a policy that denies every finding. Answers with the scanner's id.
async fn scan_then_policy(world: &World) -> String {
    let scan = world.advisory("scan", 0).await;
    world.policy("judge", 1, "finding", "true").await;
    world.finds("scan", &[("CKV_1", "aws_s3_bucket.logs")]);
    scan
}

#[tokio::test]
async fn a_waived_finding_is_shown_and_blocks_nothing_until_its_waiver_expires() {
    let world = World::new().await;
    scan_then_policy(&world).await;
    let blocked = world.gated(Value::Null).await;
    assert_eq!(blocked["status"], "failed");

    let add = ["waivers", "add", "scan", "CKV_1", "--reason", "the log bucket", "--expires-at", "7d", "--json"];
    let waiver = world.admin.cli(&add).await.json(0);
    assert_has(world.admin.cli(&["waivers", "list"]).await.exited(0), "(in 7 days)  never");
    let run = world.gated(Value::Null).await;
    assert_eq!(statuses(&run), "succeeded: scan=failed | judge=passed");
    let waived = &world.outcomes(&run, "scan").await[0]["waived"];
    assert_eq!([&waived["by"], &waived["reason"]], ["admin", "the log bucket"]);
    assert_eq!(waived["expires_at"], waiver["expires_at"]);
    assert_eq!(world.result(run.text("id"), "judge").await["waivers_used"][0]["id"], waiver["id"]);
    assert_eq!(world.admin.events(run.text("id"), "runtask.waiver.used").await[0]["waiver_id"], waiver["id"]);
    assert_has(&world.admin.get(&format!("runs/{}/audit", run.text("id"))).await.text(), "waiver_use");
    assert_has(world.admin.cli(&["runs", "show", run.text("id")]).await.exited(0), "(waived by admin until");
    assert_lacks(world.admin.cli(&["waivers", "list"]).await.exited(0), "never");

    world.admin.post(&format!("runs/{}/retry", blocked.text("id")), json!({ "reason": "waived" })).await.ok();
    assert_eq!(world.admin.settled(blocked.text("id")).await["status"], "succeeded");
    world.server.pass_seconds(7 * 24 * 3600 + 60);
    assert_eq!(statuses(&world.gated(Value::Null).await), "failed: scan=failed | judge=failed");
    assert_eq!(world.outcomes(&run, "scan").await[0]["waived"], *waived);
}

#[tokio::test]
async fn a_waiver_covers_only_its_own_workspace_and_resource_and_ends_when_removed() {
    let world = World::new().await;
    let scan = scan_then_policy(&world).await;
    world.admin.post("workspaces", json!({ "name": "other" })).await.created();
    let cases = [
        ("other", "aws_s3_bucket.logs", "failed"),
        ("app", "aws_s3_bucket.data", "failed"),
        ("app", "aws_s3_bucket.logs", "succeeded"),
    ];
    for (workspace, resource, status) in cases {
        let waiver = json!({
            "run_task_id": scan, "outcome_id": "CKV_1", "reason": "known", "expires_at": in_days(1),
            "workspace": workspace, "resource": resource,
        });
        let id = world.admin.post("waivers", waiver).await.id();
        assert_eq!(world.gated(Value::Null).await["status"], status, "{workspace} {resource}");
        world.admin.cli(&["waivers", "remove", &id]).await.exited(0);
    }
    assert_eq!(world.gated(Value::Null).await["status"], "failed");
}

#[tokio::test]
async fn a_waiver_does_not_rewrite_an_outside_verdict() {
    let world = World::new().await;
    world.mandatory("scan", 0).await;
    world.finds("scan", &[("CKV_1", "aws_s3_bucket.logs")]);
    world.admin.cli(&["waivers", "add", "scan", "CKV_1", "--reason", "known", "--until", "1d"]).await.exited(0);
    assert_eq!(statuses(&world.gated(Value::Null).await), "failed: scan=failed");
}

#[tokio::test]
async fn a_waiver_that_could_not_be_meant_is_refused() {
    let world = World::new().await;
    scan_then_policy(&world).await;
    let cases = [
        (["scan", "incomplete-scan", "known", "1d"], "incomplete-scan cannot be waived"),
        (["scan", "CKV_1", "known", "400d"], "a year ahead at most"),
        (["scan", "CKV_1", "known", "2020-01-01"], "has passed already"),
        (["scan", "CKV_1", "known", "soon"], "expected days such as 30d"),
        (["scan", "CKV_1", " ", "1d"], "reason"),
        (["scam", "CKV_1", "known", "1d"], "did you mean `scan`?"),
        (["judge", "own", "known", "1d"], "waive the scanner's own finding instead"),
        (["judge", "owm", "known", "1d"], "has no rule `owm`; did you mean `own`?"),
    ];
    for ([task, id, reason, until], cause) in cases {
        world.admin.cli(&["waivers", "add", task, id, "--reason", reason, "--until", until]).await.refused(cause);
    }
    assert_eq!(world.admin.get("waivers").await.ok()["items"], json!([]));
}

#[tokio::test]
async fn policies_conditions_and_waivers_go_through_the_file_and_back() {
    let world = World::new().await;
    let policy = format!(
        "[run_tasks.guardrails]\nkind = 'policy'\nrules = [{{ id = 'keep', for_each = 'Change', deny = '{KEEP_DATABASES}' }}]\n\
         [workspaces.app]\nbindings = [{{ run_task = 'guardrails', enforcement_level = 'mandatory', when = '!summary.is_empty' }}]\n"
    );
    let waiver = format!(
        "[[waivers]]\nrun_task = 'guardrails'\noutcome_id = 'keep'\nreason = 'moving'\nexpires_at = {}",
        &in_days(9)[..10]
    );
    let apply = async |text: &str, more: &str| {
        let file = file_of(text);
        world.admin.cli(&["config", "apply", path_of(&file), more]).await.exited(0).to_owned()
    };
    assert_has(&apply(&policy, "--dry-run").await, "guardrails (mandatory when !summary.is_empty)");
    apply(&format!("{policy}{waiver}"), "--prune").await;
    assert_eq!(world.gated(deleting("aws_db_instance.orders")).await["status"], "succeeded");
    let exported = world.admin.cli(&["config", "export"]).await.exited(0).to_owned();
    assert_eq!(apply(&exported, "--prune").await, "No changes.\n");
    assert_has(&apply(&policy, "--prune").await, "- delete waivers: keep of guardrails");
    assert_eq!(world.gated(deleting("aws_db_instance.orders")).await["status"], "failed");
}

#[tokio::test]
async fn a_waiver_of_an_unknown_value_does_not_cover_one_that_is_known_and_bad() {
    let world = World::new().await;
    world.policy("judge", 0, "change", "change.after.cidr == '0.0.0.0/0'").await;
    let open = creating("aws_route.out", json!({ "cidr": "0.0.0.0/0" }));
    let mut unknown = creating("aws_route.out", json!({}));
    unknown["resource_changes"][0]["change"]["after_unknown"] = json!({ "cidr": true });
    let blocked = world.gated(unknown.clone()).await;
    assert_eq!(blocked["status"], "failed");

    let finding = world.outcomes(&blocked, "judge").await.remove(0);
    let add = ["waivers", "add", "judge", finding.text("outcome_id"), "--reason", "it is private", "--until", "1d"];
    world.admin.cli(&add).await.exited(0);
    assert_eq!(world.gated(unknown).await["status"], "succeeded");
    assert_eq!(world.gated(open).await["status"], "failed");
    let exported = file_of(world.admin.cli(&["config", "export"]).await.exited(0));
    assert_eq!(world.admin.cli(&["config", "apply", path_of(&exported)]).await.exited(0), "No changes.\n");
}

#[tokio::test]
async fn a_file_renews_and_replaces_waivers_at_their_limit_and_cannot_pass_it() {
    let world = World::new().await;
    let expires_at = in_days(9);
    let apply = async |numbers: std::ops::Range<u32>, reason: &str, prune: bool| {
        let waiver = |number| json!({ "run_task": "scan", "outcome_id": "A", "resource": format!("aws_vpc.n{number}"), "reason": reason, "expires_at": expires_at });
        let (run_tasks, waivers) = (json!({ "scan": { "endpoint_url": world.receiver.url } }), numbers.map(waiver));
        let config =
            json!({ "run_tasks": run_tasks, "workspaces": { "app": {} }, "waivers": waivers.collect::<Value>() });
        world.admin.post("config/apply", json!({ "config": config, "prune": prune })).await
    };
    apply(0..5_000, "known", false).await.ok();
    assert_eq!(apply(0..100, "renewed", false).await.ok().each("changes", "action"), json!(vec!["update"; 100]));
    assert_has(&apply(5_000..5_001, "known", false).await.text(), "may have 5000 waivers");
    assert_has(&apply(0..5_001, "known", true).await.text(), "may have 5000 waivers");
    assert_eq!(apply(1..5_001, "known", true).await.ok().list("changes").len(), 101);
    let add = |resource| ["waivers", "add", "scan", "A", "--resource", resource, "--reason", "known", "--until", "1d"];
    world.admin.cli(&add("aws_vpc.n1")).await.exited(0);
    world.admin.cli(&add("aws_vpc.n0")).await.refused("may have 5000 waivers");
}
