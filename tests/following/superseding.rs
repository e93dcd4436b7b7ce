//! A new run ends the stale ones of its pull request or branch.

use futures::future::join_all;

use super::*;

async fn scene() -> Gate {
    let gate = Gate::new().await;
    gate.world.configure(json!({ "supersede": true })).await;
    gate
}

fn on_branch(branch: &str, commit: &str) -> Value {
    json!({ "vcs": { "repo_url": "https://example.com/acme/app", "branch": branch, "commit_sha": commit } })
}

fn with(mut run: Value, field: &str, value: impl Into<Value>) -> Value {
    run[field] = value.into();
    run
}

impl Gate {
    /// Whether a run with the fields `new` cancels one with the fields `old`.
    async fn supersedes(&self, new: Value, old: Value) -> bool {
        let (old, new) = (self.world.start_with(old).await, self.world.start_with(new).await);
        let is_superseded = self.world.run(&old).await["superseded_by"] == *new;
        for run in [old, new] {
            self.world.admin.post(&format!("runs/{run}/cancel"), json!({ "reason": "tidy" })).await;
        }
        is_superseded
    }
}

#[tokio::test]
async fn a_new_push_cancels_the_older_run_whose_job_says_what_replaced_it() {
    let gate = scene().await;
    let (admin, approver) = (&gate.world.admin, &gate.approvers[0].1);
    let old = gate.world.start_with(on_branch("topic", "aaa")).await;
    let job = admin.command(&["gate", "post_plan", "--run", &old, "--no-plan"]).spawn().unwrap();
    let new = gate.world.start_with(on_branch("topic", "bbb")).await;

    assert_eq!(statuses(&gate.world.run(&old).await), "canceled: approval=canceled");
    assert_eq!(approver.get("approvals").await.ok().each("items", "run_id"), json!([new]));
    assert_has(Finished::wait(job).await.exited(2), &format!("superseded by {new}, of the commit bbb"));

    gate.world.configure(json!({ "supersede": false })).await;
    assert!(!gate.supersedes(on_branch("topic", "ddd"), on_branch("topic", "ccc")).await);
}

#[tokio::test]
async fn only_a_run_of_the_same_pull_request_or_branch_and_repository_is_replaced() {
    let gate = scene().await;
    let main = || on_branch("main", "");
    let (request, speculative) =
        (|number: u32| with(main(), "pr_number", number), || with(main(), "is_speculative", true));
    let mut fork = main();
    fork["vcs"]["repo_url"] = "https://example.com/fork/app".into();
    let mut merge_request = main();
    merge_request["vcs"]["pull_request_url"] = "https://example.com/acme/app/-/merge_requests/1".into();
    let cases = [
        (main(), main(), true),
        (request(1), request(1), true),
        (merge_request.clone(), merge_request.clone(), true),
        (main(), speculative(), true),
        (speculative(), speculative(), true),
        (speculative(), main(), false),
        (request(2), request(1), false),
        (request(1), main(), false),
        (merge_request, main(), false),
        (fork, main(), false),
        (on_branch("topic", ""), main(), false),
        (on_branch("100%_\\\"größer\"?", ""), on_branch("100%_\\\"größer\"?", ""), true),
        (on_branch("ma_n", ""), main(), false),
        (on_branch("MAIN", ""), main(), false),
        (json!({}), json!({}), false),
        (with(main(), "is_rerun", true), main(), false),
    ];
    for (new, old, expected) in cases {
        assert_eq!(gate.supersedes(new.clone(), old.clone()).await, expected, "{new} after {old}");
    }
}

#[tokio::test]
async fn a_stale_run_is_found_behind_any_number_of_other_open_runs() {
    let world = World::new().await;
    world.configure(json!({ "supersede": true })).await;
    let lines = [
        json!({ "through": null, "pr_number": 7 }),
        json!({ "through": null, "vcs": { "pull_request_url": "https://example.com/acme/app/-/merge_requests/7" } }),
        json!({ "through": null, "vcs": { "branch": "main" } }),
    ];
    let old = join_all(lines.clone().map(|line| world.start_with(line))).await;
    for first in (0..520).step_by(20) {
        let other = |number| json!({ "through": null, "vcs": { "branch": format!("main-{number}") } });
        join_all((first..first + 20).map(|number| world.start_with(other(number)))).await;
    }
    for (line, old) in lines.into_iter().zip(old) {
        let new = world.start_with(line).await;
        assert_eq!(world.run(&old).await["superseded_by"], *new);
    }
}

