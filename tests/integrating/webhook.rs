//! What a receiver gets.

use aws_lc_rs::hmac;

use crate::support::*;

pub(crate) fn assert_signed(hook: &Hook, key: &str) {
    let signature = hex::encode(hmac::sign(&hmac::Key::new(hmac::HMAC_SHA512, key.as_bytes()), &hook.raw));
    assert_eq!(hook.headers["x-tfc-task-signature"], signature);
}

#[tokio::test]
async fn the_webhook_is_hcp_terraforms_request_and_is_signed() {
    let world = World::new().await;
    world.configure(json!({ "working_directory": "envs/prod" })).await;
    let endpoint_url = format!("{}/scan?tenant=a%20b", world.receiver.url);
    world.checker("scan", 3, "mandatory", json!({ "hmac_key": "clé", "endpoint_url": endpoint_url })).await;
    let vcs = json!({ "repo_url": "https://example.com/acme/app", "branch": "main", "commit_url": "" });
    let run = world
        .run(&world.start_with(json!({ "message": "café <b>", "vcs": vcs, "plan": sample_json("plan.json") })).await)
        .await;
    let hook = world.receiver.next("scan").await;

    let own = |route: &str| format!("{}/api/v1/{}", world.admin.url, hook.path(route));
    let summary = json!({
        "create": 1, "update": 1, "replace": 2, "delete": 1, "forget": 1, "read": 1, "import": 1, "move": 1, "invoke": 0,
        "outputs": 1, "drift": 0, "deferred": 0, "failed_checks": 0, "unknown": 0, "is_empty": false, "is_partial": false,
        "removed_provisioners": 0, "unseen_provisioners": 1,
    });
    let expected = json!({
        "payload_version": 1, "access_token": hook.token(), "stage": "post_plan", "is_speculative": false,
        "capabilities": { "outcomes": true },
        "task_result_id": world.result(run.text("id"), "scan").await["id"], "task_result_enforcement_level": "mandatory",
        "task_result_callback_url": own("/callback"),
        "run_id": run["id"], "run_app_url": run["url"], "run_message": "café <b>", "run_created_at": run["created_at"],
        "run_created_by": "admin",
        "workspace_id": run["workspace_id"], "workspace_name": "app", "workspace_working_directory": "envs/prod",
        "workspace_app_url": format!("{}/workspaces/{}", world.admin.url, run.text("workspace_id")),
        "organization_name": "default",
        "configuration_version_id": run.text("id").replace("run-", "cv-"), "configuration_version_download_url": null,
        "vcs_repo_url": "https://example.com/acme/app", "vcs_branch": "main", "vcs_commit_url": null, "vcs_pull_request_url": null,
        "plan_json_api_url": own("/plan-json"), "resource_changes_api_url": own("/resource-changes"),
        "task_id": run["number"], "priority": 3, "timeout_seconds": 600, "change_summary": summary,
    });
    assert_eq!(hook.body, expected);
    assert_eq!(hook.raw.len(), expected.to_string().len(), "compact, with raw UTF-8");
    assert_eq!(hook.uri, "/scan?tenant=a%20b");
    assert_eq!(hook.headers["content-type"], "application/json");
    assert_signed(&hook, "clé");
}

#[tokio::test]
async fn without_a_key_the_signature_is_empty_and_without_a_plan_there_are_no_plan_urls() {
    let world = World::new().await;
    world.mandatory("scan", 0).await;
    world.start().await;
    let hook = world.receiver.next("scan").await;
    assert_eq!(hook.headers["x-tfc-task-signature"], "");
    assert!(hook.body.get("plan_json_api_url").is_none() && hook.body.get("resource_changes_api_url").is_none());
    hook.get("/plan-json").await.refused(404, "no plan");
}

#[tokio::test]
async fn long_prior_messages_are_shortened_in_the_webhook_and_whole_at_the_url() {
    let world = World::new().await;
    for (name, priority) in [("a", 0), ("b", 0), ("c", 0), ("gate", 1)] {
        world.mandatory(name, priority).await;
    }
    world.start().await;
    let long = "é\"".repeat(20_000);
    for name in ["a", "b", "c"] {
        world.receiver.next(name).await.report_with("passed", &long, &[]).await.ok();
    }
    let gate = world.receiver.next("gate").await;
    assert!(gate.raw.len() < 90_000);
    assert_eq!((gate.body.list("prior_results").len(), gate.body.get("prior_results_truncated")), (3, None));
    assert_eq!(gate.get("/prior-results").await.ok()["prior_results"][0]["message"], long);
}

#[tokio::test]
async fn the_verification_request_has_hcp_terraforms_values_and_only_test_sends_it() {
    let world = World::new().await;
    let task = world.task("scan", json!({ "hmac_key": "the-hmac-key" })).await;
    assert_eq!(world.receiver.count("scan"), 0);
    world.receiver.answers("scan", 418);
    let tested = world.admin.post(&format!("run-tasks/{task}/test"), json!({})).await.ok();
    assert_eq!((&tested["ok"], &tested["status"], tested.text("body")), (&json!(false), &json!(418), "scripted reply"));

    let hook = world.receiver.next("scan").await;
    let x = "x".repeat(16);
    let expected = json!({
        "access_token": "test-token", "stage": "test", "task_result_enforcement_level": "test",
        "task_result_id": format!("taskrs-{x}"), "run_id": format!("run-{x}"), "workspace_id": format!("ws-{x}"),
        "configuration_version_id": format!("cv-{x}"), "organization_name": "test-org", "workspace_name": "test-workspace",
        "run_created_by": "test-user", "run_message": "Test run message", "run_created_at": "2021-01-01T00:00:00.000Z",
        "vcs_repo_url": null, "vcs_branch": null, "vcs_commit_url": null, "vcs_pull_request_url": null,
    });
    for (name, value) in expected.as_object().unwrap() {
        assert_eq!(hook.body.get(name), Some(value), "{name}");
    }
    assert_has(hook.body.text("plan_json_api_url"), "/plan-json");
    assert_signed(&hook, "the-hmac-key");
    assert_eq!(hook.report("passed").await.status, 401);
}
