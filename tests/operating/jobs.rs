//! Work that follows a commit is not lost, and work that fails for good stays where an admin sees it.

use crate::support::*;

/// Has a channel refuse a notification, and answers with the failed job's id. Nothing is left bound to `app`.
pub(crate) async fn failed_job(world: &World) -> String {
    world.receiver.answers("gone", 404);
    let (admin, url) = (&world.admin, format!("{}/gone", world.receiver.url));
    let approval =
        json!({ "approvers": [admin.get("me").await.ok()["id"]], "allow_self": true, "notification_url": url });
    let name = format!("notifying-{}", world.receiver.count("gone"));
    let task = admin.post("run-tasks", json!({ "name": name, "kind": "approval", "approval": approval })).await.id();
    admin.post("workspaces", json!({ "name": name })).await.created();
    admin.post(&format!("workspaces/{name}/run-tasks"), json!({ "run_task_id": task })).await.created();
    let run = admin.post("runs", json!({ "workspace": name, "through": "post_plan" })).await.id();
    let of_run = async || failed_jobs(admin).await.into_iter().find(|job| job["run_id"] == run);
    eventually("the job to fail", of_run).await.text("id").to_owned()
}

async fn failed_jobs(admin: &Api) -> Vec<Value> {
    admin.get("failed-jobs").await.ok().list("items").to_vec()
}

async fn audited(admin: &Api, operation: &str) -> Vec<Value> {
    let rows = admin.get("audit").await.ok();
    rows.list("items").iter().filter(|row| row["operation"] == operation).map(|row| row["record_id"].clone()).collect()
}

#[tokio::test]
async fn a_job_that_fails_for_good_is_kept_with_its_error_until_an_admin_sends_it_again() {
    let mut world = World::new().await;
    let id = failed_job(&world).await;
    world.server.stop().await;
    world.server.resume().await;
    let admin = &world.admin;
    let job = failed_jobs(admin).await.remove(0);
    assert_eq!(
        json!([job["id"], job["queue"], job["attempts"], job["can_retry"]]),
        json!([id, "notifications", 1, true])
    );
    assert_has(job.text("error"), "status 404");
    assert_lacks(&job.to_string(), &world.receiver.url);
    assert_eq!(admin.metric("runtask_failed_jobs{queue=\"notifications\"}").await, 1.0);

    let stranger = world.server.other_organization("other").await;
    assert_eq!(failed_jobs(&stranger).await.len(), 0);
    stranger.post(&format!("failed-jobs/{id}/retry"), json!({})).await.is(404);

    world.receiver.answers("gone", 200);
    admin.post(&format!("failed-jobs/{id}/retry"), json!({})).await.is(204);
    let (first, again) = (world.receiver.next("gone").await, world.receiver.next("gone").await);
    assert_eq!(again.body, first.body);
    world.outbox_drained().await;
    assert_eq!(admin.metric("runtask_failed_jobs{queue=\"notifications\"}").await, 0.0);
    admin.post(&format!("failed-jobs/{id}/retry"), json!({})).await.is(404);
    assert_eq!(audited(admin, "job_retry").await, [json!(id)]);
}

#[tokio::test]
async fn the_console_tells_admins_of_failed_jobs_and_dismisses_only_those_that_they_saw() {
    let world = World::new().await;
    let (seen, admin) = (failed_job(&world).await, Visitor::as_admin(&world.admin).await);
    let member = Visitor::as_user(&world.admin, &world.admin.user(json!({ "name": "member" })).await.0).await;
    assert_has(&admin.get("/runs").await.text(), "See the failed jobs");
    assert_lacks(&member.get("/runs").await.text(), "See the failed jobs");
    assert_has(&admin.get("/organization/failed-jobs").await.text(), "status 404");

    let later = failed_job(&world).await;
    assert_eq!(admin.post("/organization/failed-jobs/dismiss", &[("job", &seen)]).await.status, 303);
    assert_eq!(failed_jobs(&world.admin).await.iter().map(|job| job.text("id")).collect::<Vec<_>>(), [&later]);
    world.admin.delete(&format!("failed-jobs/{later}")).await.is(204);
    assert_lacks(&admin.get("/runs").await.text(), "See the failed jobs");
    assert_eq!(audited(&world.admin, "job_dismiss").await, [json!(later), json!(seen)]);
    assert_eq!(world.receiver.count("gone"), 2);
}

#[tokio::test]
async fn a_status_that_github_refused_is_sent_again_as_it_should_read_now() {
    let (world, github) = World::on_github(|_| {}).await;
    world.mandatory("scan", 0).await;
    let (_, ci) = world.admin.user(json!({ "name": "ci", "kind": "service" })).await;
    let start = json!({ "workspace": "app", "through": "post_plan", "vcs": { "commit_sha": HEAD_SHA }, "author": { "id": 1, "login": "author" } });
    let run = ci.post("runs", start).await.id();
    world.outbox_drained().await;
    github.state.lock().refusals.push_back((422, Vec::new()));
    world.receiver.next("scan").await.fail().await;
    world.outbox_drained().await;

    let job = failed_jobs(&world.admin).await.remove(0);
    assert_eq!([&job["queue"], &job["run_id"]], ["posts", &run]);
    assert_has(job.text("error"), "422");
    let last_state = async || github.posted("/statuses/", 1).await.pop().unwrap()["state"].clone();
    assert_eq!(last_state().await, "pending");
    world.admin.post(&format!("failed-jobs/{}/retry", job.text("id")), json!({})).await.is(204);
    world.outbox_drained().await;
    assert_eq!(last_state().await, "failure");
}

