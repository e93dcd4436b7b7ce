//! What a job may do once it has signed in, and what its runs say of it.

use super::*;

fn pull_request() -> Value {
    json!({ "ref": "refs/pull/7/merge", "head_ref": "main", "event_name": "pull_request" })
}

async fn start(job: &Api, fields: Value) -> Reply {
    job.post("runs", with(json!({ "workspace": "app" }), fields)).await
}

async fn listed(api: &Api, query: &str) -> Value {
    api.get(&format!("runs?{query}")).await.ok().each("items", "id")
}

#[tokio::test]
async fn the_tokens_ref_and_actor_stand_and_the_actor_cannot_approve() {
    let (world, issuer, _) = trusting().await;
    let admin = &world.admin;
    let (pusher_id, pusher) = admin.user(json!({ "name": "p", "github": { "id": 71, "login": "pusher" } })).await;
    let (other_id, other) = admin.user(json!({ "name": "o", "github": { "id": 72, "login": "other" } })).await;
    world.approval(0, json!({ "approvers": [pusher_id, other_id] })).await;
    let job = admin.job(&issuer.github(json!({ "ref": "refs/heads/topic" }))).await;
    let vcs = json!({ "branch": "main", "commit_sha": HEAD_SHA, "repo_url": "https://example.com/acme/app-2" });
    let said = json!({ "through": "post_plan", "vcs": vcs, "actor": { "id": 72, "login": "other" } });
    let run = start(&job, said).await.created();
    assert_eq!(
        json!([run["vcs"]["branch"], run["vcs"]["commit_sha"], run["vcs"]["repo_url"], run["actor"]["id"]]),
        json!(["topic", HEAD_SHA, null, 71])
    );
    let verified = json!({
        "provider": "github", "issuer": issuer.url, "trust_rule": "app", "pipeline_id": "9001", "repository": "acme/app",
        "repository_id": "500", "ref": "refs/heads/topic", "sha": "f".repeat(40), "actor": "pusher", "actor_id": "71",
        "event": "push", "environment": null, "claims": { "repository_id": "500" },
    });
    assert_eq!(run["verified"], verified);
    assert_eq!(start(admin, json!({})).await.created()["verified"], Value::Null);

    let (id, approval) = (run.text("id"), results(&run).next().unwrap().text("id"));
    assert_eq!((listed(&pusher, "").await, listed(&other, "").await), (json!([id]), json!([])));
    assert_eq!(other.get(&format!("approvals/{approval}")).await.ok()["verified"], verified);
    let line =
        "GitHub Actions pipeline 9001 of acme/app on refs/heads/topic by @pusher, event push, under the trust rule app";
    assert_has(admin.cli(&["runs", "show", id]).await.exited(0), &format!("verified   {line}"));
    assert_has(other.cli(&["approvals", "show", approval]).await.exited(0), line);
    assert_has(&Visitor::as_admin(admin).await.get(&format!("/runs/{id}")).await.text(), line);
    assert_has(&Visitor::as_user(admin, &other_id).await.get(&format!("/approvals/{approval}")).await.text(), line);
    assert_has(&admin.get(&format!("runs/{id}/audit/export")).await.text(), line);

    let decision = format!("approvals/{approval}/decision");
    pusher.post(&decision, json!({ "decision": "approve" })).await.refused(403, "asked");
    other.post(&decision, json!({ "decision": "approve" })).await.ok();
    assert_eq!(job.settled(id).await["status"], "succeeded");
}

#[tokio::test]
async fn a_tag_or_a_pull_request_that_could_be_applied_never_reads_as_a_branch() {
    let (world, issuer, _) = trusting().await;
    let admin = &world.admin;
    issuer
        .rule(admin, json!({ "name": "lab", "provider": "gitlab", "claims": { "project_id": "500" } }))
        .await
        .created();
    for (token, is_speculative, expected) in [
        (issuer.github(json!({ "ref": "refs/tags/main" })), false, json!(["refs/tags/main", 9])),
        (issuer.github(json!({ "ref": null })), false, json!([null, 9])),
        (issuer.github(pull_request()), false, json!(["refs/pull/7/merge", 7])),
        (issuer.github(with(pull_request(), json!({ "head_ref": "topic" }))), true, json!(["topic", 7])),
        (issuer.gitlab(json!({ "ref": "topic" })), false, json!(["topic", 9])),
        (issuer.gitlab(json!({ "ref_type": "tag" })), false, json!(["refs/tags/main", 9])),
    ] {
        let said = json!({ "vcs": { "branch": "main" }, "pr_number": 9, "is_speculative": is_speculative });
        let run = start(&admin.job(&token).await, said).await.created();
        assert_eq!(json!([run["vcs"]["branch"], run["pr_number"]]), expected);
    }
}

