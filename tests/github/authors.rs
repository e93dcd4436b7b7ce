//! Whoever wrote a change, or ran its job again, does not approve it; and where they are unknown, that is said.

use crate::support::*;

/// `author`, `second` and `other` are approvers, with the GitHub ids 1 to 3. The first two wrote the pull requests 11
/// and 12, which brought the commits `a1` and `a2`.
struct Scene {
    world: World,
    github: Github,
    ci: Api,
    people: Vec<(&'static str, String, Api)>,
}

impl Scene {
    async fn new() -> Self {
        let (world, github) = World::on_github(|_| {}).await;
        let (_, ci) = world.admin.user(json!({ "name": "ci", "kind": "service" })).await;
        let mut people = Vec::new();
        for (id, login) in [(1, "author"), (2, "second"), (3, "other")] {
            let (user, api) = world.admin.user(json!({ "name": login, "github": { "id": id, "login": login } })).await;
            people.push((login, user, api));
        }
        world.approval(0, json!({ "approvers": people.iter().map(|(_, id, _)| id).collect::<Vec<_>>() })).await;
        github.state.lock().authors.extend([(11, account(1, "author")), (12, account(2, "second"))]);
        github.state.lock().merged.extend([("a1".to_owned(), 11), ("a2".to_owned(), 12)]);
        Self { world, github, ci, people }
    }

    async fn start(&self, mut new: Value) -> String {
        (new["workspace"], new["through"]) = (json!("app"), json!("post_plan"));
        new["actor"] = json!({ "id": 90, "login": "github-merge-queue[bot]" });
        self.ci.post("runs", new).await.id()
    }

    async fn approval(&self, run: &str) -> String {
        self.world.result(run, "approval").await.text("id").to_owned()
    }

    /// Who is refused for having asked, and what the last approver is told is unknown.
    async fn outcome(&self, run: &str) -> (Vec<&str>, String) {
        let (path, mut refused, mut unknown) =
            (format!("approvals/{}", self.approval(run).await), Vec::new(), String::new());
        for (login, _, api) in &self.people {
            let shown = api.get(&path).await.ok();
            unknown = shown.list("unknown_askers").iter().map(|why| why.as_str().unwrap()).collect();
            if !shown["cannot_decide"].is_null() {
                api.post(&format!("{path}/decision"), json!({ "decision": "approve" })).await.refused(403, "you asked");
                refused.push(*login);
            }
        }
        (refused, unknown)
    }

    async fn audited(&self, run: &str, operation: &str) -> Value {
        let rows = self.world.admin.get(&format!("runs/{run}/audit")).await.ok();
        rows.list("items").iter().find(|row| row["operation"] == operation).unwrap()["details"].clone()
    }

