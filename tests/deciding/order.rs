//! No second binding puts what reads findings ahead of what reports them.

use super::*;

fn bound(task: &str, priority: u32) -> Value {
    json!({ "run_task_id": task, "stage": "post_plan", "priority": priority })
}

#[tokio::test]
async fn a_workflow_cannot_put_the_workspaces_policy_ahead_of_its_scanner() {
    let world = World::new().await;
    let (scan, policy) = (world.advisory("scan", 0).await, world.policy("judge", 1, "finding", "true").await);
    world.finds("scan", &[("CKV_1", "aws_s3_bucket.logs")]);
    for bindings in [vec![bound(&scan, 5)], vec![bound(&policy, 0)], vec![bound(&policy, 0), bound(&scan, 5)]] {
        world.publish(json!({ "bindings": bindings })).await;
        let run = world.admin.settled(&world.launch().await.id()).await;
        assert_eq!(statuses(&run), "failed: scan=failed | judge=failed", "{bindings:?}");
    }
}

#[tokio::test]
async fn an_approver_and_a_mandatory_webhook_are_still_shown_a_scanner_that_was_moved() {
    let world = World::new().await;
    let scan = world.task("scan", json!({ "is_global": true })).await;
    let (id, approver) = world.admin.user(json!({ "name": "approver" })).await;
    world.mandatory("gate", 1).await;
    world.approval(2, json!({ "approvers": [id] })).await;
    world.finds("scan", &[("CKV_1", "aws_s3_bucket.logs")]);
    world.publish(json!({ "bindings": [bound(&scan, 5)] })).await;

    let run = world.launch().await.id();
    let gate = world.receiver.next("gate").await;
    assert_eq!(gate.body.each("prior_results", "run_task_name"), json!(["scan"]));
    gate.pass().await;
    let request = approver.get(&format!("approvals/{}", world.result(&run, "approval").await.text("id"))).await.ok();
    assert_eq!(request.each("prior_results", "run_task_name"), json!(["scan", "gate"]));
}

#[tokio::test]
async fn bindings_that_contradict_each_other_are_not_published_and_fail_a_run() {
    const WHY: &str = "both read findings, and each is bound after the other";
    let world = World::new().await;
    let first = world.policy("first", 0, "finding", "true").await;
    let second = world.policy("second", 1, "finding", "true").await;
    world.publish(json!({})).await;
    world.admin.put("workflows/deploy", json!({ "bindings": [bound(&second, 1), bound(&first, 2)] })).await.ok();
    world.admin.post("workflows/deploy/publish", json!({})).await.refused(422, WHY);

    for (task, priority) in [(second, 1), (first, 2)] {
        world
            .admin
            .put(&format!("run-tasks/{task}"), json!({ "is_global": true, "global_priority": priority }))
            .await
            .ok();
    }
    let run = world.gated(Value::Null).await;
    assert_eq!(run["status"], "failed");
    assert_has(run.text("reason"), WHY);
    assert_has(world.admin.get("workspaces/app/schedule").await.ok()["stages"][1].text("contradiction"), WHY);
    let page = format!("/workspaces/{}", run.text("workspace_id"));
    assert_has(&Visitor::as_admin(&world.admin).await.get(&page).await.text(), WHY);
}

#[tokio::test]
async fn a_mandatory_webhook_that_had_to_run_ahead_of_findings_is_asked_again() {
    let world = World::new().await;
    let scan = world.mandatory("scan", 0).await;
    world.mandatory("gate", 1).await;
    world.publish(json!({ "bindings": [bound(&scan, 5)] })).await;

    let clean = world.launch().await.id();
    world.receiver.next("gate").await.pass().await;
    world.receiver.next("scan").await.pass().await;
    assert_eq!(statuses(&world.admin.settled(&clean).await), "succeeded: gate=passed | scan=passed");

    let run = world.launch().await.id();
    world.receiver.next("gate").await.pass().await;
    world.receiver.next("scan").await.report_with("passed", "for the gate to judge", &[("CKV_1", "error")]).await.ok();
    let again = world.receiver.next("gate").await;
    assert_eq!(again.body.each("prior_results", "run_task_name"), json!(["scan"]));
    again.fail().await;
    assert_eq!(statuses(&world.admin.settled(&run).await), "failed: scan=passed | gate=failed");
}

