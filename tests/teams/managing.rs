//! Teams over the API, on the command line, in the file, in the console and in the audit trail.

use super::on_app;
use crate::support::*;

#[tokio::test]
async fn what_is_wrong_with_a_team_or_a_label_is_named() {
    let world = World::new().await;
    let (admin, other) = (&world.admin, world.server.other_organization("other").await);
    let (their_user, their_team) =
        (other.get("me").await.ok()["id"].take(), other.post("teams", json!({ "name": "x" })).await.id());
    let their_workspace = other.post("workspaces", json!({ "name": "theirs" })).await.id();
    admin.post("teams", json!({ "name": "one" })).await.created();
    admin.post("teams", json!({ "name": "one" })).await.refused(409, "exists already");
    admin.post("teams", json!({})).await.refused(422, "name is required");
    let grant = |grant: Value| json!({ "grants": [grant] });
    for (fields, cause) in [
        (json!({ "name": their_team }), "form of an id"),
        (json!({ "members": [their_user] }), "members: there is no user"),
        (json!({ "oidc_groups": [" "] }), "oidc_groups must not be empty"),
        (grant(json!({ "access": "admin", "labels": ["a"] })), "access"),
        (grant(json!({ "access": "view", "labels": [] })), "either workspaces or labels"),
        (grant(json!({ "access": "view", "labels": ["a"], "workspaces": ["app"] })), "not both"),
        (grant(json!({ "access": "view", "workspaces": [their_workspace] })), "grants: there is no workspace"),
        (grant(json!({ "access": "view", "labels": ["env: prod"] })), "is no label"),
    ] {
        admin.put("teams/one", fields).await.refused(422, cause);
    }
    admin.put("workspaces/app", json!({ "labels": [""] })).await.refused(422, "labels: \"\" is no label");
    for (approval, cause) in
        [(json!({ "teams": [their_team] }), "there is no team"), (json!({ "teams": [] }), "approval.teams")]
    {
        admin
            .post("run-tasks", json!({ "name": "a", "kind": "approval", "approval": approval }))
            .await
            .refused(422, cause);
    }
}

#[tokio::test]
async fn the_command_line_keeps_teams_and_the_audit_trail_says_who_joined_and_left() {
    let world = World::new().await;
    let admin = &world.admin;
    for name in ["ann", "carol"] {
        admin.post("users", json!({ "name": name })).await.created();
    }
    let teams = async |args: &[&str]| admin.cli(&[&["teams"], args].concat()).await;
    assert_has(teams(&["add", "On call", "--member", "ann"]).await.exited(0), "Added the team On call");
    admin.put("teams/On call", json!({ "grants": [on_app("run")] })).await.ok();
    teams(&["members", "add", "On call", "admin", "carl"]).await.refused("no user `carl`; did you mean `carol`?");
    let joined = teams(&["members", "add", "On call", "carol", "ann"]).await;
    assert_eq!(joined.exited(0), "carol has joined On call.\nann was already in On call.\n");
    teams(&["members", "remove", "On call", "ann"]).await.exited(0);
    assert_eq!(
        json!({ "all": teams(&["members", "list", "On call", "--json"]).await.json(0) }).each("all", "name"),
        json!(["carol"])
    );
    assert_has(teams(&["list"]).await.exited(0), "On call  1        run on app");
    teams(&["remove", "On call"]).await.exited(0);
    teams(&["remove", "On call"]).await.refused("there is no team `On call`");

    let trail = admin.get("audit").await.ok();
    let rows = trail.list("items").iter().rev().filter(|row| row["record_type"] == "team");
    let told = |row: &Value| {
        let lists = ["members_added", "members_removed", "grants_added", "grants_removed"].into_iter();
        let lists = lists.filter_map(|list| Some(format!(" {list}={}", row["details"][list].as_str()?)));
        format!("{}{}", row.text("operation"), lists.collect::<String>())
    };
    let expected = [
        "team_create members_added=ann",
        "team_update grants_added=run on app",
        "team_update members_added=carol",
        "team_update members_removed=ann",
        "team_delete members_removed=carol grants_removed=run on app",
    ];
    assert_eq!(rows.map(told).collect::<Vec<_>>(), expected);
}