    /// The run that `gate` starts in a job of GitHub Actions.
    async fn in_actions(&self, event: Value, environment: &[(&str, &str)]) -> (Vec<&str>, String) {
        let folder = tempfile::tempdir().unwrap();
        std::fs::write(folder.path().join("event.json"), event.to_string()).unwrap();
        let before = self.world.triggered().await.len();
        let mut gate = self.ci.command(&["gate", "post_plan", "-w", "app", "--no-plan"]);
        gate.current_dir(&folder).env("GITHUB_ACTIONS", "true").env("GITHUB_EVENT_PATH", "event.json");
        gate.env("GITHUB_REPOSITORY", "acme/app").env("GITHUB_ACTOR", "merger").env("GITHUB_ACTOR_ID", "50");
        let _gate = gate.envs(environment.iter().copied()).spawn().unwrap();
        let runs =
            eventually("the run", async || Some(self.world.triggered().await).filter(|runs| runs.len() > before)).await;
        self.outcome(runs[0].text("id")).await
    }
}

#[tokio::test]
async fn the_author_of_a_merged_commit_cannot_approve_it_nor_its_replay() {
    let scene = Scene::new().await;
    let run = scene.start(json!({ "vcs": { "commit_sha": "a1" } })).await;
    assert_eq!(scene.outcome(&run).await, (vec!["author"], String::new()));
    assert_eq!(scene.audited(&run, "workflow_run_start").await["github_authors"], "author (1)");
    scene.ci.post(&format!("runs/{run}/cancel"), json!({ "reason": "test" })).await.ok();
    let replay = scene.world.admin.post(&format!("runs/{run}/replay"), json!({ "reason": "test" })).await.ok();
    assert_eq!(scene.outcome(replay.text("id")).await, (vec!["author"], String::new()));

    let on_the_same_commit = scene.start(json!({ "vcs": { "commit_sha": "a1" } })).await;
    assert_eq!(scene.outcome(&on_the_same_commit).await.0, ["author"]);
    assert_eq!(scene.github.state.lock().commits_asked, 1);
}

#[tokio::test]
async fn github_is_asked_for_the_author_of_a_pull_request_however_the_run_names_it() {
    let scene = Scene::new().await;
    let queued = json!({ "vcs": { "commit_sha": "ff", "branch": "gh-readonly-queue/release/1/pr-12-abc" } });
    let mut labeled = label_event("check", account(50, "labeler"));
    labeled["pull_request"] = json!({ "number": 13, "user": account(2, "second") });
    scene.world.admin.github("pull_request", &labeled).await;
    let runs = [
        scene.world.triggered().await[0].text("id").to_owned(),
        scene.start(json!({ "pr_number": 12 })).await,
        scene.start(queued).await,
        scene.world.start_with(json!({ "pr_number": 12 })).await,
    ];
    for run in runs {
        assert_eq!(scene.outcome(&run).await, (vec!["second"], String::new()));
    }
}

#[tokio::test]
async fn a_job_names_the_author_each_pushed_commit_and_whoever_ran_it_again() {
    let scene = Scene::new().await;
    let push = json!({ "commits": [{ "id": "a1" }, { "id": "a2" }] });
    let pushed = [("GITHUB_EVENT_NAME", "push"), ("GITHUB_SHA", "a2")];
    assert_eq!(scene.in_actions(push, &pushed).await, (vec!["author", "second"], String::new()));
    // GitHub's word on a login stands over what is known here.
    scene.github.state.lock().permissions.insert("renamed", (3, "write"));
    let again = [&pushed[..], &[("GITHUB_TRIGGERING_ACTOR", "renamed")]].concat();
    assert_eq!(scene.in_actions(json!({}), &again).await, (vec!["second", "other"], String::new()));

    scene.github.state.lock().is_down = true;
    let event = json!({ "pull_request": { "number": 11, "user": account(1, "author"), "head": { "sha": "ff" } } });
    let by = |login| [("GITHUB_EVENT_NAME", "pull_request"), ("GITHUB_TRIGGERING_ACTOR", login)];
    assert_eq!(scene.in_actions(event.clone(), &by("Second")).await, (vec!["author", "second"], String::new()));
    assert_has(&scene.in_actions(event, &by("stranger")).await.1, "@stranger, who ran the job again, is unknown");
}

#[tokio::test]
async fn an_unknown_author_is_told_to_the_approver_and_the_audit_trail() {
    let scene = Scene::new().await;
    for (new, why) in [
        (
            json!({ "vcs": { "commit_sha": "ff" } }),
            "of the change is unknown: GitHub knows no pull request of the commit ff",
        ),
        (json!({ "vcs": { "commit_sha": "a1" }, "commits": ["ff"] }), "of part of the change is unknown"),
        (json!({ "commits": vec!["a1"; 51] }), "only 50 of its 51 commits"),
        (json!({ "pr_number": 11, "vcs": { "repo_url": "https://example.com/other/app" } }), "not from acme/app"),
        (json!({}), "names no commit or pull request"),
    ] {
        assert_has(&scene.outcome(&scene.start(new).await).await.1, why);
    }
    assert_eq!(scene.outcome(&scene.world.start().await).await.1, "", "a person's own change has no other author");

    scene.github.state.lock().is_down = true;
    assert_has(&scene.outcome(&scene.start(json!({ "pr_number": 11 })).await).await.1, "502");
    scene.github.state.lock().hangs = true;
    let run = scene.start(json!({ "vcs": { "commit_sha": "a2" } })).await;
    let (told, approval) =
        ("author of the change is unknown: GitHub did not answer in time", scene.approval(&run).await);
    let (_, id, approver) = &scene.people[2];
    assert_has(approver.cli(&["approvals", "show", &approval]).await.exited(0), told);
    let visitor = Visitor::as_user(&scene.world.admin, id).await;
    assert_has(&visitor.get(&format!("/approvals/{approval}")).await.text(), told);
    approver.post(&format!("approvals/{approval}/decision"), json!({ "decision": "approve" })).await.ok();
    for operation in ["workflow_run_start", "result_decision"] {
        assert_has(scene.audited(&run, operation).await.text("unknown_askers"), told);
    }
}

#[tokio::test]
async fn only_a_service_user_says_who_else_asked() {
    let world = World::new().await;
    for (name, value) in
        [("author", json!({ "id": 1, "login": "a" })), ("rerun_by", json!("a")), ("commits", json!([]))]
    {
        let new = json!({ "workspace": "app", name: value });
        world.admin.post("runs", new).await.refused(403, &format!("{name}: only a service user"));
    }
}

impl Scene {
    async fn set(&self, approval: Value) {
        let task = self.world.admin.get("run-tasks").await.ok()["items"][0].text("id").to_owned();
        self.world.admin.put(&format!("run-tasks/{task}"), json!({ "approval": approval })).await.ok();
    }

