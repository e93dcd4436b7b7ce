//! Today's command line goes on with the runs that the released one started from binary plans, and left to people.

use std::os::unix::fs::PermissionsExt;

use super::release::{Upgraded, V0_2_0};
use crate::support::*;

/// A job in the folder of a recorded root. Only the version that wrote a binary plan can show it, so the `terraform` on
/// this job's path prints what that version printed.
async fn job(upgraded: &Upgraded, root: &str, arguments: &[&str]) -> Finished {
    let programs = tempfile::tempdir().unwrap();
    let terraform = programs.path().join("terraform");
    std::fs::write(&terraform, "#!/bin/sh\n[ \"$1\" = show ] && exec /bin/cat tfplan.json\n").unwrap();
    std::fs::set_permissions(&terraform, PermissionsExt::from_mode(0o755)).unwrap();
    let mut command = upgraded.user("ci").command(arguments);
    Finished::run(command.env("PATH", programs.path()).current_dir(V0_2_0.path("roots").join(root))).await
}

async fn go_on(upgraded: &Upgraded, run: &str, root: &str) -> Finished {
    job(upgraded, root, &["gate", "pre_apply", "--run", run, "--plan", "tfplan.tfplan", "--detach"]).await
}

/// The approval of a new run of the recorded change, which the merge's job would apply.
async fn merge(upgraded: &Upgraded, workspace: &str, code: i32) -> Value {
    let arguments = ["gate", "post_plan", "-w", workspace, "--plan", "tfplan.tfplan", "--detach", "--json"];
    let run = job(upgraded, "network", &arguments).await.json(code);
    upgraded.world.result(run.text("run_id"), "carried-review").await
}

#[tokio::test]
async fn a_detached_run_goes_on_with_its_own_plan_once_it_is_approved() {
    let upgraded = Upgraded::start(V0_2_0).await;
    // The binary plans of the next two hold what their JSON does not. The last has rules that read `now`.
    for (name, root) in
        [("detached", "network"), ("removed", "removed"), ("targeted", "targeted"), ("before-freeze", "network")]
    {
        let run = upgraded.run(name);
        go_on(&upgraded, run, root).await.exited(3);
        upgraded.approve("reviewer", run, "review").await.ok();
        go_on(&upgraded, run, "group/dns").await.exited(2);
        assert_has(go_on(&upgraded, run, root).await.exited(0), "PASSED: pre_apply");
    }
}

#[tokio::test]
async fn a_detached_run_is_applied_by_the_terraform_that_planned_it() {
    let Some(terraform) = tool("terraform") else { return };
    let version = Finished::run(&mut program(&terraform, &["version", "-json"])).await.json(0);
    if version["terraform_version"] != V0_2_0.json("roots/network/tfplan.json")["terraform_version"] {
        return eprintln!("skipped: another version of Terraform wrote the plan");
    }
    let (upgraded, folder) = (Upgraded::start(V0_2_0).await, tempfile::tempdir().unwrap());
    for name in ["main.tf", "cidr.tftpl", "tfplan.tfplan"] {
        std::fs::copy(V0_2_0.path("roots/network").join(name), folder.path().join(name)).unwrap();
    }
    let (ci, run) = (upgraded.user("ci"), upgraded.run("detached"));
    upgraded.approve("reviewer", run, "review").await.ok();
    for mut command in [
        ci.command(&["gate", "pre_apply", "--run", run, "--plan", "tfplan.tfplan"]),
        program(&terraform, &["apply", "tfplan.tfplan"]),
        ci.command(&["gate", "post_apply", "--run", run]),
    ] {
        Finished::run(command.current_dir(folder.path())).await.exited(0);
    }
    assert_eq!(statuses(&upgraded.world.run(run).await), "succeeded: review=passed");
}

