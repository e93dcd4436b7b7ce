//! An approver decides a group's requests together.

use super::{join, service};
use crate::support::*;

async fn scene() -> (World, String, Api) {
    let world = World::new().await;
    world.roots(&["dns", "network", "storage"], json!({})).await;
    let (id, approver) = world.sign_off_everywhere().await;
    (world, id, approver)
}

/// The values of the requests that the page's form names.
fn named(page: &str) -> Vec<(&'static str, &str)> {
    page.split("name=\"seen\" value=\"").skip(1).map(|rest| ("seen", rest.split_once('"').unwrap().0)).collect()
}

#[tokio::test]
async fn each_decision_is_recorded_against_its_own_plan_and_a_late_request_is_left_alone() {
    let (world, id, _) = scene().await;
    let runs = [
        join(&world.admin, "dns", "create", json!({})).await,
        join(&world.admin, "network", "delete", json!({})).await,
    ];
    let strangers = join(&service(&world, "stranger").await, "storage", "create", json!({})).await;
    let visitor = Visitor::as_user(&world.admin, &id).await;
    let path = visitor.get(&format!("/runs/{}/group", runs[1])).await.header("location").to_owned();
    assert_has(&visitor.get("/approvals").await.text(), &path);
    let page = visitor.get(&path).await.text();
    ["2 requests", "1 to destroy", "terraform_data.network", "dummy-plain-value"]
        .iter()
        .for_each(|part| assert_has(&page, part));
    assert_lacks(&page, "storage");

    let late = join(&world.admin, "storage", "delete", json!({})).await;
    let proposal = [named(&page), vec![("proposal", "approve")]].concat();
    let confirmation = visitor.post(&path, &proposal).await.text();
    ["Approve 2 requests?", "1 to destroy", "left waiting: </strong>storage"]
        .iter()
        .for_each(|part| assert_has(&confirmation, part));
    assert_eq!(world.run(&runs[0]).await["status"], "running");
    let form = [named(&confirmation), vec![("decision", "approve"), ("comment", "all read")]].concat();
    assert_eq!(visitor.post(&path, &form).await.header("location"), "/approvals?done=decided");
    for run in &runs {
        let (view, audit) = (world.run(run).await, world.admin.get(&format!("runs/{run}/audit")).await.ok());
        let row = audit.list("items").iter().find(|row| row["operation"] == "result_decision").unwrap();
        assert_eq!(
            json!([view["status"], row["actor_user_id"], row["details"]["plan_digest"], row["details"]["comment"]]),
            json!(["succeeded", id, view["plan"]["digest"], "all read"])
        );
    }
    for stale in [form, proposal] {
        let again = visitor.post(&path, &stale).await;
        assert_eq!((again.status, again.text().matches("\" checked").count()), (409, 0));
        assert_has(&again.text(), "terraform_data.storage");
    }
    for run in [late, strangers] {
        assert_eq!(world.run(&run).await["status"], "running");
    }
    assert_has(&visitor.post(&path, &[("decision", "approve")]).await.text(), "No request was chosen");
}

#[tokio::test]
async fn none_is_decided_unless_all_are_as_they_were_read() {
    let (world, _, approver) = scene().await;
    let runs = [
        join(&world.admin, "dns", "create", json!({})).await,
        join(&world.admin, "network", "delete", json!({})).await,
    ];
    join(&world.admin, "storage", "create", json!({ "group": "other" })).await;
    let queue = approver.get("approvals").await.ok();
    let seen = |name: &str| {
        let request = queue.list("items").iter().find(|request| request["workspace_name"] == name).unwrap();
        json!({ "result_id": request["id"], "plan_digest": request["plan"]["digest"] })
    };
    let (dns, network) = (seen("dns"), seen("network"));
    let path = format!("approvals/{}/group", dns.text("result_id"));
    assert_eq!(approver.get(&path).await.ok().each("items", "run_id"), json!(runs));
    let reject = async |second: Value| {
        approver.post(&format!("{path}/decision"), json!({ "decision": "reject", "approvals": [dns, second] })).await
    };
    let other_plan = json!({ "result_id": network["result_id"], "plan_digest": dns["plan_digest"] });
    reject(other_plan).await.refused(409, "in network its plan is not the one that you looked at");
    reject(json!({ "result_id": network["result_id"] })).await.refused(422, "plan_digest");
    reject(json!({ "result_id": "absent", "plan_digest": "" })).await.refused(422, "approvals: absent");
    reject(seen("storage")).await.refused(422, "not of this group");
    reject(dns.clone()).await.refused(422, "twice");
    assert_eq!(approver.get("approvals").await.ok().list("items").len(), 3);
    assert_eq!(reject(network).await.ok().each("approvals", "status"), json!(["failed", "failed"]));
}

#[tokio::test]
async fn what_is_cut_from_a_long_change_is_said_to_be() {
    let (world, id, _) = scene().await;
    let run = world.start_with(json!({ "group": "change", "plan": large_plan(1_000, "create") })).await;
    let request = world.result(&run, "sign-off").await;
    let page =
        Visitor::as_user(&world.admin, &id).await.get(&format!("/approvals/{}/group", request.text("id"))).await.text();
    [DELETED, "Not on this page: "].iter().for_each(|part| assert_has(&page, part));
    assert!(page.len() < 200_000);
    assert_lacks(&page, "dummy-plum-Tree");
}

#[tokio::test]
async fn a_rejected_root_blocks_its_group_until_a_later_run_has_come_as_far() {
    let (world, _, approver) = scene().await;
    let rejected = join(&world.admin, "dns", "delete", json!({})).await;
    let decision = format!("approvals/{}/decision", world.result(&rejected, "sign-off").await.text("id"));
    approver.post(&decision, json!({ "decision": "reject" })).await.ok();
    let status = async || world.admin.get(&format!("runs/{rejected}/group")).await.ok()["status"].take();
    world.admin.post("runs", json!({ "workspace": "dns", "group": "change", "through": "pre_plan" })).await.created();
    assert_eq!(status().await, "blocked");
    join(&world.admin, "dns", "delete", json!({})).await;
    assert_eq!(status().await, "awaiting_approval");
}
