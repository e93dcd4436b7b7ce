//! What is judged is the binary plan that will be applied, with all that its JSON leaves out.

use axum::http::{Method, StatusCode, Uri};

use super::root::Root;
use crate::support::*;

const BINARY: &str = "plans/tfplan.tfplan";

const EARLIER: &str = r#"
resource "terraform_data" "gone" { input = "old" }
resource "terraform_data" "from" { input = 0.1 }
resource "terraform_data" "same" { input = { "a.b" = [], "<c>" = {}, d = null } }
resource "terraform_data" "edited" { input = { ports = [22] } }
resource "terraform_data" "anew" { triggers_replace = 1 }
resource "terraform_data" "forgotten" {}
data "terraform_remote_state" "gone" {
  backend = "local"
  config  = { path = "other.tfstate" }
}
output "gone" { value = "old" }
output "same" { value = [1] }
"#;

/// Every action, and values of every kind.
const LATER: &str = r#"
variable "bits" { default = 32 }
variable "names" { default = ["b", "a"] }
variable "passing" {
  default   = "default"
  ephemeral = true
}
resource "terraform_data" "to" { input = 0.1 }
resource "terraform_data" "same" { input = { "a.b" = [], "<c>" = {}, d = null } }
resource "terraform_data" "edited" { input = { ports = [22, 443], secret = sensitive("Plum-Tree-41") } }
resource "terraform_data" "anew" { triggers_replace = 2 }
resource "terraform_data" "adopted" {}
resource "terraform_data" "new" {
  for_each = toset(["é \"x\""])
  input = {
    numbers = [-1, 0.5, 1 / 3, 1e30, 18446744073709551617, 9007199254740993]
    mixed   = [terraform_data.anew.id, "${terraform_data.anew.id}/${var.bits}", true, null]
    set     = toset([{ id = terraform_data.anew.id }, { id = "z" }, { id = "a" }])
  }
}
moved {
  from = terraform_data.from
  to   = terraform_data.to
}
import {
  to = terraform_data.adopted
  id = "orders-1"
}
removed {
  from = terraform_data.forgotten
  lifecycle { destroy = false }
}
output "same" { value = [1] }
output "partly" { value = { id = terraform_data.anew.id, size = 7 } }
"#;

const TWO: &str = "resource \"terraform_data\" \"one\" {}\nresource \"terraform_data\" \"two\" {}\n";

async fn last_run(world: &World) -> Value {
    world.run(world.admin.get("runs").await.ok()["items"][0].text("id")).await
}

