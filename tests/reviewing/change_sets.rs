//! The change set on the wire: the API, the webhook and an approval's channel.

use crate::support::*;

/// The fields that are not zero or false.
fn counted(summary: &Value) -> Value {
    let mut counted = summary.as_object().unwrap().clone();
    counted.retain(|_, count| *count != 0 && *count != false);
    counted.into()
}

fn deletions(count: usize) -> Value {
    let change = |action, address: String| json!({ "address": address, "type": "t", "change": { "actions": [action], "before": { "id": address } } });
    let deleted = (0..count).map(|number| change("delete", format!("t.old[\"<!channel>\n{number}\"]")));
    json!({ "format_version": "1.2", "resource_changes": Value::from_iter([change("create", "t.new".into())].into_iter().chain(deleted)) })
}

#[tokio::test]
async fn each_sample_is_counted_and_listed_and_none_is_empty() {
    let world = World::new().await;
    for (name, summary, first) in [
        (
            "import-move",
            json!({ "import": 1, "move": 1 }),
            json!({ "address": "terraform_data.adopted", "action": "import", "import_id": "orders-1" }),
        ),
        (
            "outputs",
            json!({ "outputs": 2 }),
            json!({ "address": "output.db_host", "differences": [{ "kind": "changed", "before": "\"prod.internal\"", "after": "\"staging.internal\"" }] }),
        ),
        (
            "forget",
            json!({ "forget": 1 }),
            json!({ "action": "forget", "reason": "it is no longer in the configuration", "unchanged": 3 }),
        ),
        ("deposed", json!({ "delete": 1 }), json!({ "action": "delete", "deposed": "00c0ffee" })),
        ("partial", json!({ "create": 1, "is_partial": true }), json!({ "action": "create" })),
        ("failed-check", json!({ "create": 1, "failed_checks": 1 }), json!({ "action": "create" })),
        ("invoke", json!({ "invoke": 1 }), json!({ "address": "action.aws_lambda_invoke.purge", "action": "invoke" })),
        (
            "refresh-only",
            json!({ "drift": 1 }),
            json!({ "address": "aws_db_instance.orders", "action": "drift", "actions": ["delete"] }),
        ),
        (
            "updates",
            json!({ "update": 4, "replace": 1 }),
            json!({ "address": "terraform_data.server", "forced_by": ["triggers_replace"], "reason": "triggers_replace cannot be changed in place" }),
        ),
    ] {
        let run = world.start_with(json!({ "plan": sample_json(&format!("review/{name}.json")) })).await;
        assert_eq!(counted(&world.run(&run).await["change_summary"]), summary, "{name}");
        let changes = world.admin.get(&format!("runs/{run}/changes")).await.ok();
        assert_lacks(&changes.to_string(), "dummy-");
        for (field, value) in first.as_object().unwrap() {
            assert_eq!(&changes["items"][0][field], value, "{name}");
        }
    }
    let empty = world.start_with(json!({ "plan": sample_json("plan-no-resources.json") })).await;
    assert_eq!(counted(&world.run(&empty).await["change_summary"]), json!({ "is_empty": true }));
    let without = world.start().await;
    assert_eq!(world.run(&without).await.get("change_summary"), Some(&Value::Null));
}

#[tokio::test]
async fn an_ephemeral_resource_and_a_condition_that_has_not_failed_are_no_change() {
    let world = World::new().await;
    let summary = async |plan: Value| {
        counted(&world.run(&world.start_with(json!({ "plan": plan })).await).await["change_summary"])
    };
    assert_eq!(summary(sample_json("review/tofu-ephemeral.json")).await, json!({ "is_empty": true }));

    let condition = |result: bool, unknown: bool| json!({ "address": "output.o", "condition_type": "OutputPrecondition", "result": result, "unknown": unknown });
    let mut plan = json!({ "format_version": "1.1", "planned_values": {}, "condition_results": [condition(true, false), condition(false, true)] });
    assert_eq!(summary(plan.clone()).await, json!({ "is_empty": true }));
    plan["condition_results"][0] = condition(false, false);
    plan["condition_results"][0]["error_message"] = "It must be one.".into();
    let run = world.start_with(json!({ "plan": plan })).await;
    let failed = world.admin.get(&format!("runs/{run}/changes")).await.ok();
    assert_eq!(
        (failed.each("items", "action"), failed.each("items", "reason")),
        (json!(["check"]), json!(["It must be one."]))
    );
    // Terraform 1.3 writes it in both sections.
    plan["checks"] = json!([{ "address": { "to_display": "output.o" }, "status": "fail" }]);
    assert_eq!(summary(plan).await, json!({ "failed_checks": 1, "is_empty": true }));
}

