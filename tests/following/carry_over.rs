//! An approval follows the same change, and no other.

use super::*;

#[tokio::test]
async fn an_approval_counts_for_later_pushes_and_for_one_run_that_could_be_applied() {
    let gate = Gate::new().await;
    let given = gate.approved(plan(1)).await;
    assert_carried(&gate.start(plan(1), true).await, &given);
    assert_asked(&gate.start(plan(2), true).await, "");

    let merged = gate.start(plan(1), false).await;
    assert_carried(&merged, &given);
    assert_has(merged.text("message"), &format!("Approved by first in {}", given.text("run_id")));
    assert_eq!(gate.world.admin.settled(merged.text("run_id")).await["status"], "succeeded");
    let audit = gate.world.admin.get(&format!("runs/{}/audit", merged.text("run_id"))).await.ok();
    let row = audit.list("items").iter().find(|row| row["operation"] == "result_carry_over").unwrap();
    assert_eq!([&row["details"]["approved_by"], &row["details"]["carried_from"]], [&json!("first"), &given["id"]]);

    for is_speculative in [false, true] {
        assert_asked(&gate.start(plan(1), is_speculative).await, "has used it up");
    }
}

#[tokio::test]
async fn an_approval_of_a_run_that_could_be_applied_is_used_up_by_that_run() {
    let gate = Gate::new().await;
    gate.decide(&gate.start(plan(1), false).await, "approve").await;
    assert_asked(&gate.start(plan(1), false).await, "has used it up");
}

#[tokio::test]
async fn carrying_does_not_renew_an_approval() {
    let gate = Gate::new().await;
    let given = gate.approved(plan(1)).await;
    gate.world.server.pass_seconds(DAY - 600);
    assert_carried(&gate.start(plan(1), true).await, &given);
    gate.world.server.pass_seconds(601);
    assert_asked(&gate.start(plan(1), true).await, "older than carry_over_seconds");
}

#[tokio::test]
async fn nothing_carries_unless_it_is_turned_on_or_to_another_workspace() {
    let gate = Gate::new().await;
    gate.approved(plan(1)).await;
    gate.world.admin.post("workspaces", json!({ "name": "other" })).await.created();
    let binding = json!({ "run_task_id": gate.task, "priority": 5, "enforcement_level": "mandatory" });
    gate.world.admin.post("workspaces/other/run-tasks", binding).await.created();
    assert_asked(
        &gate.opened(&gate.world.start_with(json!({ "workspace": "other", "plan": plan(1) })).await).await,
        "",
    );

    gate.world
        .admin
        .put(&format!("run-tasks/{}", gate.task), json!({ "approval": { "carry_over_seconds": 0 } }))
        .await
        .ok();
    gate.approved(plan(1)).await;
    assert_asked(&gate.start(plan(1), true).await, "");
    assert_lacks(&gate.world.admin.get("config").await.text(), "carry_over");
}

#[tokio::test]
async fn it_does_not_carry_past_a_rejection_until_someone_approves_again() {
    let gate = Gate::new().await;
    let open_meanwhile = gate.start(plan(1), true).await;
    gate.approved(plan(1)).await;
    gate.decide(&open_meanwhile, "reject").await;
    let again = gate.start(plan(1), true).await;
    assert_asked(&again, "rejected since");
    gate.decide(&again, "approve").await;
    gate.decide(&gate.start(plan(2), true).await, "reject").await;
    assert_carried(&gate.start(plan(1), false).await, &again);
}

#[tokio::test]
async fn it_does_not_carry_past_a_change_to_the_gate() {
    let gate = Gate::new().await;
    gate.approved(plan(1)).await;
    gate.world.admin.put(&format!("run-tasks/{}", gate.task), json!({ "description": "stricter now" })).await.ok();
    assert_asked(&gate.start(plan(1), true).await, "the gate has been changed");

    let bindings = gate.world.admin.get("workspaces/app/run-tasks").await.ok();
    let binding = format!("workspaces/app/run-tasks/{}", bindings["items"][0].text("id"));
    gate.world.admin.put(&binding, json!({ "enforcement_level": "advisory" })).await.ok();
    gate.approved(plan(2)).await;
    gate.world.admin.put(&binding, json!({ "enforcement_level": "mandatory" })).await.ok();
    assert_asked(&gate.start(plan(2), true).await, "the gate has been changed");
}

