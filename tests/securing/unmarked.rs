//! Secrets that a plan marks only in another form or in another section, or not at all.

use crate::support::*;

/// All that a run task and an approver are given of the plan, and that the command line prints of it.
async fn shown(plan: Value) -> String {
    let database = Database::sqlite();
    let world = World::of_process(&database).await;
    world.mandatory("scan", 0).await;
    let run = world.start_with(json!({ "plan": plan })).await;
    let hook = world.receiver.next("scan").await;
    let file = database.directory().join("plan.json");
    std::fs::write(&file, plan.to_string()).unwrap();
    let views = [
        hook.get("/plan-json").await.ok().to_string(),
        hook.get("/resource-changes").await.ok().to_string(),
        world.admin.get(&format!("runs/{run}/changes")).await.ok().to_string(),
        world.admin.cli(&["changes", file.to_str().unwrap(), "--full"]).await.exited(0).to_owned(),
    ];
    views.join("\n")
}

#[tokio::test]
async fn sensitive_yaml_that_helm_gives_back_as_json_is_hidden() {
    for file in ["secret-as-json.json", "secret-rotated.json"] {
        let shown = shown(sample_json(file)).await;
        assert_lacks(&shown, "Walnut");
        assert_has(&shown, r#""revision":3"#);
    }
}

#[tokio::test]
async fn a_short_output_that_only_other_sections_mark_is_hidden() {
    let shown = shown(sample_json("old-sensitive-output.json")).await;
    assert_lacks(&shown, "48213");
    assert_lacks(&shown, "Cedar");
    assert_has(&shown, "output.pin");
}

#[tokio::test]
async fn a_write_only_argument_is_hidden_whatever_its_name() {
    let change = json!({ "actions": ["create"], "after": { "name": "orders", "material": null } });
    let expressions = json!({ "name": { "constant_value": "orders" }, "material": { "constant_value": "Maple-7731" } });
    let shown = shown(json!({
        "format_version": "1.2",
        "resource_changes": [{ "address": "vault_key.a", "type": "vault_key", "name": "a", "change": change }],
        "configuration": { "root_module": { "resources": [{ "address": "vault_key.a", "expressions": expressions }] } },
    }))
    .await;
    assert_lacks(&shown, "Maple");
    assert_has(&shown, r#"{"constant_value":"orders"}"#);
}

/// OpenTofu 1.11 wrote it. `magic`, `state_phrase` and, through a local value, `via_local` make up its passphrase.
#[tokio::test]
async fn the_variables_that_feed_the_state_encryption_of_opentofu_are_hidden() {
    let shown = shown(sample_json("tofu-encrypted.json")).await;
    for part in ["Correct-horse", "Default-phrase", "Through-local"] {
        assert_lacks(&shown, part);
    }
    assert_has(&shown, r#""env":{"value":"production"}"#);
}
