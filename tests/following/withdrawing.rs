//! An approver takes an approval back.

use super::*;

impl Gate {
    async fn withdraw(&self, who: usize, approval: &Value) -> Reply {
        let path = format!("approvals/{}/withdraw", approval.text("id"));
        self.approvers[who].1.post(&path, json!({ "comment": "wrong region" })).await
    }
}

#[tokio::test]
async fn a_withdrawn_approval_leaves_its_gate_passed_and_never_carries() {
    let gate = Gate::new().await;
    let given = gate.approved(plan(1)).await;
    gate.withdraw(1, &given).await.refused(409, "you have not approved this");
    let withdrawn =
        gate.approvers[0].1.cli(&["approvals", "withdraw", given.text("id"), "--comment", "wrong region"]).await;
    assert_has(withdrawn.exited(0), "passed");
    assert_has(&withdrawn.stderr, "will not carry over");
    gate.withdraw(0, &given).await.refused(409, "withdrawn your approval already");

    assert_eq!(statuses(&gate.world.run(given.text("run_id")).await), "succeeded: approval=passed");
    assert_asked(&gate.start(plan(1), false).await, "an approver has withdrawn it");
    let audit = gate.world.admin.get(&format!("runs/{}/audit", given.text("run_id"))).await.ok();
    let row = audit.list("items").iter().find(|row| row["operation"] == "result_decision_withdraw").unwrap();
    assert_eq!([&row["actor_user_id"], &row["details"]["comment"]], [&gate.approvers[0].0, "wrong region"]);
}

#[tokio::test]
async fn withdrawing_where_it_was_carried_takes_back_the_approval_that_was_given() {
    let gate = Gate::new().await;
    let given = gate.approved(plan(1)).await;
    let carried = gate.start(plan(1), true).await;
    assert_eq!(gate.withdraw(0, &carried).await.ok()["id"], given["id"]);
    assert_asked(&gate.start(plan(1), false).await, "an approver has withdrawn it");
}

#[tokio::test]
async fn on_an_open_gate_it_stops_counting_and_its_approver_can_decide_again() {
    let gate = Gate::new().await;
    gate.world.admin.put(&format!("run-tasks/{}", gate.task), json!({ "approval": { "required": 2 } })).await.ok();
    for (decision, ending) in [("approve", "succeeded"), ("reject", "failed")] {
        let request = gate.start(plan(1), false).await;
        gate.decide(&request, "approve").await;
        let withdrawn = gate.withdraw(0, &request).await.ok();
        assert_eq!(withdrawn["approval"].each("decisions", "void_because"), json!(["it was withdrawn: wrong region"]));
        assert_eq!(gate.approvers[0].1.get("approvals").await.ok().each("items", "id"), json!([request["id"]]));

        let path = format!("approvals/{}/decision", request.text("id"));
        assert_eq!(gate.approvers[1].1.post(&path, json!({ "decision": "approve" })).await.ok()["status"], "running");
        assert_has(gate.world.admin.cli(&["runs", "show", request.text("run_id")]).await.exited(0), "1 of 2 approvals");
        gate.decide(&request, decision).await;
        assert_eq!(gate.world.run(request.text("run_id")).await["status"], ending);
    }
}

#[tokio::test]
async fn the_console_offers_it_to_whoever_approved() {
    let gate = Gate::new().await;
    let given = gate.approved(plan(1)).await;
    let page = format!("/approvals/{}", given.text("id"));
    let first = Visitor::as_user(&gate.world.admin, &gate.approvers[0].0).await;
    let second = Visitor::as_user(&gate.world.admin, &gate.approvers[1].0).await;
    assert_has(&first.get(&page).await.text(), "Withdraw your approval");
    assert_lacks(&second.get(&page).await.text(), "Withdraw your approval");

    first.post(&format!("{page}/withdraw"), &[("comment", "<b>wrong</b>")]).await.is(303);
    let shown = first.get(&page).await.text();
    assert_has(&shown, "It does not count: it was withdrawn: &lt;b&gt;wrong");
    assert_lacks(&shown, "Withdraw your approval");
    assert_asked(&gate.start(plan(1), false).await, "an approver has withdrawn it");
}
