//! A `removed` block's provisioner, which only the binary plan has.

use super::root::Root;
use crate::support::*;

const BINARY: &str = "plans/tfplan.tfplan";
const UNSEEN: &str = "it cannot be seen whether a `removed` block runs a provisioner";

const OLD: &str = r#"
resource "terraform_data" "old" { count = 3 }
resource "terraform_data" "plain" { count = 3 }
resource "terraform_data" "json" {}
resource "terraform_data" "kept" {}
resource "terraform_data" "b" {}
module "outer" { source = "./outer" }
"#;

fn removed(from: &str, destroy: bool, arguments: &str) -> String {
    format!(
        "removed {{\n from = {from}\n lifecycle {{ destroy = {destroy} }}\n \
         provisioner \"local-exec\" {{\n when = destroy\n {arguments}\n }}\n}}\n"
    )
}

/// A root whose only resource, `terraform_data.old`, has been applied.
async fn applied() -> Option<Root> {
    let root = Root::new(tool("terraform")?);
    root.write("main.tf", "resource \"terraform_data\" \"old\" {}\n");
    root.run(&["apply", "-auto-approve"]).await;
    Some(root)
}

#[tokio::test]
async fn each_that_the_apply_runs_is_shown_from_hcl_json_and_modules() {
    for root in Root::of_each() {
        let world = World::new().await;
        root.write("main.tf", OLD);
        root.write(
            "outer/main.tf",
            "module \"inner\" { source = \"./inner\" }\nresource \"terraform_data\" \"a\" {}\n",
        );
        root.write("outer/inner/main.tf", "resource \"terraform_data\" \"b\" {}\n");
        root.run(&["init"]).await;
        root.run(&["apply", "-auto-approve"]).await;

        let blocks = [
            removed("terraform_data.old", true, "command = \"echo ran-old ${count.index}\""),
            removed("terraform_data.kept", false, "command = \"echo ran-kept\""),
            removed("module.outer.terraform_data.a", true, "command = <<-END\n  true\n  echo ran-outer\nEND"),
            OLD.lines().last().unwrap().to_owned(),
        ];
        root.write("main.tf", blocks.concat());
        root.write("outer/main.tf", "module \"inner\" { source = \"./inner\" }\n");
        root.write(
            "outer/inner/main.tf",
            removed("terraform_data.b", true, r#"command = join(" ", ["echo ran-inner"])"#),
        );
        // A name may repeat in HCL's JSON, and be written with escapes.
        let provisioner =
            |word| json!([{ "local-exec": { "when": "destroy", "command": format!("echo ran-{word}") } }]);
        let (first, second) = (provisioner("first"), provisioner("second"));
        let block = format!(
            r#""from": "terraform_data.json", "lifecycle": {{"destroy": true}}, "provisioner": {first}, "provisioner": {second}"#
        );
        root.write("more.tf.json", format!(r#"{{"\u0072emoved": {{{block}}}}}"#));
        root.plan(&[]).await;

        let run = root.gate_plans(&world.admin, &[]).await.json(0)["runs"][0].take();
        let summary = &run["change_summary"];
        assert_eq!([&summary["delete"], &summary["removed_provisioners"], &summary["unseen_provisioners"]], [10, 7, 0]);
        let changes = world.admin.get(&format!("runs/{}/changes?q=ran-old", run.text("id"))).await.ok();
        let own = json!([{ "type": "local-exec", "arguments": { "command": "echo ran-old ${count.index}" } }]);
        assert_eq!(changes.each("items", "removed_provisioners"), json!([own, own, own]));

        let shown = root.cli(&world.admin, &["changes", BINARY]).await;
        assert_has(shown.exited(0), "destroy terraform_data.old[2]  runs a provisioner");
        assert_has(&shown.stdout, r#"command = join(" ", ["echo ran-inner"])"#);
        let applied = root.run(&["apply", "-no-color", BINARY]).await;
        // The inner module's block runs for the root's `b` in Terraform, and for the module's own in OpenTofu.
        for (address, _) in applied.lines().filter_map(|line| line.split_once(" (local-exec): Executing")) {
            assert_has(&shown.stdout, &format!("destroy {address}  runs a provisioner"));
        }
        for word in ["ran-old", "ran-outer", "ran-inner", "ran-first", "ran-second", "ran-kept"] {
            assert_eq!([applied.contains(word), shown.stdout.contains(word)], [word != "ran-kept"; 2], "{word}");
        }
    }
}

#[tokio::test]
async fn every_page_and_view_has_it_without_its_secrets_and_run_tasks_get_the_plan_unchanged() {
    let Some(root) = applied().await else { return };
    let world = World::new().await;
    world.mandatory("scan", 0).await;
    let (approver_id, approver) = world.sign_off_everywhere().await;
    let arguments = "command = \"drop-database <orders> Plum-Tree-41 --token Fig-Leaf-9\"\nenvironment = { PGPASSWORD = \"Pear-Bush-77\" }";
    let variable = "variable \"secret\" {\n default = \"Plum-Tree-41\"\n sensitive = true\n}\n";
    root.write("main.tf", format!("{variable}{}", removed("terraform_data.old", true, arguments)));
    root.plan(&[]).await;
    let mut gate = root.command(&world.admin, &["gate", "post_plan", "--plans", "plans", "--detach"]);
    let gate = gate.env("GITHUB_STEP_SUMMARY", "summary").spawn().unwrap();
    let hook = world.receiver.next("scan").await;
    assert_eq!(hook.body["change_summary"]["removed_provisioners"], 1);
    assert_lacks(&hook.get("/plan-json").await.text(), "drop-database");
    hook.pass().await;
    let gated = Finished::wait(gate).await;
    for text in [gated.exited(3), &std::fs::read_to_string(root.path("summary")).unwrap()] {
        assert_has(text, "terraform_data.old  runs a provisioner");
        assert_lacks(text, "drop-database");
    }

    let request = approver.get("approvals").await.ok()["items"][0].take();
    let (run, request, visitor) = (hook.body.text("run_id"), request.text("id"), Visitor::as_admin(&world.admin).await);
    let deciding = Visitor::as_user(&world.admin, &approver_id).await;
    let mut views = vec![
        root.cli(&world.admin, &["changes", BINARY, "--markdown"]).await.exited(0).to_owned(),
        world.admin.cli(&["runs", "changes", run]).await.exited(0).to_owned(),
        approver.cli(&["approvals", "show", request]).await.exited(0).to_owned(),
        approver.get(&format!("approvals/{request}/changes")).await.text(),
    ];
    for page in
        [format!("/runs/{run}/changes"), format!("/runs/{run}/changes?change=0"), format!("/approvals/{request}")]
    {
        let page = if page.starts_with("/approvals") { &deciding } else { &visitor }.get(&page).await.text();
        assert_lacks(&page, "<orders>");
        views.push(page.replace("&lt;", "<").replace("&gt;", ">"));
    }
    for view in views {
        assert_has(&view, "drop-database <orders> (sensitive value) --token (sensitive value)");
        ["Plum-Tree", "Pear-Bush", "Fig-Leaf", UNSEEN].iter().for_each(|hidden| assert_lacks(&view, hidden));
    }
    for page in [format!("/runs/{run}"), format!("/runs/{run}/group")] {
        assert_has(&visitor.get(&page).await.text(), "1 deletion runs a provisioner");
    }
}

#[tokio::test]
async fn a_rule_sees_it_and_with_json_alone_neither_a_rule_nor_a_person_takes_it_for_absent() {
    let Some(root) = applied().await else { return };
    let world = World::new().await;
    let deny = "change.removed_provisioners.exists(p, p.type == 'local-exec' && p.arguments.command.contains('curl'))";
    let rule = json!({ "id": "no-curl", "for_each": "change", "deny": deny, "message": "It calls out" });
    world.everywhere(0, json!({ "name": "guard", "kind": "policy", "rules": [rule] })).await;
    let policy = format!(
        "[run_tasks.guard]\nkind = 'policy'\nrules = [{{ id = 'no-curl', for_each = 'change', deny = \"{deny}\", message = 'It calls out' }}]\n"
    );
    root.write("runtask.toml", policy);
    let gate = async |plan| root.cli(&world.admin, &["gate", "post_plan", "-w", "app", "--plan", plan]).await;
    for (command, code) in [("curl x", 1), ("echo x", 0)] {
        root.write("main.tf", removed("terraform_data.old", true, &format!("command = \"{command}\"")));
        root.write("alone.json", root.plan(&[]).await.to_string());
        assert_eq!(gate(BINARY).await.exited(code).contains("It calls out"), code == 1);
        root.cli(&world.admin, &["policy", "check", "--plan", BINARY]).await.exited(code);
    }
    assert_has(gate("alone.json").await.exited(1), UNSEEN);
    assert_has(root.cli(&world.admin, &["changes", "alone.json"]).await.exited(0), UNSEEN);
    let run = world.admin.get("runs").await.ok()["items"][0].take();
    assert_has(&Visitor::as_admin(&world.admin).await.get(&format!("/runs/{}", run.text("id"))).await.text(), UNSEEN);

    // A resource that is still configured can have no `removed` block.
    root.write("main.tf", "resource \"terraform_data\" \"old\" {}\n");
    root.write("alone.json", root.plan(&["-destroy"]).await.to_string());
    assert_lacks(gate("alone.json").await.exited(0), UNSEEN);
}

#[tokio::test]
async fn it_is_part_of_the_fingerprint_even_where_the_source_has_no_digest() {
    let Some(root) = applied().await else { return };
    let world = World::new().await;
    root.write("a.tftpl", "a");
    root.write("template.tf", "locals { text = templatefile(lower(\"A.tftpl\"), {}) }\n");
    let fingerprint = async |source: &str, plan| {
        root.write("main.tf", source);
        root.write("alone.json", root.plan(&[]).await.to_string());
        let run = root.cli(&world.admin, &["gate", "post_plan", "-w", "app", "--json", "--plan", plan]).await.json(0);
        assert!(run["source_digest"].is_null());
        world.run(run.text("id")).await.text("change_fingerprint").to_owned()
    };
    let [one, other] =
        ["one", "other"].map(|word| removed("terraform_data.old", true, &format!("command = \"{word}\"")));
    let mut seen = Vec::new();
    for (source, plan) in [("", BINARY), (&one, BINARY), (&other, BINARY), (&one, "alone.json")] {
        let own = fingerprint(source, plan).await;
        assert!(!seen.contains(&own), "{source} {plan}");
        seen.push(own);
    }
    assert_eq!(fingerprint(&format!("# A comment.\n{one}"), BINARY).await, seen[1]);
}

#[tokio::test]
async fn a_file_that_cannot_be_parsed_leaves_it_unseen() {
    let Some(root) = applied().await else { return };
    let nested = format!("locals {{ deep = {}1{} }}\n", "[".repeat(100), "]".repeat(100));
    root.write("main.tf", nested + &removed("terraform_data.old", true, "command = \"true\""));
    root.plan(&[]).await;
    let shown = root.cli(&World::new().await.admin, &["changes", BINARY]).await;
    assert_has(shown.exited(0), UNSEEN);
    assert_has(&shown.stderr, "cannot be seen in main.tf: line 1 cannot be parsed");
}

#[tokio::test]
async fn equal_deletions_are_folded_only_with_the_same_provisioners_also_in_a_plan_whose_change_set_is_stored() {
    let world = World::new().await;
    let names = ["a[0]", "a[1]", "a[2]", "b[0]", "b[1]", "b[2]"];
    let mut plan = plan_with("delete", "terraform_data.a");
    plan["resource_changes"] =
        names.map(|name| plan_with("delete", &format!("terraform_data.{name}"))["resource_changes"][0].take()).into();
    let running = |command| json!([{ "type": "local-exec", "arguments": { "command": command } }]);
    let removed = json!({ "terraform_data.a": running("first"), "terraform_data.b": running("second") });
    for padding in [0, 2 << 20] {
        plan["variables"] = json!({ "padding": { "value": "x".repeat(padding) } });
        let facts = json!({ "sha256": "a".repeat(64), "is_read": true, "removed": removed });
        let run = world.start_with(json!({ "plan": plan, "binary_plan": facts })).await;
        let shown = world.admin.cli(&["runs", "changes", &run]).await;
        for part in
            ["3 × terraform_data.a  runs a", "command = first", "3 × terraform_data.b  runs a", "command = second"]
        {
            assert_has(shown.exited(0), part);
        }
    }
}