#[tokio::test]
async fn a_linked_workspace_takes_only_its_repositorys_jobs_and_statuses_go_on_the_planned_commit() {
    let (world, github) = World::on_github(|_| {}).await;
    let (admin, issuer) = (&world.admin, Issuer::start(&world.server));
    issuer.rule(admin, json!({ "claims": { "repository_owner_id": "50" } })).await.created();
    issuer
        .rule(admin, json!({ "name": "lab", "provider": "gitlab", "claims": { "project_id": "500" } }))
        .await
        .created();
    for token in [issuer.github(json!({ "repository_id": "501" })), issuer.gitlab(json!({}))] {
        let job = admin.job(&token).await;
        start(&job, json!({})).await.refused(403, "linked to the GitHub repository acme/app");
        job.post("runs", json!({ "workflow": "deploy" })).await.refused(403, "linked");
    }

    let (author_id, author) = admin.user(json!({ "name": "a", "github": { "id": 73, "login": "author" } })).await;
    world.approval(0, json!({ "approvers": [author_id, admin.get("me").await.ok()["id"]] })).await;
    github.state.lock().authors.insert(7, json!({ "id": 73, "login": "author" }));
    let said =
        json!({ "through": "post_plan", "vcs": { "commit_sha": HEAD_SHA }, "author": { "id": 74, "login": "x" } });
    let run = start(&admin.job(&issuer.github(pull_request())).await, said).await.created();
    let decision = format!("approvals/{}/decision", results(&run).next().unwrap().text("id"));
    author.post(&decision, json!({ "decision": "approve" })).await.refused(403, "asked");
    let paths = async || Some(github.state.lock().posts.iter().map(|post| post.0.clone()).collect::<Vec<_>>());
    let paths = eventually("a status", async || paths().await.filter(|paths| !paths.is_empty())).await;
    assert!(paths.iter().all(|path| path.ends_with(&format!("statuses/{HEAD_SHA}"))), "{paths:?}");
}

#[tokio::test]
async fn on_gitlab_the_actors_namesake_cannot_approve_and_a_fork_can_only_plan() {
    let world = World::new().await;
    let (admin, issuer) = (&world.admin, Issuer::start(&world.server));
    let claims = json!({ "job_project_id": "500", "ref_protected": true, "runner_id": "3" });
    issuer.rule(admin, json!({ "provider": "gitlab", "claims": claims })).await.created();
    let (id, pusher) = admin.user(json!({ "name": "p", "email": "pusher@example.com" })).await;
    world.approval(0, json!({ "approvers": [id, admin.get("me").await.ok()["id"]] })).await;
    let asked_by = async |changes: Value| {
        let run = start(&admin.job(&issuer.gitlab(changes)).await, json!({ "through": "post_plan" })).await.created();
        pusher.get(&format!("approvals/{}", results(&run).next().unwrap().text("id"))).await.ok()
    };
    let own = asked_by(json!({})).await;
    assert_eq!(own["requested_by"], "ci for @pusher");
    assert_has(own.text("cannot_decide"), "asked");
    assert_eq!(listed(&pusher, "").await, json!([]));
    let strangers = asked_by(json!({ "user_login": "stranger", "user_email": null })).await;
    assert_eq!(strangers["cannot_decide"], Value::Null);
    assert_has(&strangers["unknown_askers"].to_string(), "@stranger, who started the job");

    let fork = admin.job(&issuer.gitlab(json!({ "project_id": "666" }))).await;
    start(&fork, json!({})).await.refused(403, "from a fork");
    start(&fork, json!({ "is_speculative": true })).await.created();
}

