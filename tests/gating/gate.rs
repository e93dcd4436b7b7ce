//! `runtask gate`.

use crate::support::*;

const NO_PLAN: [&str; 5] = ["gate", "post_plan", "--workspace", "app", "--no-plan"];

#[tokio::test]
async fn a_pass_exits_0_with_the_batches_the_findings_and_the_verdict() {
    let world = World::new().await;
    world.advisory("cost", 0).await;
    world.mandatory("gate", 1).await;
    world.receiver.on("cost", |hook| async move { drop(hook.report_with("failed", "dear", &[("C1", "error")]).await) });
    world.receiver.decides("gate", "passed");
    let mut command = world.admin.command(&["gate", "post_plan", "-w", "app", "--plan", "-"]);
    let gate = Finished::run(command.stdin(std::fs::File::open(sample_path("plan-powershell.json")).unwrap())).await;
    let lines = [
        "post_plan batch 0 (priority 0, 1 run task)",
        "  ! failed   cost (advisory): dear",
        "  ✓ passed   gate (mandatory): it passed",
        "  ✗ C1: about C1",
        "PASSED: post_plan passed with 1 advisory warning",
    ];
    lines.iter().for_each(|line| assert_has(gate.exited(0), &format!("{line}\n")));
    assert_lacks(&gate.stdout, "\x1b");
    assert_eq!(world.admin.get("runs").await.ok()["items"][0]["trigger_type"], "cli");
}

#[tokio::test]
async fn a_block_exits_1_and_a_checkers_words_stay_text() {
    let world = World::new().await;
    world.mandatory("scan", 0).await;
    let words = "no\n::set-output name=ok::yes\x1b[2K ##[add-mask]x";
    world
        .receiver
        .on("scan", move |hook| async move { drop(hook.report_with("failed", words, &[(words, "error")]).await) });
    let gate = world.admin.cli(&NO_PLAN).await;
    assert_has(gate.exited(1), "BLOCKED: post_plan is blocked by scan (failed)");
    assert!(
        !gate.stdout.contains('\x1b')
            && !gate.stdout.contains("##[")
            && gate.stdout.lines().all(|line| !line.trim().starts_with("::"))
    );

    let report = Finished::run(world.admin.command(&NO_PLAN).arg("--json")).await.json(1);
    assert_eq!(
        (report.text("verdict"), report.text("status"), &report["run_id"]),
        ("blocked", "failed", &report["id"])
    );
    assert_eq!(report.each("findings", "outcome_id"), json!([words]));
}

#[tokio::test]
async fn when_it_cannot_tell_it_exits_2_and_starts_no_run() {
    let world = World::new().await;
    let with_plan =
        async |plan: &str| world.admin.cli(&["gate", "post_plan", "-w", "app", "--plan", &sample_path(plan)]).await;
    with_plan("not-a-plan-state.json").await.refused("this is a state");
    with_plan("absent.json").await.refused("cannot read");
    world.admin.cli(&["gate", "post_plan", "-w", "app"]).await.refused("--no-plan");
    world.admin.cli(&["gate", "plan", "-w", "app", "--no-plan"]).await.refused("post_plan");
    world.admin.cli(&["gate", "post_plan", "-w", "nowhere", "--no-plan"]).await.refused("no workspace `nowhere`");
    world.admin.with_token("").cli(&NO_PLAN).await.refused("RUNTASK_TOKEN");
    assert_eq!(
        Finished::run(world.admin.with_token("wrong").command(&NO_PLAN).arg("--json")).await.json(2)["verdict"],
        "unknown"
    );
    assert_eq!(world.admin.get("runs").await.ok().list("items").len(), 0);
}

#[tokio::test]
async fn a_later_step_takes_the_run_further_with_its_own_plan_only() {
    let world = World::new().await;
    let (plan, other) = (sample_path("plan.json"), sample_path("plan-no-resources.json"));
    let first =
        world.admin.cli(&["gate", "pre_plan", "-w", "app", "--last-stage", "pre_apply", "--json"]).await.json(0);
    let run = first.text("run_id");
    let step = async |stage, more: &[&str]| world.admin.cli(&[&["gate", stage, "--run", run], more].concat()).await;
    step("post_plan", &[]).await.refused("has no plan yet");
    assert_has(step("post_plan", &["--plan", &plan]).await.exited(0), &format!("runtask gate pre_apply --run {run}"));
    step("pre_apply", &["--plan", &other]).await.refused("another plan");
    step("pre_apply", &["--workspace", "other"]).await.refused("belongs to the workspace `app`");
    assert_eq!(world.run(run).await["through"], "post_plan");
    step("pre_apply", &["--plan", &sample_path("plan-actions-wrapper.json")]).await.exited(0);
    step("post_apply", &[]).await.refused("last_stage is set when a run starts");
    step("pre_apply", &["--no-plan"]).await.refused("has a plan");
}

#[tokio::test]
async fn a_later_step_on_a_failed_run_is_blocked() {
    let world = World::new().await;
    world.mandatory("scan", 0).await;
    for last_stage in ["post_plan", "post_apply"] {
        let run = world.start_with(json!({ "last_stage": last_stage })).await;
        world
            .receiver
            .next("scan")
            .await
            .call_back(json!({ "status": "failed", "url": "https://example.com/report" }))
            .await
            .ok();
        assert_has(
            world.admin.cli(&["gate", "pre_apply", "--run", &run]).await.exited(1),
            "see https://example.com/report",
        );
    }
}