#[tokio::test]
async fn what_a_webhook_makes_of_a_scanner_that_was_moved_still_reaches_what_comes_after_it() {
    for (level, is_policy) in [("advisory", true), ("mandatory", true), ("mandatory", false)] {
        let world = World::new().await;
        let (scan, enrich) =
            (world.checker("scan", 0, level, json!({})).await, world.checker("enrich", 1, level, json!({})).await);
        let block = match is_policy {
            true => world.policy("block", 2, "finding", "finding.outcome_id == 'EXPLOITED'").await,
            false => world.mandatory("block", 2).await,
        };
        world
            .receiver
            .on("scan", |hook| async move { drop(hook.report_with("passed", "", &[("CVE", "error")]).await.ok()) });
        world.receiver.on("enrich", |hook| async move {
            let found =
                if hook.get("/prior-results").await.text().contains("CVE") { "EXPLOITED" } else { "NOTHING-KNOWN" };
            hook.report_with("passed", "", &[(found, "error")]).await.ok();
        });
        world.receiver.on("block", |hook| async move {
            if hook.get("/prior-results").await.text().contains("EXPLOITED") {
                hook.fail().await
            } else {
                hook.pass().await
            }
        });
        for bindings in [
            vec![],
            vec![bound(&scan, 5)],
            vec![bound(&scan, 5), bound(&enrich, 3)],
            vec![bound(&scan, 5), bound(&block, 0)],
            vec![bound(&scan, 5), bound(&enrich, 1), bound(&block, 0)],
        ] {
            world.publish(json!({ "bindings": bindings })).await;
            let run = world.admin.settled(&world.launch().await.id()).await;
            assert_eq!(statuses(&run), "failed: scan=passed | enrich=passed | block=failed", "{level} {bindings:?}");
        }
    }
}

#[tokio::test]
async fn people_are_asked_once_and_only_after_a_webhook_has_been_called_again() {
    let world = World::new().await;
    let (id, approver) = world.admin.user(json!({ "name": "approver" })).await;
    let scan = world.advisory("scan", 0).await;
    world.advisory("enrich", 1).await;
    world.approval(2, json!({ "approvers": [id] })).await;
    world.finds("scan", &[("CKV_1", "aws_s3_bucket.logs")]);
    world.receiver.decides("enrich", "passed");
    world.publish(json!({ "bindings": [bound(&scan, 5)] })).await;
    let run = world.launch().await.id();
    let approval = world.result_when(&run, "approval", |result| result["status"] == "running").await;
    approver.post(&format!("approvals/{}/decision", approval.text("id")), json!({ "decision": "approve" })).await.ok();
    let run = world.run(&run).await;
    assert_eq!(statuses(&run), "succeeded: scan=failed | enrich=passed | approval=passed");
    assert_eq!(run.each("superseded_results", "run_task_name"), json!(["enrich"]));
}

#[tokio::test]
async fn a_policy_that_only_the_numbers_of_two_sources_put_after_another_is_asked_again() {
    let world = World::new().await;
    let warn = json!({ "name": "warn", "kind": "policy", "rules": [{ "id": "seen", "deny": "findings.size() == 0" }] });
    let warn = world.admin.post("run-tasks", warn).await.id();
    let block = world.policy("block", 1, "finding", "true").await;
    world.bind(&warn, json!({ "priority": 2 })).await;
    assert_eq!(statuses(&world.gated(Value::Null).await), "succeeded: block=passed | warn=failed");
    world.publish(json!({ "bindings": [bound(&block, 3)] })).await;
    let run = world.admin.settled(&world.launch().await.id()).await;
    assert_eq!(statuses(&run), "failed: warn=failed | block=failed");
}
