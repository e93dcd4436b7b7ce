//! Conditions and policies that 0.2.0 was evaluating, and the waivers that it stored.

use super::release::{Upgraded, V0_2_0};
use crate::support::*;

/// Starts a run, and answers with its id.
async fn start(upgraded: &Upgraded, workspace: &str, plan: Value) -> String {
    upgraded.user("ci").post("runs", json!({ "workspace": workspace, "through": "post_plan", "plan": plan })).await.id()
}

/// How a new run ends whose scanner reports one High finding.
async fn ending_with(upgraded: &Upgraded, workspace: &str, id: &str, resource: &str) -> String {
    let run = start(upgraded, workspace, sample_json("plan.json")).await;
    let tag = |label: &str| json!([{ "label": label, "level": "error" }]);
    let tags = json!({ "Status": tag("Failed"), "Severity": tag("High"), "Resource": tag(resource) });
    let finding = json!({ "outcome-id": id, "description": "found after the upgrade", "tags": tags });
    let outcomes = json!({ "data": [{ "type": "task-result-outcomes", "attributes": finding }] });
    let data = json!({ "type": "task-results", "attributes": { "status": "failed" }, "relationships": { "outcomes": outcomes } });
    upgraded.next("scanner").await.call_back(json!({ "data": data })).await.ok();
    upgraded.world.admin.settled(&run).await.text("status").to_owned()
}

#[tokio::test]
async fn conditions_that_were_being_evaluated_are_answered() {
    let upgraded = Upgraded::start(V0_2_0).await;
    let (world, run) = (&upgraded.world, upgraded.run("condition"));
    // The trigger's run calls the same run task.
    for _ in 0..2 {
        upgraded.next("destroy-check").await.pass().await;
    }
    assert_eq!(statuses(&world.admin.settled(run).await), "succeeded: destroy-check=passed idle-check=skipped");
    assert_eq!(world.result(run, "idle-check").await["not_required"], true);
}

#[tokio::test]
async fn a_policy_that_was_being_evaluated_reads_the_stored_plan_findings_and_waiver() {
    let upgraded = Upgraded::start(V0_2_0).await;
    let (world, run) = (&upgraded.world, upgraded.run("policy"));
    assert_eq!(statuses(&world.admin.settled(run).await), "succeeded: scanner=failed | slow-policy=passed");
    let result = format!("runs/{run}/results/{}", world.result(run, "slow-policy").await.text("id"));
    let result = world.admin.get(&result).await.ok();
    assert_eq!(result.each("outcomes", "outcome_id"), json!(["note-deletions"]));
    assert_eq!(result.each("waivers_used", "outcome_id"), json!(["OPEN_PORT"]));
}

#[tokio::test]
async fn a_scanners_waivers_cover_what_they_did_and_no_more() {
    let upgraded = Upgraded::start(V0_2_0).await;
    for (workspace, id, resource, status) in [
        ("scanned", "OPEN_PORT", "terraform_data.created", "succeeded"),
        ("scanned", "OPEN_PORT", "terraform_data.upd", "failed"),
        ("scanned", "OPEN_PORT", "terraform_data.created[0]", "failed"),
        ("scanned", "OPEN_PORT/22", "terraform_data.created", "failed"),
        ("scanned", "NO_TAGS", "terraform_data.upd", "succeeded"),
        ("policy", "NO_TAGS", "terraform_data.upd", "failed"),
        // This one has expired.
        ("scanned", "NO_BACKUP", "terraform_data.upd", "failed"),
        ("scanned", "main/deny", "terraform_data.upd", "failed"),
        ("scanned", "main/warn", "terraform_data.created", "failed"),
        // `sh` is waived, under which 0.2.0 reported a command that had crashed.
        ("scanned", "incomplete-scan", "terraform_data.created", "failed"),
    ] {
        assert_eq!(ending_with(&upgraded, workspace, id, resource).await, status, "{id} on {resource} in {workspace}");
    }
}

#[tokio::test]
async fn a_policys_waivers_cover_no_other_resource() {
    let upgraded = Upgraded::start(V0_2_0).await;
    let with_unknown_id = |address| {
        let mut plan = plan_with("create", address);
        plan["resource_changes"][0]["change"]["after_unknown"] = json!({ "id": true });
        plan
    };
    for (plan, ending) in [
        (plan_with("delete", "terraform_data.del"), "succeeded: guardrails=passed"),
        (plan_with("delete", "terraform_data.other"), "failed: guardrails=failed"),
        (with_unknown_id("terraform_data.other"), "failed: guardrails=failed"),
    ] {
        let run = start(&upgraded, "guarded", plan).await;
        assert_eq!(statuses(&upgraded.world.admin.settled(&run).await), ending);
    }
}

#[tokio::test]
async fn a_policy_that_names_conftests_shared_id_still_blocks_what_the_checker_reports() {
    let (upgraded, address) = (Upgraded::start(V0_2_0).await, free_address());
    let admin = &upgraded.world.admin;
    let failure = json!({ "msg": "It is open to all", "metadata": { "resource": "terraform_data.upd" } });
    let report = json!([{ "filename": "plan.json", "namespace": "main", "successes": 0, "failures": [failure] }]);
    let script = r#"echo "$0"; exit 1"#;
    let mut checker = runtask(&["checker", "--listen", &address, "--", "sh", "-c", script, &report.to_string()]);
    checker.env("RUNTASK_HMAC_KEY", upgraded.then["keys"].text("hmac_key"));
    let checker = Process::listening(checker, &address).await;
    let scanner = upgraded.world.result(upgraded.run("waived"), "scanner").await;
    let endpoint = json!({ "endpoint_url": checker.admin.url, "hmac_key": upgraded.then["keys"]["hmac_key"] });
    admin.put(&format!("run-tasks/{}", scanner.text("run_task_id")), endpoint).await.ok();

    let run = start(&upgraded, "conftest", sample_json("plan.json")).await;
    assert_eq!(statuses(&admin.settled(&run).await), "failed: scanner=failed | conftest-results=failed");
}

#[tokio::test]
async fn a_run_that_a_finding_blocked_passes_once_that_is_waived() {
    let upgraded = Upgraded::start(V0_2_0).await;
    let (admin, run) = (&upgraded.world.admin, upgraded.run("not-waived"));
    let waive = ["waivers", "add", "scanner", "OPEN_PORT", "--resource=terraform_data.upd", "--reason=known"];
    admin.cli(&[&waive[..], &["--expires-at=2100-02-01"]].concat()).await.exited(0);
    admin.post(&format!("runs/{run}/retry"), json!({ "reason": "waived" })).await.ok();
    assert_eq!(statuses(&admin.settled(run).await), "succeeded: scanner=failed | scan-results=passed");
}

#[tokio::test]
async fn runs_of_a_workflow_that_binds_the_workspaces_scanner_again_go_on() {
    let upgraded = Upgraded::start(V0_2_0).await;
    let (ci, before) = (upgraded.user("ci"), upgraded.run("before-rebound"));
    upgraded.sent("scanner").pass().await;
    ci.post(&format!("runs/{before}/advance"), json!({ "through": "post_plan" })).await.ok();
    upgraded.next("scanner").await.pass().await;
    for run in [upgraded.run("rebound"), before] {
        let run = ci.settled(run).await;
        assert_eq!(run["status"], "succeeded");
        assert_eq!(results(&run).filter(|result| result["status"] == "passed").count(), 2);
    }
    // A stage that starts after the upgrade has its policy after the scanner.
    assert_eq!(statuses(&upgraded.world.run(before).await), "succeeded: scanner=passed | scan-results=passed");
}