#[tokio::test]
async fn the_list_is_paged_and_filtered_and_a_search_finds_no_secret() {
    let world = World::new().await;
    let run = world.start_with(json!({ "plan": sample_json("review/updates.json") })).await;
    let list = async |query: &str| world.admin.get(&format!("runs/{run}/changes?{query}")).await;
    let first = list("action=update&limit=3").await.ok();
    let second = list(&format!("action=update&limit=3&cursor={}", first.text("next_cursor"))).await.ok();
    assert_eq!(
        (first.list("items").len(), second.each("items", "address"), &second["next_cursor"]),
        (3, json!(["terraform_data.script"]), &Value::Null)
    );
    assert_eq!(list("q=CHMOD").await.ok().each("items", "address"), json!(["terraform_data.script"]));
    for query in ["q=dummy-new-9920", "q=forces_replacement", "action=delete"] {
        assert_eq!(list(query).await.ok()["items"], json!([]), "{query}");
    }
    assert_has(&list("action=destroy").await.text(), "delete");
}

#[tokio::test]
async fn a_run_task_gets_the_counts_only_with_access_to_the_plan() {
    let world = World::new().await;
    world.mandatory("scan", 0).await;
    let application = crate::integrating::applications::almighty(&world.admin).await;
    world.checker("blind", 0, "mandatory", json!({ "plan_access": "none", "application_id": application["id"] })).await;
    world.start_with(json!({ "plan": sample_json("plan.json") })).await;
    let (scan, blind) = (world.receiver.next("scan").await, world.receiver.next("blind").await);
    let summary = &scan.body["change_summary"];
    assert_eq!(["replace", "forget", "import", "move"].map(|name| &summary[name]), [2, 1, 1, 1]);
    for shown in [blind.body.clone(), blind.get("/run").await.ok()] {
        assert_eq!(shown.get("change_summary"), Some(&Value::Null));
    }
    let listed = scan.get("/resource-changes").await.ok();
    for field in ["previous_address", "importing", "action_reason", "replace_paths"] {
        assert!(listed.list("resource_changes").iter().any(|change| !change[field].is_null()), "{field}");
    }
}

#[tokio::test]
async fn an_approver_reads_the_changes_and_their_channel_is_told_what_is_destroyed() {
    let world = World::new().await;
    let (me, url) = (world.admin.get("me").await.ok(), format!("{}/channel", world.receiver.url));
    world.approval(0, json!({ "approvers": [me["id"]], "allow_self": true, "notification_url": url })).await;
    world.start_with(json!({ "plan": deletions(12) })).await;
    let told = world.receiver.next("channel").await.body;
    let lines: Vec<_> = told.text("text").lines().collect();
    assert_eq!(lines[..2], ["12 to destroy, 1 to create.", r#"• destroy `t.old["&lt;!channel&gt;\n0"]`"#]);
    assert_eq!((lines[11], lines.len()), ("• and 2 more to destroy or replace, which the link shows", 13));

    let approval = world.admin.get("approvals").await.ok()["items"][0].take();
    assert_eq!(counted(&approval["change_summary"]), json!({ "create": 1, "delete": 12 }));
    let changes = world.admin.get(&format!("approvals/{}/changes?action=create", approval.text("id"))).await.ok();
    assert_eq!(changes.each("items", "address"), json!(["t.new"]));
}