#[tokio::test]
async fn json_that_was_not_made_from_the_binary_plan_beside_it_is_refused_even_with_the_same_timestamp() {
    for root in Root::of_each() {
        let world = World::new().await;
        root.write("other.tfstate", r#"{"version":4,"serial":1,"lineage":"other","outputs":{}}"#);
        root.write("main.tf", EARLIER);
        root.run(&["apply", "-auto-approve"]).await;
        root.write("main.tf", LATER);
        let variables = ["-var=passing=given", "-var=names=[\"d\",\"c\"]"];
        root.plan(&variables).await;
        root.gate_plans(&world.admin, &[]).await.exited(0);
        let judged = std::fs::read_to_string(root.path("plans/tfplan.json")).unwrap();
        let time = |json: &str| serde_json::from_str::<Value>(json).unwrap().text("timestamp").to_owned();

        for (old, new, difference) in [
            ("[22, 443]", "[443, 22]", "they differ in terraform_data.edited"),
            ("Plum-Tree-41", "Pear-Bush-77", "they differ in terraform_data.edited"),
            ("9007199254740993", "9007199254740992", "they differ in terraform_data.new"),
            ("destroy = false", "destroy = true", "they differ in terraform_data.forgotten"),
            ("size = 7", "size = 8", "they differ in the output partly"),
            (
                "import {",
                "resource \"terraform_data\" \"more\" {}\nimport {",
                "only the binary plan has terraform_data.more",
            ),
        ] {
            root.write("main.tf", LATER.replace(old, new));
            let newer = root.plan(&variables).await;
            root.write("plans/tfplan.json", judged.replace(&time(&judged), newer.text("timestamp")));
            let refused = root.gate_plans(&world.admin, &[]).await;
            refused.refused("plans/tfplan.json is not the JSON of plans/tfplan.tfplan");
            refused.refused(difference);
            assert_lacks(&refused.stderr, "Pear-Bush-77");
        }
        root.write("main.tf", LATER);
        let newer = root.plan(&[variables[0], variables[1], "-var=bits=0"]).await;
        root.write("plans/tfplan.json", judged.replace(&time(&judged), newer.text("timestamp")));
        root.gate_plans(&world.admin, &[]).await.refused("they differ in the variable bits");
        root.cli(&world.admin, &["gate", "post_plan", "-w", "app", "--plan", "plans/tfplan.json"])
            .await
            .refused("is not the JSON of");
        assert_eq!(world.admin.get("runs").await.ok().list("items").len(), 1);
    }
}

/// OpenTofu 1.11 wrote this pair, with the AWS provider against moto.
#[tokio::test]
async fn a_pair_with_an_ephemeral_resource_a_write_only_value_and_a_set_with_unknowns_agrees() {
    let gated =
        World::new().await.admin.cli(&["gate", "post_plan", "--plans", &sample_path("tofu-aws"), "--json"]).await;
    let run = gated.json(0)["runs"][0].take();
    assert_eq!([&run["change_summary"]["update"], &run["change_summary"]["unknown"]], [2, 0]);
    assert!(run["source_digest"].is_string());
}

#[tokio::test]
async fn a_binary_plan_with_no_json_or_that_cannot_be_read_is_not_passed_over() {
    let world = World::new().await;
    let plans = world.roots(&["dns", "network"], json!({})).await;
    let path = |name: &str| format!("{}/live/network/{name}", plans.path());
    let gate = async || world.admin.cli(&["gate", "post_plan", "--plans", plans.path()]).await;
    std::fs::write(path("tfplan.tfplan"), b"PK\x03\x04 cut short").unwrap();
    gate().await.refused("the plan file cannot be read");
    std::fs::remove_file(path("tfplan.json")).unwrap();
    gate().await.refused("live/network/tfplan.tfplan has no tfplan.json beside it");
    std::fs::rename(path("tfplan.tfplan"), path("tfplan")).unwrap();
    gate().await.refused("live/network/tfplan has no tfplan.json beside it");
    assert_eq!(world.admin.get("runs").await.ok()["items"], json!([]));
}

#[tokio::test]
async fn a_later_job_is_refused_a_binary_plan_that_has_changed_though_its_json_has_not() {
    let Some(root) = tool("terraform").map(Root::new) else { return };
    let world = World::new().await;
    root.write("main.tf", TWO);
    root.plan(&[]).await;
    let first = root.gate_plans(&world.admin, &["--last-stage", "post_apply"]).await.json(0);
    let (run, judged) = (first["runs"][0].text("id"), std::fs::read(root.path(BINARY)).unwrap());
    let later = async |given: [&str; 2]| {
        root.cli(&world.admin, &[&["gate", "pre_apply", "--run", run], &given[..]].concat()).await
    };

    // An archive's last two bytes are the length of its comment.
    root.write(BINARY, [&judged[..judged.len() - 2], b"\x01\x00!"].concat());
    for given in [["--plans", "plans"], ["--plan", BINARY], ["--plan", "plans/tfplan.json"]] {
        later(given).await.refused("the binary plan file has changed since it was judged");
    }
    assert_eq!(world.run(run).await["through"], "post_plan");
    root.write(BINARY, judged);
    later(["--plans", "plans"]).await.exited(0);
    later(["--plan", BINARY]).await.exited(0);
}

#[tokio::test]
async fn a_run_goes_on_whether_its_first_or_its_later_job_sends_json_alone() {
    let Some(root) = tool("tofu").map(Root::new) else { return };
    let world = World::new().await;
    root.write("main.tf", TWO);
    root.write("alone.json", root.plan(&[]).await.to_string());
    for (first, later) in [("alone.json", BINARY), (BINARY, "alone.json")] {
        let args = ["gate", "post_plan", "-w", "app", "--last-stage", "pre_apply", "--json", "--plan", first];
        let started = root.cli(&world.admin, &args).await.json(0);
        let gated = root
            .cli(&world.admin, &["gate", "pre_apply", "--run", started.text("id"), "--json", "--plan", later])
            .await;
        let ended = gated.json(0);
        assert_eq!((&ended["plan"], &ended["change_summary"]), (&started["plan"], &started["change_summary"]));
        assert_eq!(gated.stderr.contains("only the JSON"), later == "alone.json");
    }
    let digests = world.admin.get("runs").await.ok().each("items", "plan");
    assert_eq!(digests[0], digests[1]);
}

#[tokio::test]
async fn opentofus_target_and_exclude_make_a_plan_partial_for_people_rules_and_the_fingerprint() {
    let Some(root) = tool("tofu").map(Root::new) else { return };
    let world = World::new().await;
    let rule = json!({ "id": "whole", "deny": "summary.is_partial", "message": "Plan all of it" });
    world.everywhere(0, json!({ "name": "guard", "kind": "policy", "rules": [rule] })).await;
    root.write("main.tf", TWO.lines().next().unwrap());
    root.plan(&[]).await;
    root.gate_plans(&world.admin, &[]).await.exited(0);
    let whole = last_run(&world).await;
    assert!(whole["change_fingerprint"].is_string());

    root.write("main.tf", TWO);
    for flag in ["-target=terraform_data.one", "-exclude=terraform_data.two"] {
        root.plan(&[flag]).await;
        assert_has(root.cli(&world.admin, &["changes", BINARY]).await.exited(0), "1 to create (a partial plan)");
        root.gate_plans(&world.admin, &[]).await.exited(1);
        let partial = last_run(&world).await;
        assert!(
            partial["change_fingerprint"].is_string() && partial["change_fingerprint"] != whole["change_fingerprint"]
        );
        let page = Visitor::as_admin(&world.admin).await.get(&format!("/runs/{}", partial.text("id"))).await;
        assert_has(&page.text(), "The plan is partial");
        assert_has(
            root.cli(&world.admin, &["terraform", "plan", "-w", "app", "--", flag]).await.exited(1),
            "Plan all of it",
        );
    }
}

#[tokio::test]
async fn the_facts_of_a_binary_plan_are_checked_and_come_only_with_a_plan() {
    let world = World::new().await;
    let (plan, sha256) = (plan_with("delete", "terraform_data.old"), "a".repeat(64));
    let start = async |plan: &Value, facts: Value| {
        world.admin.post("runs", json!({ "workspace": "app", "plan": plan, "binary_plan": facts })).await
    };
    start(&Value::Null, json!({ "sha256": sha256 })).await.refused(422, "give it together with plan");
    start(&plan, json!({ "sha256": "A".repeat(64) })).await.refused(422, "binary_plan.sha256");
    start(&plan, json!({ "sha256": sha256, "removed": { "a.b[0]": [] } })).await.refused(422, "no keys");

    let run = start(&plan, json!({ "sha256": sha256 })).await.id();
    let again = json!({ "plan": plan, "binary_plan": { "sha256": sha256, "is_targeted": true } });
    assert_eq!(world.admin.post(&format!("runs/{run}/plan"), again).await.ok()["change_summary"]["is_partial"], false);
}

#[tokio::test]
async fn an_older_server_gets_the_json_alone_and_the_job_is_warned() {
    let Some(root) = tool("terraform").map(Root::new) else { return };
    let world = World::new().await;
    let (listener, admin) = (tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap(), world.admin.clone());
    let older = Api { url: format!("http://{}", listener.local_addr().unwrap()), token: admin.token.clone() };
    let relay = async move |method: Method, uri: Uri, body: String| {
        let (status, answer) = if method == Method::POST && uri.path().ends_with("/plan") {
            (405, json!({ "detail": "this route takes other methods" }).to_string())
        } else if body.contains("\"binary_plan\"") {
            (422, json!({ "detail": "binary_plan: unknown field `binary_plan`" }).to_string())
        } else {
            let reply = admin.send(method.as_str(), &uri.to_string(), body).await;
            (reply.status, reply.text())
        };
        (StatusCode::from_u16(status).unwrap(), answer)
    };
    tokio::spawn(axum::serve(listener, axum::Router::new().fallback(relay)).into_future());
    root.write("main.tf", TWO);
    root.plan(&[]).await;
    for args in [&["gate", "post_plan", "-w", "app", "--plan", BINARY][..], &["terraform", "plan", "-w", "app"]] {
        let gated = root.cli(&older, args).await;
        gated.exited(0);
        assert_has(&gated.stderr, "this server takes only a plan's JSON");
        assert!(last_run(&world).await["source_digest"].is_string());
    }
}

#[tokio::test]
async fn a_tfplan_json_that_is_given_alone_is_compared_with_the_tfplan_beside_it() {
    let Some(root) = tool("terraform").map(Root::new) else { return };
    let (world, gate) = (World::new().await, ["gate", "post_plan", "-w", "app", "--plan", "tfplan.json"]);
    root.write("main.tf", TWO);
    root.run(&["plan", "-out=tfplan", "-target=terraform_data.one"]).await;
    root.write("tfplan.json", root.run(&["show", "-json", "tfplan"]).await);
    root.cli(&world.admin, &gate).await.exited(0);
    root.run(&["plan", "-out=tfplan"]).await;
    root.cli(&world.admin, &gate).await.refused("is not the JSON of tfplan");
}

#[tokio::test]
async fn a_run_that_was_judged_on_json_alone_does_not_go_on_with_a_binary_plan_that_says_more() {
    let Some(root) = tool("tofu").map(Root::new) else { return };
    let world = World::new().await;
    root.write("main.tf", TWO);
    root.write("alone.json", root.plan(&["-exclude=terraform_data.two"]).await.to_string());
    let first = ["gate", "post_plan", "-w", "app", "--plan", "alone.json", "--last-stage", "pre_apply", "--json"];
    let run = root.cli(&world.admin, &first).await.json(0);
    let later = root.cli(&world.admin, &["gate", "pre_apply", "--run", run.text("id"), "--plan", BINARY]).await;
    later.refused("(a partial plan); start a new run, and give it that file");
}