#[tokio::test]
async fn a_run_that_was_approved_before_the_upgrade_passes_its_later_job() {
    let upgraded = Upgraded::start(V0_2_0).await;
    // The first has succeeded, and the second waits for `post_apply`.
    for name in ["approved", "ready"] {
        assert_has(go_on(&upgraded, upgraded.run(name), "network").await.exited(0), "PASSED: pre_apply");
    }
    upgraded.user("ci").cli(&["gate", "post_apply", "--run", upgraded.run("ready")]).await.exited(0);
    assert_eq!(upgraded.world.run(upgraded.run("ready")).await["status"], "succeeded");
}

#[tokio::test]
async fn a_teams_approval_keeps_its_first_vote_and_passes_on_that_of_a_member_by_group() {
    let upgraded = Upgraded::start(V0_2_0).await;
    let run = upgraded.run("team");
    upgraded.approve("teammate", run, "team-sign-off").await.is(409);
    upgraded.approve("first-approver", run, "team-sign-off").await.is(404);
    go_on(&upgraded, run, "network").await.exited(3);
    let decided = upgraded.approve("linked", run, "team-sign-off").await.ok();
    assert_eq!(decided["approval"].each("decisions", "name"), json!(["teammate", "linked"]));
    go_on(&upgraded, run, "network").await.exited(0);
}

#[tokio::test]
async fn a_group_goes_on_once_its_last_root_is_approved() {
    let upgraded = Upgraded::start(V0_2_0).await;
    let arguments = ["gate", "pre_apply", "--plans", "group", "--run", upgraded.run("dns"), "--detach", "--json"];
    assert_eq!(job(&upgraded, ".", &arguments).await.json(3).each("runs", "verdict"), json!(["passed", "detached"]));
    upgraded.approve("reviewer", upgraded.run("queue"), "review").await.ok();
    let runs = job(&upgraded, ".", &arguments).await.json(0).each("runs", "run_id");
    assert_eq!(runs, json!([upgraded.run("dns"), upgraded.run("queue")]));
}

/// This holds the fingerprint and the source's digest to the released ones.
#[tokio::test]
async fn an_unused_approval_carries_to_the_same_change_once() {
    let upgraded = Upgraded::start(V0_2_0).await;
    let given = upgraded.world.result(upgraded.run("carrying"), "carried-review").await;
    assert_eq!(merge(&upgraded, "carrying", 0).await["carried_from"], given["id"]);
    assert_has(merge(&upgraded, "carrying", 3).await.text("not_carried_because"), "used");
}

#[tokio::test]
async fn an_approval_of_a_change_that_was_rejected_since_does_not_carry() {
    let upgraded = Upgraded::start(V0_2_0).await;
    assert_has(merge(&upgraded, "rejecting", 3).await.text("not_carried_because"), "reject");
}

#[tokio::test]
async fn a_run_that_was_applied_before_the_upgrade_or_whose_apply_was_killed_passes_no_later_job() {
    let upgraded = Upgraded::start(V0_2_0).await;
    for (name, why) in [("applied", "post_apply has begun"), ("killed", "has begun to apply")] {
        assert_has(upgraded.user("ci").cli(&["gate", "pre_apply", "--run", upgraded.run(name)]).await.exited(2), why);
    }
}

#[tokio::test]
async fn a_freeze_that_begins_after_the_upgrade_stops_the_runs_that_had_passed_it() {
    let upgraded = Upgraded::start(V0_2_0).await;
    upgraded.world.server.pass_seconds(2 * 86_400);
    upgraded.approve("reviewer", upgraded.run("before-freeze"), "review").await.ok();
    assert_eq!(upgraded.world.admin.settled(upgraded.run("before-freeze")).await["status"], "failed");
    for name in ["approved", "ready"] {
        assert_has(go_on(&upgraded, upgraded.run(name), "network").await.exited(1), "now finds");
    }
}

#[tokio::test]
async fn a_rejection_from_before_the_upgrade_is_shown_to_the_next_approver() {
    let upgraded = Upgraded::start(V0_2_0).await;
    let request = format!("approvals/{}", merge(&upgraded, "rejecting", 3).await.text("id"));
    let shown = upgraded.user("reviewer").get(&request).await.ok();
    assert_has(shown["earlier_attempts"][0].text("message"), "Rejected by");
}