/// `securing::authorization` tries each route with a job's token and a run of another pipeline.
#[tokio::test]
async fn a_job_has_only_its_own_pipelines_runs() {
    let (world, issuer, rule) = trusting().await;
    let (admin, elsewhere) = (&world.admin, Issuer::start(&world.server));
    let ci = admin.put(&rule, json!({ "claims": { "repository_owner_id": "50" } })).await.ok()["user_id"].clone();
    elsewhere.rule(admin, json!({ "name": "elsewhere" })).await.created();
    let lasting = admin.post(&format!("users/{}/tokens", ci.as_str().unwrap()), json!({})).await.created();
    let lasting = admin.with_token(lasting.text("token"));
    let keyed = async |api: &Api| {
        let request = api.request("POST", "runs").header("idempotency-key", "same");
        Reply::to(request.json(&json!({ "workspace": "app" }))).await.id()
    };
    let job = admin.job(&issuer.github(json!({}))).await;
    let own = keyed(&job).await;
    let mut others = vec![keyed(&lasting).await];
    for token in [
        issuer.github(json!({ "run_id": "9002" })),
        issuer.github(json!({ "repository_id": "501" })),
        elsewhere.github(json!({})),
    ] {
        others.push(keyed(&admin.job(&token).await).await);
    }
    assert_eq!(listed(&lasting, "").await.as_array().unwrap().len(), 5);

    let later_job = admin.job(&issuer.github(json!({ "run_attempt": "2" }))).await;
    assert_eq!(keyed(&later_job).await, own);
    for query in ["", "status=waiting", "initiator=me", "initiator=ci", "workspace=app"] {
        assert_eq!(listed(&later_job, query).await, json!([own]), "{query}");
    }
    job.get("runs?scope=all").await.is(403);
    let stream = async |run: &str| {
        Reply::to(job.request("GET", &format!("runs/{run}/events")).header("accept", "text/event-stream")).await
    };
    for run in &others {
        stream(run).await.is(404);
    }
    job.get(&format!("/api/v2/runs/{own}")).await.ok();
    job.get(&format!("runs/{own}/audit/export")).await.is(403);
    later_job.post(&format!("runs/{own}/advance"), json!({ "through": "post_apply" })).await.ok();
    assert_has(&stream(&own).await.text(), "run.created");
}

#[tokio::test]
async fn with_another_provider_each_id_token_is_a_pipeline_of_its_own() {
    let world = World::new().await;
    let (admin, issuer) = (&world.admin, Issuer::start(&world.server));
    issuer.rule(admin, json!({ "provider": "other", "claims": { "sub": "project:1" } })).await.created();
    let token = |id: &str| SigningKey::First.sign(json!({}), &issuer.claims(json!({ "sub": "project:1", "jti": id })));
    let first = token("1");
    let run = start(&admin.job(&first).await, json!({ "vcs": { "branch": "main" } })).await.created();
    assert_eq!(json!([run["vcs"]["branch"], run["verified"]["ref"]]), json!(["main", null]));
    assert_eq!(listed(&admin.job(&first).await, "").await, json!([run["id"]]));
    assert_eq!(listed(&admin.job(&token("2")).await, "").await, json!([]));
}

#[tokio::test]
async fn a_job_mints_nothing_and_is_no_admin_or_person_whatever_its_user_becomes() {
    let (world, issuer, _) = trusting().await;
    let admin = &world.admin;
    let (job, admins_run) = (admin.job(&issuer.github(json!({}))).await, world.start().await);
    let user = format!("users/{}", job.get("me").await.ok().text("id"));
    let tokens = format!("{user}/tokens");
    assert_eq!(admin.get(&tokens).await.ok()["items"], json!([]));
    let lasting = admin.post(&tokens, json!({})).await.id();
    assert_lacks(&world.server.database.contents().await, &job.token);

    admin.put(&user, json!({ "role": "admin" })).await.ok();
    for job in [&job, &admin.job(&issuer.github(json!({}))).await] {
        assert_eq!(job.get("me").await.ok()["role"], "member");
        job.post(&tokens, json!({})).await.refused(403, "ID token");
        job.get(&tokens).await.refused(403, "ID token");
        job.delete(&format!("{tokens}/{lasting}")).await.refused(403, "ID token");
        job.get("config").await.is(403);
        job.get(&format!("runs/{admins_run}")).await.is(404);
    }
    let mut browser = Visitor::new(admin);
    browser.cookies = format!("runtask_session={}", job.token);
    assert_has(browser.get("/runs").await.header("location"), "/sign-in");

    admin.put(&user, json!({ "role": "none" })).await.ok();
    start(&job, json!({})).await.refused(403, "member");
    admin.put(&user, json!({ "kind": "person" })).await.ok();
    job.get("me").await.is(401);
    assert_refused(admin, &issuer.github(json!({})), "no longer a service user").await;
}

