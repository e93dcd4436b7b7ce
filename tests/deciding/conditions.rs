//! `when` says whether a run task is needed.

use super::*;

const DESTROYS: &str = "summary.delete + summary.replace > 0";

async fn conditional(world: &World, name: &str, priority: u32, when: &str) -> String {
    let task = world.task(name, json!({})).await;
    world.bind(&task, json!({ "priority": priority, "enforcement_level": "mandatory", "when": when })).await;
    task
}

#[tokio::test]
async fn a_person_is_asked_only_when_something_is_destroyed() {
    let world = World::new().await;
    let approval = json!({ "approvers": [world.admin.get("me").await.ok()["id"]], "allow_self": true });
    let task = json!({ "name": "sign-off", "kind": "approval", "approval": approval });
    let task = world.admin.post("run-tasks", task).await.id();
    world.bind(&task, json!({ "enforcement_level": "mandatory", "when": DESTROYS })).await;

    let run = world.gated(creating("aws_instance.web", json!({}))).await;
    assert_eq!(statuses(&run), "succeeded: sign-off=skipped");
    let result = world.result(run.text("id"), "sign-off").await;
    assert_eq!(json!([result["not_required"], result["conditions"][0]["when"]]), json!([true, DESTROYS]));
    assert_eq!(world.admin.get("approvals").await.ok()["items"], json!([]));
    let shown = world.admin.cli(&["runs", "show", run.text("id")]).await;
    assert_has(shown.exited(0), &format!("Not required, since this is false: {DESTROYS}"));

    let run = world.start_with(json!({ "plan": deleting("aws_instance.web") })).await;
    let result = world.result_when(&run, "sign-off", |result| result["conditions"][0]["holds"] == true).await;
    let shown = world.admin.cli(&["approvals", "show", result.text("id")]).await;
    assert_has(shown.exited(0), &format!("It is required, since this is true: {DESTROYS}"));
    world.admin.post(&format!("approvals/{}/decision", result.text("id")), json!({ "decision": "reject" })).await.ok();
    assert_eq!(statuses(&world.admin.settled(&run).await), "failed: sign-off=failed");
}

#[tokio::test]
async fn nobody_can_decide_an_approval_that_was_not_required() {
    let world = World::new().await;
    let approval = json!({ "approvers": [world.admin.get("me").await.ok()["id"]], "allow_self": true });
    let task = json!({ "name": "sign-off", "kind": "approval", "approval": approval, "is_global": true, "global_when": "false" });
    world.admin.post("run-tasks", task).await.created();
    let run = world.gated(Value::Null).await;
    let decision = format!("approvals/{}/decision", world.result(run.text("id"), "sign-off").await.text("id"));
    assert_eq!(world.admin.post(&decision, json!({ "decision": "reject" })).await.status, 404);
}

#[tokio::test]
async fn a_condition_reads_earlier_batches_and_later_ones_see_what_was_not_required() {
    let world = World::new().await;
    world.advisory("scan", 0).await;
    conditional(&world, "review", 1, "findings.exists(finding, finding.severity == 'high')").await;
    world.advisory("last", 2).await;
    ["scan", "review", "last"].iter().for_each(|name| world.receiver.decides(name, "passed"));

    assert_eq!(statuses(&world.gated(Value::Null).await), "succeeded: scan=passed | review=skipped | last=passed");
    assert_eq!(world.receiver.count("review"), 0);
    assert_eq!(world.receiver.next("last").await.body["prior_results"][1]["not_required"], true);
    world.finds("scan", &[("CKV_1", "aws_s3_bucket.logs")]);
    assert_eq!(statuses(&world.gated(Value::Null).await), "succeeded: scan=failed | review=passed | last=passed");
}

#[tokio::test]
async fn a_condition_that_cannot_be_evaluated_holds() {
    let world = World::new().await;
    conditional(&world, "review", 0, "changes.exists(change, change.after.size > 5)").await;
    world.receiver.decides("review", "failed");
    let mut unknown = creating("aws_instance.web", json!({}));
    unknown["resource_changes"][0]["change"]["after_unknown"] = json!({ "size": true });
    let cases =
        [(Value::Null, "no plan"), (creating("aws_instance.web", json!({})), "`size`"), (unknown, "only after apply")];
    for (plan, why) in cases {
        let run = world.gated(plan).await;
        assert_eq!(statuses(&run), "failed: review=failed");
        assert_has(world.result(run.text("id"), "review").await["conditions"][0].text("error"), why);
    }
}