#[tokio::test]
async fn its_approver_must_still_qualify_and_not_be_who_asks() {
    let gate = Gate::new().await;
    gate.approved(plan(1)).await;
    let (id, approver) = &gate.approvers[0];
    let own = approver.post("runs", json!({ "workspace": "app", "through": "post_plan", "plan": plan(1) })).await.id();
    assert_asked(&gate.opened(&own).await, "who asked for the change");
    gate.world.admin.put(&format!("users/{id}"), json!({ "kind": "service" })).await.ok();
    assert_asked(&gate.start(plan(1), false).await, "made a service user");
}

#[tokio::test]
async fn it_does_not_carry_past_anything_that_its_approvers_were_not_shown() {
    let gate = Gate::new().await;
    gate.world.checker("scan", 0, "advisory", json!({ "max_attempts": 1 })).await;
    let finds = |outcomes: &'static [(&str, &str)]| {
        gate.world
            .receiver
            .on("scan", move |hook| async move { drop(hook.report_with("passed", "done", outcomes).await) })
    };
    let mut secret = plan(1);
    secret["resource_changes"][0]["change"]["after"]["rules"] = json!([{ "port": 22 }]);
    secret["resource_changes"][0]["change"]["after_sensitive"] = json!({ "rules": true });
    finds(&[("A", "warning")]);
    let given = gate.approved(secret.clone()).await;
    assert_carried(&gate.start(secret.clone(), true).await, &given);
    finds(&[]);
    assert_carried(&gate.start(secret.clone(), true).await, &given);

    finds(&[("A", "warning"), ("B", "warning")]);
    assert_asked(&gate.start(secret.clone(), true).await, "scan has a finding");
    gate.world.receiver.answers("scan", 500);
    assert_asked(&gate.start(secret.clone(), true).await, "scan did not pass");
    gate.world.receiver.on("scan", async |hook| {
        hook.get("/plan-json").await.ok();
        hook.pass().await
    });
    assert_asked(&gate.start(secret, true).await, "scan could not see");
}

#[tokio::test]
async fn a_plan_that_does_not_show_everything_has_a_fingerprint_only_with_its_source() {
    let gate = Gate::new().await;
    let mut opaque = plan(1);
    opaque["configuration"]["root_module"]["resources"][0]["expressions"]["id"] =
        json!({ "references": ["thing.other.id"] });
    gate.approved(opaque.clone()).await;
    assert_asked(&gate.start(opaque.clone(), true).await, "");

    let fingerprint = async |source: Value| {
        let run = gate.world.start_with(json!({ "plan": opaque, "source_digest": source })).await;
        gate.world.run(&run).await["change_fingerprint"].take()
    };
    let of_first = fingerprint("first".into()).await;
    assert!(of_first.is_string() && fingerprint(Value::Null).await.is_null());
    assert_ne!(fingerprint("second".into()).await, of_first);

    let member = &gate.approvers[1].1;
    let run = member.post("runs", json!({ "workspace": "app" })).await.id();
    let upload = async |source| member.put(&format!("runs/{run}/plan?source_digest={source}"), opaque.clone()).await;
    let shown = upload("first").await.ok();
    assert_eq!([&shown["source_digest"], &shown["change_fingerprint"]], [&json!("first"), &Value::Null]);
    assert_eq!(gate.world.run(&run).await["change_fingerprint"], of_first);
    upload("second").await.refused(409, "has another plan already");
}

