//! Plans and configuration archives: how they come in, and how they are served.

use tokio::io::{AsyncReadExt, AsyncWriteExt};

use crate::support::*;

async fn held_run(world: &World) -> String {
    world.start_with(json!({ "through": null })).await
}

async fn upload(world: &World, run: &str, file: Vec<u8>) -> Reply {
    world.admin.send("PUT", &format!("runs/{run}/plan"), file).await
}

async fn post_plan(world: &World, run: &str) -> Hook {
    world.admin.post(&format!("runs/{run}/advance"), json!({ "through": "post_plan" })).await.ok();
    world.receiver.next("scan").await
}

async fn scene() -> World {
    let world = World::new().await;
    world.checker("scan", 0, "mandatory", json!({ "plan_access": "full" })).await;
    world
}

#[tokio::test]
async fn a_plan_is_served_the_same_however_it_was_saved() {
    let world = scene().await;
    let mut digests = Vec::new();
    for name in ["plan.json", "plan-powershell.json", "plan-actions-wrapper.json"] {
        let run = held_run(&world).await;
        digests.push(upload(&world, &run, sample(name)).await.ok()["plan"]["digest"].clone());
        let hook = post_plan(&world, &run).await;
        assert_eq!(hook.get("/plan-json").await.bytes, sample("plan.json").trim_ascii_end(), "{name}");
        let changes = hook.get("/resource-changes").await.ok();
        assert_eq!(
            changes.each("resource_changes", "action"),
            json!(["read", "replace", "create", "delete", "forget", "no-op", "no-op", "no-op", "replace", "update"])
        );
        let update = &changes["resource_changes"][9];
        assert_eq!(
            json!([update["resource_address"], update["resource_type"], update["resource_name"]]),
            json!(["terraform_data.upd", "terraform_data", "upd"])
        );
        assert_eq!(json!([update["changes_before"]["input"], update["changes_after"]["input"]]), json!(["old", "new"]));
    }
    assert_eq!(digests, vec![digests[0].clone(); 3]);
}

#[tokio::test]
async fn a_plan_with_no_changes_is_valid() {
    let world = scene().await;
    world.start_with(json!({ "plan": sample_json("plan-no-resources.json") })).await;
    assert_eq!(
        world.receiver.next("scan").await.get("/resource-changes").await.ok(),
        json!({ "resource_changes": [] })
    );
}

#[tokio::test]
async fn what_is_not_a_plan_is_refused_and_nothing_changes() {
    let world = scene().await;
    let run = held_run(&world).await;
    let cases = [
        ("plan-cut-short.json", "ends early"),
        ("not-a-plan-log.json", "the log of `terraform plan -json`"),
        ("not-a-plan-state.json", "this is a state"),
        ("not-json.tfplan", "terraform show -json"),
    ];
    for (name, cause) in cases {
        upload(&world, &run, sample(name)).await.refused(422, cause);
    }
    let inline = json!({ "workspace": "app", "through": "post_plan", "plan": sample_json("not-a-plan-state.json") });
    world.admin.post("runs", inline).await.refused(422, "this is a state");
    assert_eq!(world.admin.get("runs").await.ok().each("items", "plan"), json!([null]));
    assert_eq!(world.server.database.texts("SELECT id FROM documents").await, [""; 0]);
}