#[tokio::test]
async fn a_token_lasts_through_a_days_approval_and_not_past_two() {
    let (world, issuer, _) = trusting().await;
    let admin = &world.admin;
    world.approval(0, json!({ "approvers": [admin.get("me").await.ok()["id"]] })).await;
    let job = admin.job(&issuer.github(json!({}))).await;
    let run = start(&job, json!({ "through": "post_plan", "last_stage": "post_apply" })).await.created();
    world.server.pass_seconds(25 * 3600);
    let decision = format!("approvals/{}/decision", results(&run).next().unwrap().text("id"));
    admin.post(&decision, json!({ "decision": "approve" })).await.ok();
    let advance = format!("runs/{}/advance", run.text("id"));
    assert_eq!(job.post(&advance, json!({ "through": "post_apply" })).await.ok()["status"], "succeeded");
    world.server.pass_seconds(23 * 3600);
    job.get("me").await.refused(401, "expired");
}

#[tokio::test]
async fn under_speculative_only_a_job_neither_starts_nor_drives_a_run_that_could_be_applied() {
    let (world, issuer, rule) = trusting().await;
    let admin = &world.admin;
    world.publish(json!({ "last_stage": "post_apply" })).await;
    let claims = json!({ "repository_owner_id": "50", "event_name": ["pull_request", "push"] });
    admin.put(&rule, json!({ "speculative_only": true, "claims": claims })).await.ok();
    // A pull request meets the first of these too, but only the second asks all that the rule above does.
    for (name, claims) in [
        ("a", json!({ "repository_id": "500", "actor_id": "71", "run_attempt": "1" })),
        ("b", json!({ "repository_id": "500", "event_name": "push", "ref": "refs/heads/main" })),
    ] {
        issuer.rule(admin, json!({ "name": name, "claims": claims })).await.created();
    }
    let planner = admin.job(&issuer.github(pull_request())).await;
    for fields in [json!({}), json!({ "is_speculative": false }), json!({ "workflow": "deploy" })] {
        start(&planner, fields).await.refused(403, "the trust rule `app` has speculative_only");
    }
    let plan = start(&planner, json!({ "is_speculative": true, "last_stage": "post_apply" })).await.created();
    assert_eq!(plan["last_stage"], "post_plan");

    let applier = admin.job(&issuer.github(json!({}))).await;
    let apply = start(&applier, json!({})).await.id();
    planner.post(&format!("runs/{apply}/advance"), json!({ "through": "post_apply" })).await.is(404);
    assert_eq!(listed(&planner, "").await, json!([plan["id"]]));
    assert_eq!(listed(&applier, "").await, json!([apply, plan["id"]]));
}

#[tokio::test]
async fn a_grant_lets_a_job_start_on_a_restricted_workspace_and_shows_it_no_other_run() {
    let (world, issuer, _) = trusting().await;
    let admin = &world.admin;
    world.configure(json!({ "restricted": true })).await;
    let job = admin.job(&issuer.github(json!({}))).await;
    start(&job, json!({})).await.refused(403, "restricted");

    let members = json!([job.get("me").await.ok()["id"], admin.get("me").await.ok()["id"]]);
    let grants = json!([{ "access": "operate", "workspaces": ["app"] }]);
    let team = admin.post("teams", json!({ "name": "platform", "members": members, "grants": grants })).await.id();
    world.approval(0, json!({ "teams": [team], "allow_self": true })).await;
    let (own, other) = (start(&job, json!({})).await.id(), world.start().await);
    for query in ["scope=teams", "scope=teams&workspace=app", "scope=teams&status=waiting"] {
        assert_eq!(listed(&job, query).await, json!([own]), "{query}");
    }
    assert_eq!(listed(&job, "scope=teams&status=running").await, json!([]));
    let approval = format!("approvals/{}", world.result(&other, "approval").await.text("id"));
    for path in [format!("runs/{other}"), format!("runs/{other}/events"), format!("/api/v2/runs/{other}"), approval] {
        admin.get(&path).await.ok();
        job.get(&path).await.is(404);
    }
    for operation in ["cancel", "retry", "requeue-event"] {
        job.post(&format!("runs/{other}/{operation}"), json!({ "reason": "test" })).await.is(404);
    }
}