#[tokio::test(flavor = "multi_thread")]
async fn of_runs_that_race_for_an_approval_one_gets_it() {
    let gate = Gate::new().await;
    let mut nodes = vec![gate.world.admin.clone()];
    let mut second = None;
    if postgres_url().is_some() {
        nodes.push(second.insert(Process::start(&gate.world.server.database).await).admin.clone());
    }
    for size in 0..5 {
        gate.approved(plan(size)).await;
        let start = async |node: &Api| {
            let run =
                node.post("runs", json!({ "workspace": "app", "through": "post_plan", "plan": plan(size) })).await;
            gate.opened(&run.id()).await
        };
        let approvals = futures::future::join_all(nodes.iter().cycle().take(8).map(start)).await;
        assert_eq!(approvals.iter().filter(|approval| approval["status"] == "passed").count(), 1);
    }
}

#[tokio::test]
async fn an_approver_is_first_shown_what_differs_from_the_plan_that_they_approved() {
    let gate = Gate::new().await;
    let given = gate.approved(plan(1)).await;
    let asked = gate.start(plan(2), false).await;
    let ([(id, approver), (_, other)], path) = (&gate.approvers, format!("approvals/{}", asked.text("id")));

    let since = approver.get(&path).await.ok()["since_approved"].take();
    let differences = since["difference"]["altered"][0]["differences"].as_array().unwrap();
    let size = differences.iter().find(|difference| difference["key"] == "size").unwrap();
    assert_eq!([&since["result_id"], &size["before"]], [&given["id"], &json!("1")]);
    assert_eq!(other.get(&path).await.ok()["since_approved"], Value::Null);
    let shown = approver.cli(&["approvals", "show", asked.text("id")]).await;
    let (first, _) = shown.exited(0).split_once("Changes of the plan").unwrap();
    assert_has(first, "~ size = 1 → 2");
    let page = Visitor::as_user(&gate.world.admin, id).await.get(&format!("/{path}")).await.text();
    assert!(page.find("1 changed; 0 the same.").unwrap() < page.find("Asked by").unwrap());
}

#[tokio::test]
async fn a_plan_is_compared_with_the_nearest_approved_one_and_with_none_if_none_is_near() {
    let gate = Gate::new().await;
    let plan_of = |sizes: &[(&str, u32)]| {
        let change = |(name, size): &(&str, u32)| {
            let mut change = plan(*size)["resource_changes"][0].take();
            (change["address"], change["name"]) = (json!(format!("thing.{name}")), json!(name));
            change
        };
        let mut plan = plan(0);
        plan["resource_changes"] = sizes.iter().map(change).collect();
        plan
    };
    let compared_with = async |sizes: &[(&str, u32)]| {
        let path = format!("approvals/{}", gate.start(plan_of(sizes), false).await.text("id"));
        gate.approvers[0].1.get(&path).await.ok()["since_approved"]["result_id"].clone()
    };
    let small = gate.approved(plan_of(&[("web", 1), ("db", 1)])).await;
    let large = gate.approved(plan_of(&[("web", 9), ("db", 9)])).await;
    let other = gate.approved(plan_of(&[("a", 1), ("b", 1), ("c", 1)])).await;

    assert_eq!(compared_with(&[("web", 1), ("db", 2)]).await, small["id"]);
    assert_eq!(compared_with(&[("web", 2), ("db", 2)]).await, large["id"]);
    assert_eq!(compared_with(&[("a", 1), ("b", 2), ("web", 5)]).await, other["id"]);
    assert_eq!(compared_with(&[("a", 1), ("cache", 1)]).await, Value::Null);
}

/// `gate --detach` wakes at an event, so without one it would idle until its request ran out.
#[tokio::test]
async fn the_log_tells_when_no_earlier_approval_was_found_and_people_are_asked() {
    let gate = Gate::new().await;
    let asked = gate.start(plan(1), true).await;
    let opened = gate.world.admin.events(asked.text("run_id"), "runtask.approval.opened").await;
    assert_eq!(opened.iter().map(|event| &event["result_id"]).collect::<Vec<_>>(), [&asked["id"]]);
}