#[tokio::test]
async fn a_replay_and_an_old_commit_run_again_supersede_nothing() {
    let gate = scene().await;
    let old = gate.world.start_with(on_branch("main", "aaa")).await;
    let new = gate.world.start_with(on_branch("main", "bbb")).await;
    gate.world.admin.post(&format!("runs/{old}/replay"), json!({ "reason": "again" })).await.ok();
    gate.world.start_with(on_branch("main", "aaa")).await;
    assert_eq!(gate.world.run(&new).await["status"], "running");
}

#[tokio::test]
async fn a_job_that_actions_runs_again_says_so() {
    let world = World::new().await;
    world.configure(json!({ "supersede": true })).await;
    for (attempt, status) in [("2", "waiting"), ("1", "canceled")] {
        let old = world.start_with(json!({ "through": null, "vcs": { "branch": "main" } })).await;
        let mut job = world.admin.command(&["gate", "pre_plan", "-w", "app"]);
        job.envs([("GITHUB_ACTIONS", "true"), ("GITHUB_REF_NAME", "main"), ("GITHUB_RUN_ATTEMPT", attempt)]);
        Finished::run(job.current_dir(std::env::temp_dir())).await.exited(0);
        assert_eq!(world.run(&old).await["status"], status);
    }
}

#[tokio::test]
async fn a_run_that_has_passed_pre_apply_stays() {
    let world = World::new().await;
    world.configure(json!({ "supersede": true })).await;
    for (through, status) in [("post_plan", "canceled"), ("pre_apply", "waiting")] {
        let old =
            world.start_with(with(with(on_branch("main", ""), "through", through), "last_stage", "post_apply")).await;
        world.start_with(on_branch("main", "")).await;
        assert_eq!(world.run(&old).await["status"], status);
    }
}

#[tokio::test]
async fn nobody_cancels_by_this_a_run_that_they_may_not_cancel() {
    let gate = scene().await;
    let start = async |who: &Api| who.post("runs", with(on_branch("main", ""), "workspace", "app")).await.id();
    let first = start(&gate.approvers[0].1).await;
    let second = start(&gate.approvers[1].1).await;
    assert_eq!(gate.world.run(&first).await["status"], "waiting");
    let third = start(&gate.approvers[1].1).await;
    assert_eq!(gate.world.run(&second).await["superseded_by"], *third);
    let of_admin = start(&gate.world.admin).await;
    assert_eq!(gate.world.run(&first).await["superseded_by"], *of_admin);
}

#[tokio::test]
async fn a_workflow_run_of_a_forks_branch_does_not_replace_ours_of_that_name() {
    let (world, event) = (World::new().await, tempfile::NamedTempFile::new().unwrap());
    let Some(git) = tool("git") else { return };
    let checkout = tempfile::tempdir().unwrap();
    let git = async |args: &[&str]| {
        let args = [&["-c", "user.name=ci", "-c", "user.email=ci@example.com"], args].concat();
        Finished::run(program(&git, &args).current_dir(checkout.path())).await.exited(0).trim().to_owned()
    };
    git(&["init", "-q"]).await;
    git(&["commit", "-q", "--allow-empty", "-m", "Change"]).await;
    let head = git(&["rev-parse", "HEAD"]).await;
    world.configure(json!({ "supersede": true })).await;
    let vcs = json!({ "repo_url": "https://github.com/acme/app", "branch": "topic" });
    let old = world.start_with(json!({ "through": null, "vcs": vcs })).await;
    for (repository, status) in [("stranger/app", "waiting"), ("acme/app", "canceled")] {
        let earlier =
            json!({ "head_branch": "topic", "head_sha": head, "head_repository": { "full_name": repository } });
        std::fs::write(event.path(), json!({ "workflow_run": earlier }).to_string()).unwrap();
        let mut job = world.admin.command(&["gate", "pre_plan", "-w", "app"]);
        job.envs([
            ("GITHUB_ACTIONS", "true"),
            ("GITHUB_EVENT_NAME", "workflow_run"),
            ("GITHUB_REPOSITORY", "acme/app"),
        ]);
        job.env("GITHUB_EVENT_PATH", event.path()).env("GITHUB_WORKSPACE", checkout.path());
        Finished::run(job.env("GITHUB_SHA", "f".repeat(40)).current_dir(checkout.path())).await.exited(0);
        assert_eq!(world.run(&old).await["status"], status);
    }
}