    async fn decide(&self, person: usize, run: &str, decision: &str) -> Reply {
        let path = format!("approvals/{}/decision", self.approval(run).await);
        self.people[person].2.post(&path, json!({ "decision": decision })).await
    }

    fn set_down(&self, is_down: bool) {
        self.github.state.lock().is_down = is_down;
    }
}

#[tokio::test]
async fn an_author_who_could_not_be_looked_up_is_looked_up_again_before_a_decision_counts() {
    let scene = Scene::new().await;
    scene.set_down(true);
    let run = scene.start(json!({ "vcs": { "commit_sha": "a1" }, "commits": ["a2"] })).await;
    let grouped = scene.start(json!({ "pr_number": 11, "group": "release" })).await;
    scene.set_down(false);

    scene.decide(1, &run, "approve").await.refused(403, "you asked");
    assert_eq!(scene.outcome(&run).await, (vec!["author", "second"], String::new()));
    assert_eq!(scene.audited(&run, "workflow_run_author_lookup").await["github_authors"], "author (1), second (2)");
    let approval = scene.approval(&grouped).await;
    let together = json!({ "decision": "approve", "approvals": [{ "result_id": approval, "plan_digest": "" }] });
    scene.people[0].2.post(&format!("approvals/{approval}/group/decision"), together).await.refused(409, "you asked");
}

#[tokio::test]
async fn an_approval_stops_counting_when_its_approver_turns_out_to_be_the_author() {
    let scene = Scene::new().await;
    scene.set(json!({ "required": 2 })).await;
    scene.set_down(true);
    let run = scene.start(json!({ "pr_number": 11 })).await;
    scene.decide(0, &run, "approve").await.ok();
    scene.set_down(false);
    let decided = scene.decide(1, &run, "approve").await.ok();
    assert_eq!(decided["status"], "running");
    assert_has(decided["approval"]["decisions"][0].text("void_because"), "who asked for the change");
}

#[tokio::test]
async fn with_require_known_author_nobody_approves_until_the_author_is_known() {
    let scene = Scene::new().await;
    assert_lacks(&scene.world.admin.get("config").await.text(), "require_known_author");
    scene.set(json!({ "require_known_author": true })).await;
    assert_has(scene.world.admin.cli(&["config", "export"]).await.exited(0), "require_known_author = true");
    scene.set_down(true);
    let run = scene.start(json!({ "pr_number": 11 })).await;
    scene.decide(2, &run, "approve").await.refused(409, "asked again each time that this request is opened");
    scene.set_down(false);
    let page = format!("/approvals/{}", scene.approval(&run).await);
    let visitor = Visitor::as_user(&scene.world.admin, &scene.people[2].1).await;
    assert_has(&visitor.get(&page).await.text(), r#"value="approve""#);
    assert_eq!(scene.decide(2, &run, "approve").await.ok()["status"], "passed");

    let pushed = scene.start(json!({ "vcs": { "commit_sha": "ff" } })).await;
    scene.decide(2, &pushed, "approve").await.refused(409, "knows no pull request of the commit ff; start a new run");
    let told_to_ci = scene.ci.cli(&["gate", "post_plan", "--run", &pushed, "--detach"]).await;
    assert_has(told_to_ci.exited(3), "nobody can approve, since the gate has require_known_author");
    let page = visitor.get(&format!("/approvals/{}", scene.approval(&pushed).await)).await.text();
    assert_has(&page, "Nobody can approve");
    assert_lacks(&page, "would complete it");
    assert_eq!([page.contains(r#"value="approve""#), page.contains(r#"value="reject""#)], [false, true]);
    assert_eq!(scene.decide(2, &pushed, "reject").await.ok()["status"], "failed");
}

#[tokio::test]
async fn nothing_carries_to_a_run_whose_author_may_be_the_approver() {
    let scene = Scene::new().await;
    let opened = async |new: Value| {
        let run = scene
            .start(with(json!({ "plan": sample_json("plan-no-resources.json"), "is_speculative": true }), new))
            .await;
        (scene.world.result_when(&run, "approval", |result| result["started_at"].is_string()).await, run)
    };
    for is_required in [false, true] {
        scene.set(json!({ "carry_over_seconds": 3_600, "require_known_author": is_required })).await;
        scene.decide(1, &opened(json!({ "pr_number": 11 })).await.1, "approve").await.ok();
        let (without_pull_request, _) = opened(json!({ "vcs": { "commit_sha": "ff" } })).await;
        assert_eq!(without_pull_request["status"], if is_required { "running" } else { "passed" });
        scene.set_down(true);
        assert_has(
            opened(json!({ "pr_number": 12 })).await.0.text("not_carried_because"),
            "author of the change is unknown",
        );
        scene.set_down(false);
    }
}