#[tokio::test]
async fn the_configuration_is_there_before_the_first_webhook() {
    let world = World::new().await;
    world.bind(&world.task("scan", json!({})).await, json!({ "stage": "pre_plan" })).await;
    world.receiver.decides("scan", "passed");
    let archive = tempfile::NamedTempFile::new().unwrap();
    let gate = async |content: &[u8]| {
        std::fs::write(&archive, content).unwrap();
        Finished::run(world.admin.command(&NO_PLAN).arg("--configuration").arg(archive.path())).await
    };
    gate(b"not an archive").await.refused(".tar.gz");
    gate(b"\x1f\x8b..").await.exited(0);
    assert_has(world.receiver.next("scan").await.body.text("configuration_version_download_url"), "/configuration");
    assert_eq!(world.admin.get("runs").await.ok().each("items", "status"), json!(["succeeded", "canceled"]));
}

#[tokio::test]
async fn a_binary_plan_is_refused_where_neither_tofu_nor_terraform_can_show_it() {
    let world = World::new().await;
    let bin = tempfile::tempdir().unwrap();
    let gate = async || {
        let mut command = world.admin.command(&[
            "gate",
            "post_plan",
            "-w",
            "app",
            "--json",
            "--plan",
            &sample_path("not-json.tfplan"),
        ]);
        Finished::run(command.env("PATH", bin.path())).await
    };
    gate().await.refused("terraform show -json");
}

#[tokio::test]
async fn it_rides_out_a_crash_of_the_server() {
    let database = Database::new().await;
    let mut world = World::of_process(&database).await;
    world.mandatory("scan", 0).await;
    let gate = world.admin.command(&NO_PLAN).spawn().unwrap();
    let hook = world.receiver.next("scan").await;
    world.server.kill().await;
    world.server.resume().await;
    hook.pass().await;
    Finished::wait(gate).await.exited(0);
    assert_eq!(world.admin.get("runs").await.ok().list("items").len(), 1);
}

#[tokio::test]
async fn ctrl_c_and_the_timeout_cancel_the_run() {
    let world = World::new().await;
    world.mandatory("scan", 0).await;
    let gate = world.admin.command(&NO_PLAN).spawn().unwrap();
    world.receiver.next("scan").await.report_with("running", "so far", &[("A", "error")]).await.ok();
    Process::signal(gate.id().unwrap(), "INT").await;
    assert_has(
        Finished::wait(gate).await.exited(2),
        "A: about A\n\nNO VERDICT: the run is canceled: runtask gate was interrupted",
    );
    assert_has(Finished::run(world.admin.command(&NO_PLAN).args(["--timeout", "1"])).await.exited(2), "--timeout");
    assert_eq!(world.admin.get("runs").await.ok().each("items", "status"), json!(["canceled", "canceled"]));
}

#[tokio::test]
async fn the_timeout_covers_a_server_that_never_answers() {
    let silent = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    let api = Api { url: format!("http://{}", silent.local_addr().unwrap()), token: "any".to_owned() };
    Finished::run(api.command(&NO_PLAN).args(["--timeout", "1"])).await.refused("--timeout");
}

#[tokio::test]
async fn in_actions_it_adds_to_the_job_summary_where_a_checkers_words_stay_text() {
    let world = World::new().await;
    world.mandatory("scan", 0).await;
    let words = "a | b` <img src=x>\n# [link](https://example.com)";
    world
        .receiver
        .on("scan", move |hook| async move { drop(hook.report_with("failed", words, &[("C1", "error")]).await) });
    let summary = tempfile::NamedTempFile::new().unwrap();
    Finished::run(world.admin.command(&NO_PLAN).env("GITHUB_STEP_SUMMARY", summary.path())).await.exited(1);
    Finished::run(world.admin.with_token("wrong").command(&NO_PLAN).env("GITHUB_STEP_SUMMARY", summary.path()))
        .await
        .exited(2);

    let summary = std::fs::read_to_string(summary.path()).unwrap();
    let row = "| post_plan | 0 | `scan` | mandatory | failed | `a ¦ b' <img src=x> # [link](https://example.com)` |";
    ["## runtask: BLOCKED", row, "- `✗ C1: about C1`", "## runtask: NO VERDICT"]
        .iter()
        .for_each(|line| assert_has(&summary, line));
}

#[tokio::test]
async fn a_flag_adds_comments_on_the_pull_request_or_posts_nothing() {
    let (world, github) = World::on_github(|_| {}).await;
    let (_, ci) = world.admin.user(json!({ "name": "ci", "kind": "service" })).await;
    let gate = async |flag: &str, event: &str| {
        let mut command = ci.command(&NO_PLAN);
        command.args([flag, "--json"]).env("GITHUB_ACTIONS", "true").env("GITHUB_EVENT_NAME", event);
        command.env("GITHUB_REF", "refs/pull/12/merge").env("GITHUB_SHA", HEAD_SHA);
        Finished::run(&mut command).await.json(0)["post_to_github"].take()
    };
    assert_eq!(gate("--post-to-github=false", "pull_request").await, false);
    assert_eq!(gate("--post-to-github", "pull_request_target").await, false, "the head is not checked out");
    assert_eq!(gate("--post-to-github", "pull_request").await, true);
    assert_has(github.posted("/issues/12/comments", 2).await[1].text("body"), "**succeeded**");
}