#[tokio::test]
async fn what_was_required_stays_required_on_a_retry_and_a_resume() {
    for operation in ["retry", "resume"] {
        let world = World::new().await;
        let soon = chrono::Utc::now() + chrono::TimeDelta::hours(1);
        conditional(&world, "review", 0, &format!("now < timestamp('{}')", soon.to_rfc3339())).await;
        world.configure(json!({ "fail_fast": true, "allow_override": true })).await;
        world.mandatory("scan", 0).await;
        let run = world.start().await;
        world.delivered(&run, "review").await;
        world.receiver.next("scan").await.fail().await;
        assert_eq!(statuses(&world.admin.settled(&run).await), "failed: review=canceled scan=failed");

        world.server.pass_seconds(7_200);
        world.receiver.decides("scan", "passed");
        world.admin.post(&format!("runs/{run}/{operation}"), json!({ "reason": "again" })).await.ok();
        world.receiver.next("review").await.fail().await;
        assert_has(&statuses(&world.admin.settled(&run).await), "failed: review=failed");
        assert_eq!(statuses(&world.gated(Value::Null).await), "succeeded: review=skipped scan=passed");
    }
}

#[tokio::test]
async fn a_workspaces_condition_weakens_no_global_or_workflow_binding() {
    let world = World::new().await;
    world.receiver.decides("review", "failed");
    let task = conditional(&world, "review", 0, "false").await;
    world
        .publish(
            json!({ "bindings": [{ "run_task_id": task, "stage": "post_plan", "enforcement_level": "mandatory" }] }),
        )
        .await;
    assert_eq!(statuses(&world.admin.settled(&world.launch().await.id()).await), "failed: review=failed");
    assert_eq!(statuses(&world.gated(Value::Null).await), "succeeded: review=skipped");

    let make_global = async |level: &str, when: Value| {
        let fields = json!({ "is_global": true, "global_enforcement_level": level, "global_when": when });
        world.admin.put(&format!("run-tasks/{task}"), fields).await.ok();
        statuses(&world.gated(Value::Null).await)
    };
    assert_eq!(make_global("mandatory", Value::Null).await, "failed: review=failed");
    assert_eq!(make_global("mandatory", json!("true")).await, "failed: review=failed");
    assert_eq!(make_global("advisory", json!("true")).await, "succeeded: review=failed");
}

#[tokio::test]
async fn no_workspace_can_put_a_global_policy_ahead_of_the_scanner_that_it_judges() {
    let world = World::new().await;
    let scan = world.task("scan", json!({ "is_global": true })).await;
    let policy = world.policy("judge", 0, "finding", "true").await;
    let global = json!({ "is_global": true, "global_priority": 1, "global_enforcement_level": "mandatory" });
    world.admin.put(&format!("run-tasks/{policy}"), global).await.ok();
    world.bind(&scan, json!({ "priority": 5 })).await;
    world.finds("scan", &[("CKV_1", "aws_s3_bucket.logs")]);
    assert_eq!(statuses(&world.gated(Value::Null).await), "failed: scan=failed | judge=failed");
}

#[tokio::test]
async fn a_condition_is_refused_as_it_is_saved_on_every_kind_of_binding() {
    let world = World::new().await;
    let (task, when) = (world.task("review", json!({})).await, "summary.delet > 0");
    let binding = json!({ "run_task_id": task, "stage": "post_plan", "when": when });
    world.publish(json!({})).await;
    let replies = [
        world.admin.post("workspaces/app/run-tasks", binding.clone()).await,
        world.admin.put("workflows/deploy", json!({ "bindings": [binding] })).await,
        world.admin.put(&format!("run-tasks/{task}"), json!({ "global_when": when })).await,
    ];
    replies
        .iter()
        .for_each(|reply| reply.refused(422, "line 1, column 9: unknown field `delet`; did you mean `delete`?"));
}

#[tokio::test]
async fn a_condition_is_answered_rightly_though_the_database_fails_again_and_again() {
    let Some(database) = Database::shared().await else { return };
    let world = World::of_process(&database).await;
    let task = world.task("review", json!({})).await;
    world.bind(&task, json!({ "enforcement_level": "mandatory", "when": DESTROYS })).await;
    // As often as a condition's lease may run out. A sequence counts on through a rollback.
    for statement in [
        "CREATE SEQUENCE answers",
        "CREATE FUNCTION fail_at_first() RETURNS trigger LANGUAGE plpgsql AS
         $$ BEGIN IF nextval('answers') <= 5 THEN RAISE disk_full; END IF; RETURN NEW; END $$",
        "CREATE TRIGGER fails BEFORE INSERT ON audit_rows FOR EACH ROW WHEN (NEW.operation = 'result_condition')
         EXECUTE FUNCTION fail_at_first()",
    ] {
        database.texts(statement).await;
    }
    world.receiver.decides("review", "passed");
    let run = world.start_with(json!({ "plan": plan_of([]) })).await;
    assert_eq!(statuses(&world.admin.settled(&run).await), "succeeded: review=skipped");
    assert_eq!(database.texts("SELECT last_value::text FROM answers").await, ["6"]);
}
