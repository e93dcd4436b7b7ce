//! A client that was written for a release's OpenAPI document still works.

use super::breaks::{self, assert_none, assert_noticed, remove, rename};
use super::release::{V0_1_0, releases};
use crate::support::*;

#[tokio::test]
async fn no_route_field_or_value_is_gone_and_nothing_is_newly_required() {
    let server = Server::start().await;
    let now = server.admin.get("/api/openapi.json").await.ok();
    for release in releases() {
        assert_none(&breaks::in_openapi(&release.json("openapi.json"), &now));
    }
}

/// With a change to the part of the document at `pointer`.
#[track_caller]
fn breaks_after(pointer: &str, change: impl FnOnce(&mut Value)) -> Vec<String> {
    let then = V0_1_0.json("openapi.json");
    let mut now = then.clone();
    change(now.pointer_mut(pointer).unwrap());
    assert_ne!(now, then);
    breaks::in_openapi(&then, &now)
}

/// The path item of `/api/v1/runs`.
fn breaks_after_runs(change: impl FnOnce(&mut Value)) -> Vec<String> {
    breaks_after("/paths/~1api~1v1~1runs", change)
}

fn breaks_after_schema(name: &str, change: impl FnOnce(&mut Value)) -> Vec<String> {
    breaks_after(&format!("/components/schemas/{name}"), change)
}

fn list(value: &mut Value) -> &mut Vec<Value> {
    value.as_array_mut().unwrap()
}

#[test]
fn a_route_that_lost_something_or_asks_for_more_is_noticed() {
    let renamed = breaks_after("/paths", |paths| rename(paths, "/healthz", "/health"));
    assert_noticed(&renamed, "GET /healthz: the route is gone");
    let closed = breaks_after("/paths/~1healthz/get", |route| remove(route, "security"));
    assert_noticed(&closed, "GET /healthz: a token is newly required");

    let noticed = |words, change: fn(&mut Value)| assert_noticed(&breaks_after_runs(change), words);
    noticed("POST /api/v1/runs: the route is gone", |runs| remove(runs, "post"));
    noticed("query initiator is gone", |runs| runs["get"]["parameters"][0]["name"] = json!("starter"));
    noticed("query initiator is newly required", |runs| runs["get"]["parameters"][0]["required"] = json!(true));
    noticed("header added is newly required", |runs| {
        list(&mut runs["get"]["parameters"]).push(json!({ "in": "header", "name": "Added", "required": true }));
    });
    noticed("query initiator can no longer be string", |runs| {
        runs["get"]["parameters"][0]["schema"]["enum"] = json!(["me"]);
    });
    noticed("a body is newly required", |runs| runs["get"]["requestBody"] = json!({ "required": true }));
    noticed("request as application/json is gone", |runs| remove(&mut runs["post"], "requestBody"));
    noticed("response 201 is gone", |runs| rename(&mut runs["post"]["responses"], "201", "200"));
}

#[test]
fn a_schema_that_lost_something_or_asks_for_more_is_noticed_wherever_it_is_used() {
    let noticed = |name, words, change: fn(&mut Value)| assert_noticed(&breaks_after_schema(name, change), words);
    noticed("NewRun", "POST /api/v1/runs: request.hold is gone", |run| remove(&mut run["properties"], "hold"));
    noticed("NewRun", "request.hold is newly required", |run| run["required"] = json!(["hold"]));
    noticed("NewRun", "request.hold can no longer be null", |run| run["properties"]["hold"]["type"] = json!("boolean"));
    noticed("Vcs", "request.vcs.branch is gone", |vcs| rename(&mut vcs["properties"], "branch", "ref"));
    noticed("Run", "response 201.id may now be left out", |run| run["required"] = json!([]));
    noticed("RunId", "response 201.id can no longer be string", |id| id["type"] = json!("integer"));
    noticed("Stage", r#"request.through can no longer be "pre_plan""#, |stage| stage["enum"][0] = json!("before"));
    noticed("RunStatus", r#"201.status can no longer be "canceled""#, |status| _ = list(&mut status["enum"]).pop());
    // Through `allOf`, a map, and `oneOf`.
    noticed("TaskResult", "GET /api/v1/approvals: response 200.items[].deadline is gone", |result| {
        remove(&mut result["properties"], "deadline");
    });
    noticed("WorkspaceSpec", "request.config.workspaces[].fail_fast is gone", |workspace| {
        remove(&mut workspace["properties"], "fail_fast");
    });
    noticed("WorkflowTrigger", r#"triggers[].type can no longer be "pr_label""#, |trigger| {
        list(&mut trigger["oneOf"]).remove(1);
    });
}

#[test]
fn what_is_added_is_no_break() {
    assert_none(&breaks_after_runs(|runs| {
        runs["put"] = runs["post"].clone();
        runs["post"]["responses"]["202"] = json!({});
        list(&mut runs["get"]["parameters"]).insert(0, json!({ "in": "query", "name": "added", "required": false }));
    }));
    assert_none(&breaks_after("/components/schemas", |schemas| {
        let demanding = json!({ "type": "object", "properties": { "a": { "type": "string" } }, "required": ["a"] });
        schemas["NewRun"]["properties"]["added"] = demanding.clone();
        list(&mut schemas["WorkflowTrigger"]["oneOf"]).insert(0, demanding);
        schemas["Run"]["properties"]["added"] = json!({ "type": "string" });
        list(&mut schemas["Run"]["required"]).push(json!("added"));
        list(&mut schemas["Stage"]["enum"]).insert(0, json!("added"));
        remove(&mut schemas["Reason"], "required");
    }));
}

#[test]
fn what_is_only_spelt_differently_is_no_break() {
    let mut text = V0_1_0.text("openapi.json");
    for (old, new) in [
        ("schemas/Run\"", "schemas/RunView\""),
        ("\"Run\": {", "\"RunView\": {"),
        ("{run_id}", "{run}"),
        ("\"name\": \"run_id\"", "\"name\": \"run\""),
        ("\"description\": \"", "\"description\": \"Reworded. "),
    ] {
        assert_has(&text, old);
        text = text.replace(old, new);
    }
    assert_none(&breaks::in_openapi(&V0_1_0.json("openapi.json"), &serde_json::from_str(&text).unwrap()));

    assert_none(&breaks_after("/components/schemas", |schemas| {
        schemas["Run"]["properties"]["vcs"] = json!({ "allOf": [schemas["Vcs"], { "type": "object" }] });
        let values = schemas["Stage"].list("enum").iter().map(|value| json!({ "type": "string", "const": value }));
        schemas["Stage"] = json!({ "oneOf": values.collect::<Value>() });
    }));
}

#[test]
fn a_schema_that_contains_itself_is_compared() {
    let mut then = V0_1_0.json("openapi.json");
    then["components"]["schemas"]["Vcs"]["properties"]["parent"] = json!({ "$ref": "#/components/schemas/Vcs" });
    let mut now = then.clone();
    remove(&mut now["components"]["schemas"]["Vcs"]["properties"], "branch");
    assert_noticed(&breaks::in_openapi(&then, &now), "request.vcs.parent.branch is gone");
}