#[tokio::test]
async fn a_node_leaves_a_kind_of_job_that_it_does_not_know_and_keeps_one_that_it_cannot_read() {
    let world = World::new().await;
    let database = &world.server.database;
    for queue in ["of_a_later_release", "posts"] {
        let insert = format!(
            "INSERT INTO outbox (organization_id, queue, lane, due_at, sealed_job)
             SELECT organization_id, '{queue}', '{queue}', 0, digest FROM users JOIN credentials ON user_id = users.id LIMIT 1"
        );
        database.texts(&insert).await;
    }
    world.server.pass_seconds(10);
    // A node of a later release may be able to read it.
    let put_back = "SELECT lane FROM outbox WHERE queue = 'posts' AND failures = 1";
    eventually("the job to be put back", async || database.texts(put_back).await.pop()).await;
    database.texts("UPDATE outbox SET failures = 100 WHERE queue = 'posts'").await;
    world.server.pass_seconds(70);
    let job = eventually("the damaged job", async || failed_jobs(&world.admin).await.pop()).await;
    assert_has(job.text("error"), "cannot read the job");
    assert_eq!(database.texts("SELECT queue FROM outbox WHERE due_at = 0").await, ["of_a_later_release"]);
}

/// Has the database refuse to change a run, as if the server had died before it got to that.
async fn freeze(database: &Database, run: &str) {
    let statement = match database.postgres_url() {
        Some(_) => format!("ALTER TABLE runs ADD CONSTRAINT frozen CHECK (id <> '{run}') NOT VALID"),
        None => format!(
            "CREATE TRIGGER frozen BEFORE UPDATE ON runs WHEN new.id = '{run}' BEGIN SELECT RAISE(ABORT, 'frozen'); END"
        ),
    };
    database.texts(&statement).await;
}

async fn restart_unfrozen(world: &mut World) {
    world.server.stop().await;
    let database = &world.server.database;
    let statement =
        database.postgres_url().map_or("DROP TRIGGER frozen", |_| "ALTER TABLE runs DROP CONSTRAINT frozen");
    database.texts(statement).await;
    world.server.resume().await;
    world.server.pass_seconds(20);
}

#[tokio::test]
async fn superseding_that_is_cut_short_is_done_after_a_restart() {
    let mut world = World::new().await;
    world.configure(json!({ "supersede": true })).await;
    let (approver, _) = world.admin.user(json!({ "name": "approver" })).await;
    world.approval(0, json!({ "approvers": [approver] })).await;
    let older = world.start_with(json!({ "vcs": { "branch": "main" } })).await;
    let elsewhere = world.start_with(json!({ "vcs": { "branch": "other" } })).await;
    assert_eq!(world.server.database.texts("SELECT lane FROM outbox WHERE queue = 'supersessions'").await, [""; 0]);

    freeze(&world.server.database, &older).await;
    let newer = world.start_with(json!({ "vcs": { "branch": "main" } })).await;
    assert_eq!(world.run(&older).await["status"], "running");
    restart_unfrozen(&mut world).await;
    assert_eq!(world.admin.settled(&older).await["superseded_by"], newer);
    assert_eq!(world.run(&elsewhere).await["status"], "running");
}

#[tokio::test]
async fn a_recount_that_is_cut_short_is_done_after_a_restart() {
    let mut world = World::new().await;
    let (approver, _) = world.admin.user(json!({ "name": "approver" })).await;
    world.approval(0, json!({ "approvers": [approver] })).await;
    let run = world.start().await;

    freeze(&world.server.database, &run).await;
    world.admin.delete(&format!("users/{approver}")).await.is(204);
    assert_eq!(world.run(&run).await["status"], "running");
    restart_unfrozen(&mut world).await;
    assert_eq!(world.admin.settled(&run).await["status"], "failed");
}

#[tokio::test]
async fn an_approval_that_cannot_be_read_does_not_keep_the_others_from_being_counted() {
    let mut world = World::new().await;
    let (approver, _) = world.admin.user(json!({ "name": "approver" })).await;
    world.approval(0, json!({ "approvers": [approver] })).await;
    let (damaged, whole) = (world.start().await, world.start().await);
    world.server.stop().await;
    world.server.database.texts(&format!("UPDATE results SET run_task = '[]' WHERE run_id = '{damaged}'")).await;
    world.server.resume().await;
    world.admin.delete(&format!("users/{approver}")).await.is(204);
    assert_eq!(world.admin.settled(&whole).await["status"], "failed");
}