#[tokio::test]
async fn the_file_of_the_manual_applies_exports_and_gates_as_it_says() {
    let server = Server::start().await;
    let (admin, file) = (&server.admin, server.database.directory().join("runtask.toml"));
    let (_, approver) = admin.user(json!({ "name": "approver" })).await;
    let (_, reviewer) = admin.user(json!({ "name": "reviewer" })).await;
    let (_, ci) = admin.user(json!({ "name": "ci", "kind": "service" })).await;
    let manual = include_str!("../../docs/teams.md");
    std::fs::write(&file, manual.split("```toml").nth(1).unwrap().split("```").next().unwrap()).unwrap();
    let path = file.to_str().unwrap();
    assert_has(admin.cli(&["config", "apply", path]).await.exited(0), "teams.platform");
    assert_has(admin.cli(&["config", "apply", path, "--prune"]).await.exited(0), "No changes.");
    admin.cli(&["config", "export", "--output", path]).await.exited(0);
    assert_has(admin.cli(&["config", "apply", path, "--prune"]).await.exited(0), "No changes.");
    let config = admin.get("config").await.ok();
    assert_eq!(
        config["teams"]["pipelines"],
        json!({ "members": ["ci"], "grants": [{ "access": "run", "workspaces": ["network"] }] })
    );
    assert_eq!(config["run_tasks"]["sign-off"]["approval"]["teams"], json!(["platform"]));

    let run = ci.post("runs", json!({ "workspace": "network", "through": "pre_apply" })).await.id();
    let request = reviewer.get("approvals").await.ok()["items"][0].text("id").to_owned();
    approver.cli(&["approvals", "approve", &request]).await.exited(0);
    assert_eq!(reviewer.settled(&run).await["status"], "succeeded");
}

#[tokio::test]
async fn a_file_sets_members_unless_groups_do_and_prunes_teams() {
    let world = World::new().await;
    let admin = &world.admin;
    world.task("scan", json!({})).await;
    world.approval(0, json!({ "approvers": [admin.get("me").await.ok()["id"]] })).await;
    let plain = admin.get("config").await.text();
    ["teams", "labels", "restricted"].iter().for_each(|key| assert_lacks(&plain, key));
    let apply = async |teams: Value, prune: bool| {
        admin.post("config/apply", json!({ "config": { "teams": teams }, "prune": prune })).await
    };
    let members = async |team: &str| admin.get(&format!("teams/{team}")).await.ok().list("members").len();
    apply(
        json!({ "own": { "members": ["admin"] }, "synced": { "members": ["admin"], "oidc_groups": ["ops"] } }),
        false,
    )
    .await
    .ok();
    assert_eq!(admin.get("config").await.ok()["teams"]["synced"], json!({ "oidc_groups": ["ops"] }));
    apply(json!({ "own": {}, "synced": { "oidc_groups": ["ops"] } }), false).await.ok();
    assert_eq!([members("own").await, members("synced").await], [0, 1]);
    apply(json!({ "own": { "members": ["admim"] } }), false).await.refused(422, "teams.own: there is no user `admim`");
    apply(json!({ "own": { "grants": [on_app("view")] } }), true).await.refused(422, "`app`, which would be pruned");
    apply(json!({ "own": {} }), true).await.ok();
    assert_eq!(admin.get("teams").await.ok().each("items", "name"), json!(["own"]));
}

#[tokio::test]
async fn the_console_keeps_teams_grants_and_labels() {
    let world = World::new().await;
    let (api, user) = (&world.admin, world.admin.post("users", json!({ "name": "<b>ann" })).await.id());
    let admin = Visitor::as_admin(api).await;
    let save = async |path: &str, fields: &[(&str, &str)]| admin.post(path, fields).await.is(303);
    save("/teams", &[("name", "ops")]).await;
    save("/teams/ops", &[("name", "ops"), ("oidc_groups", "CN=On call,OU=IT\r\nops\r\n")]).await;
    save("/teams/ops/members", &[("user_id", &user)]).await;
    save("/teams/ops/grants", &[("access", "run"), ("labels", "pci, env:prod")]).await;
    save("/workspaces/app", &[("name", "app"), ("labels", "pci env:prod"), ("restricted", "on")]).await;
    let refused = admin.post("/teams/ops/grants", &[("access", "view"), ("workspaces", "absent")]).await;
    assert_eq!(refused.status, 422);
    assert_has(&refused.text(), "there is no workspace `absent`");

    let (team, workspace) = (api.get("teams/ops").await.ok(), api.get("workspaces/app").await.ok());
    let grant = json!({ "access": "run", "labels": ["env:prod", "pci"] });
    assert_eq!(
        json!([team["members"], team["oidc_groups"], team["grants"]]),
        json!([[user], ["CN=On call,OU=IT", "ops"], [grant]])
    );
    assert_eq!(json!([workspace["labels"], workspace["restricted"]]), json!([["env:prod", "pci"], true]));
    assert_has(&admin.get("/workspaces/app").await.text(), "value=\"env:prod pci\"");
    assert_has(&admin.get("/teams/ops").await.text(), "&lt;b&gt;ann");
    let (run, ann) = (world.start().await, Visitor::as_user(api, &user).await);
    assert_has(&ann.get("/runs").await.text(), "href=\"/runs/teams\"");
    assert_has(&ann.get("/runs/teams").await.text(), &run);

    save("/teams/ops/grants/delete", &[("grant", &grant.to_string())]).await;
    save(&format!("/teams/ops/members/{user}/delete"), &[]).await;
    let team = api.get("teams/ops").await.ok();
    assert_eq!(json!([team["members"], team["grants"]]), json!([[], []]));
}
