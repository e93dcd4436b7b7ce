//! A fork's merge request that runs in its parent, the project 500, as each version of GitLab tells of it.

use super::*;

/// A server with the manual's rules for GitLab.
async fn as_advised() -> (World, Issuer) {
    let world = World::new().await;
    let (issuer, folder) = (Issuer::start(&world.server), tempfile::tempdir().unwrap());
    let section = include_str!("../../docs/ci-sign-in.md").split_once("## GitLab CI\n\n```toml\n").unwrap().1;
    let rules = section.split_once("```").unwrap().0.replace("123456", "500");
    let rules = rules.replace("user =", &format!("issuer = '{}'\nuser =", issuer.url));
    std::fs::write(folder.path().join("runtask.toml"), rules).unwrap();
    Finished::run(world.admin.command(&["config", "apply"]).current_dir(folder.path())).await.exited(0);
    (world, issuer)
}

/// From the fork's own branch `main`, from 18.4 on.
fn fork() -> Value {
    json!({
        "project_id": "666", "project_path": "stranger/app", "namespace_id": "66", "job_project_id": "500",
        "job_project_path": "acme/app", "job_namespace_id": "50", "pipeline_source": "merge_request_event",
    })
}

fn before_18_4(source: &str) -> Value {
    json!({ "job_project_id": null, "pipeline_source": source })
}

async fn start(job: &Api, is_speculative: bool) -> Reply {
    let vcs = json!({ "pull_request_url": "https://gitlab.example.com/acme/app/-/merge_requests/7" });
    job.post("runs", json!({ "workspace": "app", "is_speculative": is_speculative, "vcs": vcs })).await
}

#[tokio::test]
async fn with_the_manuals_rules_a_fork_plans_and_only_the_projects_own_main_applies() {
    let (world, issuer) = as_advised().await;
    let job = world.admin.job(&issuer.gitlab(fork())).await;
    start(&job, false).await.refused(403, "from a fork");
    let run = start(&job, true).await.created();
    assert_eq!(run["verified"]["repository"], "stranger/app");
    assert_has(run["vcs"].text("pull_request_url"), "/acme/app/-/merge_requests/7");

    for own in [json!({}), json!({ "pipeline_source": "parent_pipeline" }), before_18_4("push")] {
        start(&world.admin.job(&issuer.gitlab(own)).await, false).await.created();
    }
    // In the fork itself, and in the parent from 18.2.2 to 18.3.
    for job_project_id in [json!("666"), Value::Null] {
        let token = issuer.gitlab(json!({ "project_id": "666", "job_project_id": job_project_id }));
        assert_refused(&world.admin, &token, "job_project_id is `666`, not `500`").await;
    }
}

#[tokio::test]
async fn a_rule_for_project_id_still_refuses_a_fork_and_the_admin_reads_what_would_admit_it() {
    let world = World::new().await;
    let issuer = Issuer::start(&world.server);
    issuer.rule(&world.admin, json!({ "provider": "gitlab", "claims": { "project_id": "500" } })).await.created();
    assert_refused(&world.admin, &issuer.gitlab(fork()), "from a fork; to let it plan, ask for job_project_id").await;
}

#[tokio::test]
async fn where_gitlab_does_not_tell_a_fork_a_job_that_may_be_one_applies_only_if_the_rule_names_its_source() {
    let world = World::new().await;
    let (admin, issuer) = (&world.admin, Issuer::start(&world.server));
    let mut claims = json!({ "project_id": "500", "ref": "main", "ref_type": "branch", "ref_protected": "true" });
    let rule = issuer.rule(admin, json!({ "provider": "gitlab", "claims": claims })).await.id();
    for source in ["merge_request_event", "parent_pipeline"] {
        let job = admin.job(&issuer.gitlab(before_18_4(source))).await;
        start(&job, false).await.refused(403, "does not name its pipeline_source");
        start(&job, true).await.created();
    }
    claims["pipeline_source"] = json!(["push", "parent_pipeline"]);
    admin.put(&format!("trust-rules/{rule}"), json!({ "claims": claims })).await.ok();
    start(&admin.job(&issuer.gitlab(before_18_4("parent_pipeline"))).await, false).await.created();
}