#[tokio::test]
async fn a_job_supersedes_and_joins_only_what_is_of_its_own_repository_and_ref() {
    let (world, issuer, rule) = trusting().await;
    world.admin.put(&rule, json!({ "claims": { "repository_owner_id": "50" } })).await.ok();
    world.configure(json!({ "supersede": true })).await;
    let said = json!({ "pr_number": 7, "group": "change", "is_speculative": true });
    let run_of = async |claims: Value| start(&world.admin.job(&issuer.github(claims)).await, said.clone()).await.id();
    let first = run_of(pull_request()).await;
    let fate = async || {
        let group = world.admin.get(&format!("runs/{first}/group")).await.ok();
        (world.run(&first).await["superseded_by"].take(), group.each("runs", "id"))
    };
    run_of(json!({ "run_id": "2", "ref": "refs/heads/topic" })).await;
    run_of(with(pull_request(), json!({ "run_id": "3", "repository_id": "501" }))).await;
    assert_eq!(fate().await, (Value::Null, json!([first])));
    let next = run_of(with(pull_request(), json!({ "run_id": "4" }))).await;
    assert_eq!(fate().await, (json!(next), json!([next])));
}

#[tokio::test]
async fn the_actors_namesake_cannot_approve_though_unlinked_or_added_later() {
    let (world, issuer, _) = trusting().await;
    let admin = &world.admin;
    let team = admin.post("teams", json!({ "name": "all", "members": [admin.get("me").await.ok()["id"]] })).await.id();
    world.approval(0, json!({ "teams": [team] })).await;
    let run = start(&admin.job(&issuer.github(json!({}))).await, json!({ "through": "post_plan" })).await.created();
    let (_, namesake) = admin.user(json!({ "name": "Pusher" })).await;
    admin.cli(&["teams", "members", "add", "all", "Pusher"]).await.exited(0);
    let decision = format!("approvals/{}/decision", results(&run).next().unwrap().text("id"));
    namesake.post(&decision, json!({ "decision": "approve" })).await.refused(403, "asked");
    assert_eq!(world.run(run.text("id")).await["status"], "running");
}

#[tokio::test]
async fn an_author_that_only_the_job_names_is_said_to_be_unchecked_until_github_answers() {
    let (world, github) = World::on_github(|_| {}).await;
    let (admin, issuer) = (&world.admin, Issuer::start(&world.server));
    issuer.rule(admin, json!({})).await.created();
    let (author_id, author) = admin.user(json!({ "name": "a", "github": { "id": 73, "login": "author" } })).await;
    world.approval(0, json!({ "approvers": [author_id, admin.get("me").await.ok()["id"]] })).await;
    github.state.lock().authors.insert(7, account(73, "author"));
    github.state.lock().is_down = true;
    let said = json!({ "through": "post_plan", "author": { "id": 74, "login": "x" } });
    let run = start(&admin.job(&issuer.github(pull_request())).await, said).await.created();
    let approval = format!("approvals/{}", results(&run).next().unwrap().text("id"));
    let told = admin.get(&approval).await.ok()["unknown_askers"].to_string();
    assert_has(&told, "only the job's word, @x, which could not be checked");

    github.state.lock().is_down = false;
    author.post(&format!("{approval}/decision"), json!({ "decision": "approve" })).await.refused(403, "asked");
    assert_eq!(admin.get(&approval).await.ok()["unknown_askers"], json!([]));
}
