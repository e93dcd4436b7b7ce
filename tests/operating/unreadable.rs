//! A stored report that cannot be decrypted is an error, and is never written over.

use crate::support::*;

/// An approval that has one of its two votes, and whose report has then been damaged.
struct Scene {
    world: World,
    run: String,
    approval: String,
    second: Api,
}

impl Scene {
    async fn new() -> Self {
        let mut world = World::new().await;
        let (first_id, first) = world.admin.user(json!({ "name": "first" })).await;
        let (second_id, second) = world.admin.user(json!({ "name": "second" })).await;
        world.approval(0, json!({ "approvers": [first_id, second_id], "required": 2 })).await;
        let run = world.start().await;
        let approval = format!("approvals/{}", world.result(&run, "approval").await.text("id"));
        first.post(&format!("{approval}/decision"), json!({ "decision": "approve" })).await.ok();
        world.server.stop().await;
        world.server.database.texts("CREATE TABLE whole AS SELECT sealed_report FROM results").await;
        world.server.database.texts("UPDATE results SET sealed_report = substr(sealed_report, 1, 40)").await;
        world.server.resume().await;
        Self { world, run, approval, second }
    }

    async fn approve(&self) -> Reply {
        self.second.post(&format!("{}/decision", self.approval), json!({ "decision": "approve" })).await
    }

    async fn assert_left_alone(&self) {
        let same = "SELECT id FROM results WHERE sealed_report = (SELECT substr(sealed_report, 1, 40) FROM whole)";
        assert_eq!(self.world.server.database.texts(same).await.len(), 1);
    }

    async fn listed(&self) -> Value {
        self.world.admin.get("runs").await.ok()["items"][0].take()
    }
}

#[tokio::test]
async fn nothing_is_decided_until_the_report_is_restored() {
    let scene = Scene::new().await;
    scene.approve().await.is(500);
    scene.second.get(&scene.approval).await.is(500);
    scene.world.admin.get(&format!("runs/{}", scene.run)).await.is(500);
    assert_has(scene.listed().await["blocked_by"][0].text("message"), "cannot be read");
    assert_has(scene.second.get("approvals").await.ok()["items"][0].text("cannot_decide"), "cannot be decrypted");
    scene.assert_left_alone().await;

    scene.world.server.database.texts("UPDATE results SET sealed_report = (SELECT sealed_report FROM whole)").await;
    assert_eq!(scene.approve().await.ok()["message"], "Approved by first, second.");
}

#[tokio::test]
async fn the_run_still_ends_at_its_deadline() {
    let scene = Scene::new().await;
    scene.world.server.pass_seconds(8 * 24 * 3_600);
    let run = eventually("the end", async || Some(scene.listed().await).filter(|run| run["status"] == "failed")).await;
    assert_has(run.text("reason"), "cannot be decrypted");
    scene.assert_left_alone().await;
}

#[tokio::test]
async fn the_run_can_be_canceled() {
    let scene = Scene::new().await;
    let canceled = scene.world.admin.post(&format!("runs/{}/cancel", scene.run), json!({ "reason": "damaged" })).await;
    assert_eq!(canceled.ok()["status"], "canceled");
    scene.assert_left_alone().await;
}
