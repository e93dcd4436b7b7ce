//! Running the job again hides no rejection from the next approver.

use super::*;

const COMMENT: &str = "it opens the database";

impl Gate {
    /// The id of the new run's request.
    async fn ask(&self, fields: Value) -> String {
        self.opened(&self.world.start_with(fields).await).await.text("id").to_owned()
    }

    async fn reject(&self, fields: Value) {
        let path = format!("approvals/{}/decision", self.ask(fields).await);
        self.approvers[0].1.post(&path, json!({ "decision": "reject", "comment": COMMENT })).await.ok();
    }

    /// How many earlier attempts the second approver is shown.
    async fn shown(&self, fields: Value) -> usize {
        let request = self.approvers[1].1.get(&format!("approvals/{}", self.ask(fields).await)).await.ok();
        request.list("earlier_attempts").len()
    }
}

#[tokio::test]
async fn the_same_plan_in_a_new_run_shows_who_rejected_it_and_why() {
    let gate = Gate::new().await;
    gate.reject(json!({ "plan": plan(1) })).await;
    let (again, (id, second)) = (gate.ask(json!({ "plan": plan(1) })).await, &gate.approvers[1]);
    let told = format!("Rejected by first: {COMMENT}");
    assert_has(second.get(&format!("approvals/{again}")).await.ok()["earlier_attempts"][0].text("message"), &told);
    assert_has(second.cli(&["approvals", "show", &again]).await.exited(0), &told);
    let page = Visitor::as_user(&gate.world.admin, id).await.get(&format!("/approvals/{again}")).await.text();
    assert_has(page.split_once("Who decides").unwrap().1.split_once("</dl>").unwrap().0, &told);
    assert_eq!(gate.shown(json!({ "plan": plan(2) })).await, 0);
}

#[tokio::test]
async fn a_rejection_is_shown_for_its_pull_request_its_commit_and_its_merge_and_for_no_other_change() {
    let gate = Gate::new().await;
    let on = |branch: &str, sha: &str| json!({ "branch": branch, "commit_sha": sha });
    gate.reject(json!({ "plan": plan(1), "pr_number": 7, "vcs": on("topic", "a1") })).await;
    assert_eq!(gate.shown(json!({ "plan": plan(2), "pr_number": 7, "vcs": on("topic", "a2") })).await, 1);
    assert_eq!(gate.shown(json!({ "plan": plan(2), "vcs": on("topic", "A1") })).await, 1);
    assert_eq!(gate.shown(json!({ "plan": plan(1), "vcs": on("main", "b1") })).await, 1);
    assert_eq!(gate.shown(json!({ "plan": plan(2), "pr_number": 8, "vcs": on("other", "c1") })).await, 0);

    gate.reject(json!({ "plan": plan(3), "vcs": on("main", "b2") })).await;
    assert_eq!(gate.shown(json!({ "plan": plan(4), "vcs": on("main", "b3") })).await, 0);
}

#[tokio::test]
async fn a_rejection_is_shown_for_a_plan_that_has_no_fingerprint() {
    let (gate, mut unsure) = (Gate::new().await, plan(1));
    unsure["resource_changes"][0]["change"]["after_unknown"]["size"] = json!(true);
    unsure["configuration"]["root_module"]["resources"][0]["expressions"]["size"] =
        json!({ "references": ["thing.other.id"] });
    gate.reject(json!({ "plan": unsure })).await;
    assert_eq!(gate.world.admin.get("runs").await.ok()["items"][0]["change_fingerprint"], Value::Null);
    unsure["timestamp"] = json!("2030-01-01T00:00:00Z");
    assert_eq!(gate.shown(json!({ "plan": unsure })).await, 1);
}
