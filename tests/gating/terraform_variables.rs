//! Variables that `show` and `apply` need again, and OpenTofu's encrypted plans.

use super::root::{Root, latest_terraform};
use crate::support::*;

const APPLY: [&str; 6] = ["terraform", "apply", "-w", "app", "--auto-approve", "--"];
const PASSPHRASE: &str = "correct-horse-battery-staple";

const ENCRYPTED: &str = r#"
variable "passphrase" { sensitive = true }
terraform {
  encryption {
    key_provider "pbkdf2" "own" {
      passphrase = var.passphrase
      iterations = 200000
    }
    method "aes_gcm" "own" { keys = key_provider.pbkdf2.own }
    plan { method = method.aes_gcm.own }
  }
}
resource "terraform_data" "one" {}
resource "terraform_data" "two" { input = terraform_data.one.id }
"#;

#[tokio::test]
async fn an_ephemeral_variable_from_a_file_or_a_flag_reaches_the_apply() {
    let source = r#"
        variable "token" { ephemeral = true }
        variable "other" { ephemeral = true }
        variable "names" { type = set(string) }
        resource "terraform_data" "it" {
          input = var.names
          provisioner "local-exec" { command = "echo ${var.token} ${var.other} > got" }
        }"#;
    for root in Root::of_each() {
        let world = World::new().await;
        root.write("main.tf", source);
        root.write("a.tfvars", "token = \"from-file\"\nnames = [\"b\", \"a\"]\n");
        let mut apply = root.command(&world.admin, &[&APPLY[..], &["-var-file=a.tfvars"]].concat());
        Finished::run(apply.env("TF_CLI_ARGS_plan", "-var other=from-flag")).await.exited(0);
        assert_eq!(std::fs::read_to_string(root.path("got")).unwrap(), "from-file from-flag\n");
    }
}

#[tokio::test]
async fn a_variable_that_names_a_modules_source_reaches_show() {
    let Some(root) = latest_terraform().map(Root::new) else { return };
    let world = World::new().await;
    root.write(
        "main.tf",
        "variable \"from\" {\n type = string\n const = true\n}\nmodule \"app\" { source = var.from }\n",
    );
    root.write("app/main.tf", "resource \"terraform_data\" \"it\" {}\n");
    root.run(&["init", "-var=from=./app"]).await;
    root.run(&["plan", "-var=from=./app", "-out=saved"]).await;
    assert_has(
        root.cli(&world.admin, &["gate", "post_plan", "-w", "app", "--plan", "saved"]).await.exited(0),
        "1 to create",
    );
    root.cli(&world.admin, &[&APPLY[..], &["-var", "from=./app"]].concat()).await.exited(0);
    assert_eq!(root.run(&["state", "list"]).await, "module.app.terraform_data.it\n");
}

#[tokio::test]
async fn gate_reads_an_encrypted_plan_with_tofu_or_says_what_it_lacks() {
    let Some(root) = tool("tofu").map(Root::new) else { return };
    let world = World::new().await;
    let (variable, binary) = (format!("-var=passphrase={PASSPHRASE}"), "plans/tfplan.tfplan");
    root.write("main.tf", ENCRYPTED);
    root.write("plans/tfplan.json", "");
    root.run(&["plan", &variable, "-out", binary]).await;
    root.write("plans/tfplan.json", root.run(&["show", "-json", &variable, binary]).await);
    let with_key = async |given: &[&str]| {
        let mut gate = root.command(&world.admin, &[&["gate", "post_plan"], given].concat());
        Finished::run(gate.env("TF_VAR_passphrase", PASSPHRASE)).await
    };
    let gated = with_key(&["-w", "app", "--plan", binary]).await;
    assert_has(gated.exited(0), "2 to create");
    assert_has(&gated.stderr, "an approval may not carry over: the plan file is encrypted");
    with_key(&["--plans", "plans"]).await.exited(0);

    root.cli(&world.admin, &["gate", "post_plan", "-w", "app", "--plan", binary])
        .await
        .refused("it is encrypted, which takes tofu");
    root.gate_plans(&world.admin, &[]).await.refused("cannot be compared with its JSON: it is encrypted");
    let named = root.cli(&world.admin, &["gate", "post_plan", "-w", "app", "--plan", "plans/tfplan.json"]).await;
    named.exited(0);
    assert_has(&named.stderr, "warning: plans/tfplan.tfplan cannot be compared with its JSON");
    root.run(&["plan", &variable, "-target=terraform_data.one", "-out", binary]).await;
    with_key(&["--plans", "plans"]).await.refused("is not the JSON of");
}

#[tokio::test]
async fn an_encrypted_plan_is_applied_with_a_warning_that_it_has_no_fingerprint_and_is_still_known_to_be_partial() {
    let Some(root) = tool("tofu").map(Root::new) else { return };
    let world = World::new().await;
    root.write("main.tf", ENCRYPTED);
    root.write("key.tfvars", format!("passphrase = \"{PASSPHRASE}\"\n"));
    let applied = root
        .cli(&world.admin, &[&APPLY[..], &["-var-file=key.tfvars", "-target", "terraform_data.two"]].concat())
        .await;
    assert_has(applied.exited(0), "2 to create (a partial plan)");
    assert_has(
        &applied.stderr,
        "the plan file is encrypted, so its source has no digest, and most plans need one for their fingerprint",
    );
    let run = world.admin.get("runs").await.ok()["items"][0].take();
    assert_eq!(world.run(run.text("id")).await["change_fingerprint"], Value::Null);
}
