//! The `runtask.toml` that a release exported still applies, and is exported again with everything in it.

use super::addresses;
use super::breaks::{self, assert_none, assert_noticed};
use super::release::{Release, Upgraded, V0_1_0, releases, until_recorded};
use crate::support::*;

async fn apply(admin: &Api, file: &str) -> Finished {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("runtask.toml"), file).unwrap();
    let mut command = admin.command(&["config", "apply", "--prune"]);
    command.env("HMAC_KEY", "a new HMAC key").env("NOTIFICATION_URL", "https://chat.example/hook");
    command.env("CLIENT_SECRET", "a new client secret");
    Finished::run(command.current_dir(folder.path())).await
}

fn file_for(release: Release, receiver: &Receiver, issuer: &Issuer) -> String {
    addresses::replace(&release.text("runtask.toml"), &release.json("sqlite.json"), &receiver.url, &issuer.url)
}

fn breaks_in(then: &str, now: &str) -> Vec<String> {
    breaks::in_document(&toml::from_str(then).unwrap(), &toml::from_str(now).unwrap())
}

#[tokio::test]
async fn it_changes_nothing_in_the_database_that_it_came_from() {
    for release in releases() {
        let Upgraded { world, issuer, .. } = Upgraded::start(release).await;
        let file = file_for(release, &world.receiver, &issuer);
        assert_eq!(apply(&world.admin, &file).await.exited(0), "No changes.\n");
        assert_none(&breaks_in(&file, world.admin.cli(&["config", "export"]).await.exited(0)));
    }
}

#[tokio::test]
async fn it_sets_up_a_new_server() {
    for release in releases() {
        // The file's waivers expire within a year of that.
        let server =
            Server::start_with(|settings| settings.clock.advance(until_recorded(&release.json("sqlite.json")))).await;
        let file = file_for(release, &Receiver::start().await, &Issuer::start(&server));
        for name in ["first-approver", "second-approver", "teammate", "reviewer"] {
            server.admin.user(json!({ "name": name })).await;
        }
        let with_secrets = file
            .replace("\nhas_hmac_key = true", "\nhmac_key_env = 'HMAC_KEY'")
            .replace("\nhas_notification_url = true", "\nnotification_url_env = 'NOTIFICATION_URL'")
            .replace("\nhas_client_secret = true", "\nclient_secret_env = 'CLIENT_SECRET'");
        apply(&server.admin, &with_secrets).await.exited(0);
        assert_none(&breaks_in(&file, server.admin.cli(&["config", "export"]).await.exited(0)));
    }
}

#[test]
fn an_export_that_lost_something_is_noticed_and_one_that_gained_is_not() {
    let then = V0_1_0.text("runtask.toml");
    let breaks_after = |old, new| breaks_in(&then, &then.replace(old, new));
    assert_noticed(&breaks_after("fail_fast = true", ""), ".workspaces.awaiting.fail_fast is gone");
    assert_noticed(&breaks_after("require_write", "needs_write"), ".triggers[0].require_write is gone");
    assert_noticed(&breaks_after("\"full\"", "\"whole\""), ".run_tasks.gate.plan_access was \"full\"");
    assert_none(&breaks_after("fail_fast = true", "fail_fast = true\nadded = 1\n[added.table]"));
}