#[tokio::test]
async fn numbers_keep_every_digit() {
    let world = scene().await;
    let after = r#"{"big":123456789012345678901234567890,"exact":0.10000000000000000555,"huge":1e400}"#;
    let plan = format!(
        r#"{{"format_version":"1.2","resource_changes":[{{"address":"a.b","change":{{"actions":["create"],"after":{after}}}}}]}}"#
    );
    world
        .admin
        .send("POST", "runs", format!(r#"{{"workspace":"app","through":"post_plan","plan":{plan}}}"#))
        .await
        .created();
    let hook = world.receiver.next("scan").await;
    assert_eq!(hook.get("/plan-json").await.text(), plan);
    assert_has(&hook.get("/resource-changes").await.text(), after);
}

#[tokio::test]
async fn a_plan_of_many_chunks_is_stored_compressed_and_comes_back_whole() {
    let world = scene().await;
    let change = |number| json!({ "address": format!("a.n{number}"), "change": { "actions": ["create"], "after": "é".repeat(500) } });
    let plan =
        json!({ "format_version": "1.2", "resource_changes": (0..3_000).map(change).collect::<Value>() }).to_string();
    let run = held_run(&world).await;
    upload(&world, &run, plan.clone().into()).await.ok();
    assert!(post_plan(&world, &run).await.get("/plan-json").await.text() == plan);
    let stored =
        world.server.database.texts("SELECT CAST(SUM(LENGTH(sealed_zstd)) AS TEXT) FROM document_chunks").await;
    assert!(stored[0].parse::<usize>().unwrap() < plan.len() / 10);
}

/// Its redacted view has `size` bytes.
fn plan_with_a_secret(secret: &str, size: usize) -> String {
    let plan = |secret: &str, filler: usize| {
        let change = json!({ "actions": ["create"], "after": { "key": secret }, "after_sensitive": { "key": true } });
        let outputs = json!({ "copy": { "value": secret }, "filler": { "value": " ".repeat(filler) } });
        let changes = json!([{ "address": "a.b", "change": change }]);
        json!({ "format_version": "1.2", "planned_values": { "outputs": outputs }, "resource_changes": changes })
            .to_string()
    };
    plan(secret, size - plan("(sensitive value)", 0).len())
}

#[tokio::test]
async fn a_redacted_plan_comes_back_whole_wherever_its_last_chunk_ends() {
    let world = World::new().await;
    world.mandatory("scan", 0).await;
    for size in [(1 << 20) - 1, 1 << 20, (1 << 20) + 1, 3 << 20] {
        let run = held_run(&world).await;
        upload(&world, &run, plan_with_a_secret("Plum-Tree-41", size).into()).await.ok();
        let served = post_plan(&world, &run).await.get("/plan-json").await.text();
        assert!(served == plan_with_a_secret("(sensitive value)", size), "{size}");
    }
}

#[tokio::test]
async fn more_plans_than_are_worked_on_at_once_are_all_taken_in_and_shown() {
    let world = World::new().await;
    let shown = (0..4 * std::thread::available_parallelism().unwrap().get()).map(async |_| {
        let run = held_run(&world).await;
        upload(&world, &run, plan_with_a_secret("Plum-Tree-41", 600_000).into()).await.ok();
        run
    });
    let runs = futures::future::join_all(shown).await;
    let lists = runs.iter().map(async |run| world.admin.get(&format!("runs/{run}/changes")).await.ok());
    for list in futures::future::join_all(lists).await {
        assert_eq!(list["items"][0]["address"], "a.b");
    }
}

#[tokio::test]
async fn a_plan_is_written_once_and_not_after_post_plan_has_started() {
    let world = scene().await;
    let run = held_run(&world).await;
    upload(&world, &run, sample("plan.json")).await.ok();
    upload(&world, &run, sample("plan-no-resources.json")).await.refused(409, "another plan");
    post_plan(&world, &run).await;
    upload(&world, &run, sample("plan-powershell.json")).await.ok();

    let planless = world.start().await;
    upload(&world, &planless, sample("plan.json")).await.refused(409, "post_plan has started");
    world
        .admin
        .send("PUT", &format!("runs/{planless}/configuration"), *b"\x1f\x8b..")
        .await
        .refused(409, "post_plan has started");
    assert_eq!(world.server.database.texts("SELECT id FROM documents").await.len(), 1);
}

#[tokio::test]
async fn require_plan_refuses_post_plan_without_one() {
    let world = scene().await;
    world.configure(json!({ "require_plan": true })).await;
    world.admin.post("runs", json!({ "workspace": "app", "through": "pre_apply" })).await.refused(409, "require_plan");
    assert_eq!(world.admin.get("runs").await.ok().list("items").len(), 0);
    let run = held_run(&world).await;
    world
        .admin
        .post(&format!("runs/{run}/advance"), json!({ "through": "post_plan" }))
        .await
        .refused(409, "require_plan");
    upload(&world, &run, sample("plan.json")).await.ok();
    post_plan(&world, &run).await;
}

#[tokio::test]
async fn the_configuration_is_served_as_uploaded() {
    let world = scene().await;
    let run = held_run(&world).await;
    let (path, archive) = (format!("runs/{run}/configuration"), b"\x1f\x8b\x08\x00 and so on");
    world.admin.send("PUT", &path, "resource {}").await.refused(422, ".tar.gz");
    world.admin.send("PUT", &path, *archive).await.ok();
    let hook = post_plan(&world, &run).await;
    assert_eq!(hook.api().get(hook.body.text("configuration_version_download_url")).await.bytes, archive);
}

#[tokio::test]
async fn credentials_and_size_are_checked_before_the_body_is_read() {
    let world = scene().await;
    let run = held_run(&world).await;
    for (token, size, status) in [("wrong", 1 << 20, "401"), (ADMIN_TOKEN, (256 << 20) + 1, "413")] {
        let mut stream = tokio::net::TcpStream::connect(world.admin.url.trim_start_matches("http://")).await.unwrap();
        let head = format!(
            "PUT /api/v1/runs/{run}/plan HTTP/1.1\r\nhost: x\r\nauthorization: Bearer {token}\r\ncontent-length: {size}\r\n\r\n"
        );
        stream.write_all(head.as_bytes()).await.unwrap();
        let mut answer = [0; 12];
        stream.read_exact(&mut answer).await.unwrap();
        assert_eq!(String::from_utf8_lossy(&answer), format!("HTTP/1.1 {status}"));
    }
}
